//! Has uv or pip choose a version of every package, and keeps the earlier choices where they still fit.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use plugindex_base::Diagnostic;
use plugindex_internal::requirements;
use plugindex_transport::{Client, Event};

use super::Inventory;
use super::report::ResolvedPackage;
use super::tool::Tool;
use crate::project::{Demands, PackageLock, Pin, texts};
use crate::{Error, PythonError};

/// Where the database's own Python is, if it came as a package or an image.
const OFFICIAL_PYTHON: &str = "/usr/lib/influxdb3/python/bin/python3";

/// Resolves the demands to a lock, keeping the `earlier` pins where possible. Also returns the tool: `uv` or `pip`.
///
/// `python` is the environment's interpreter, if there is an environment.
pub(crate) fn resolve(
    demands: &Demands,
    earlier: Option<&PackageLock>,
    python: Option<&Path>,
    client: &Client,
) -> Result<(PackageLock, &'static str), Error> {
    let resolver = Resolver {
        demands,
        earlier,
        client,
        folder: tempfile::tempdir()?,
        warned: RefCell::default(),
    };
    resolver.write("requirements.txt", texts(&demands.requirements))?;
    let resolved = match resolver.with_uv(python) {
        Ok(Some(pins)) => Ok((pins, "uv")),
        Ok(None) => resolver.with_pip(python).map(|pins| (pins, "pip")),
        Err(error) => Err(error),
    };
    let (pins, tool) = resolved.map_err(|error| error.with_related_demands(demands))?;
    // A URL's query may hold a token, which must not be written to the lock. One in a plugin's own requirement is
    // public already.
    let has_query = |pin: &Pin| pin.package.url().is_some_and(|url| url.query().is_some());
    let is_public =
        |pin: &Pin| demands.requirements.iter().any(|demand| demand.url() == pin.package.url());
    if let Some(pin) = pins.iter().find(|pin| has_query(pin) && !is_public(pin)) {
        return Err(PythonError::Unlockable { package: pin.package.name().to_string() }.into());
    }
    Ok((PackageLock::new(demands, pins), tool))
}

/// Runs uv or pip, perhaps several times, with its files in a temporary folder.
struct Resolver<'a> {
    demands: &'a Demands,
    earlier: Option<&'a PackageLock>,
    client: &'a Client,
    folder: tempfile::TempDir,
    /// The warnings that have been given, so that a second run of a tool does not repeat them.
    warned: RefCell<BTreeSet<String>>,
}

/// A Python whose pip resolves.
struct Interpreter {
    path: PathBuf,
    /// Whether it has the database's version. If not, pip is told that version, and can use only wheels.
    is_wanted_version: bool,
}

/// The platforms that uv resolves for.
#[derive(PartialEq)]
enum Platforms {
    All,
    This,
}

impl Resolver<'_> {
    /// Writes lines to a file in the temporary folder, and returns its path.
    fn write(
        &self,
        name: &str,
        lines: impl IntoIterator<Item = String>,
    ) -> std::io::Result<PathBuf> {
        let path = self.folder.path().join(name);
        fs_err::write(&path, lines.into_iter().map(|line| line + "\n").collect::<String>())?;
        Ok(path)
    }

    /// Resolves with uv. Returns `None` if there is no usable uv, or if it cannot lock these requirements and pip may.
    ///
    /// It resolves for every platform, so that a lock from a laptop suits the server. Failing that, for this one.
    fn with_uv(&self, python: Option<&Path>) -> Result<Option<Vec<Pin>>, Error> {
        let find_uv = || Tool::uv("compile", python, self.client);
        let Some(uv) = find_uv() else { return Ok(None) };
        let universal = match self.compile(uv, Platforms::All, self.earlier) {
            // uv takes a URL only from our requirements, and pip also from a package's.
            Err(error) if error.tool_output().contains("URL dependenc") => {
                self.say("uv cannot lock that; trying pip");
                return Ok(None);
            }
            Err(error) if error.is_unresolvable() => {
                self.say("no versions suit every platform; trying this one alone");
                let Some(uv) = find_uv() else { return Ok(None) };
                return self.compile(uv, Platforms::This, self.earlier).map(Some);
            }
            Err(error) => return Err(error),
            Ok(pins) => PackageLock::new(self.demands, pins),
        };

        // For all platforms, uv does not check that a version has a file for this one. So it resolves for this one
        // too, and if that needs other versions, they win.
        let is_in_universal = |pin: &Pin| {
            let is_same = |other: &Pin| {
                other.package.name() == pin.package.name() && other.version() == pin.version()
            };
            universal.pins.iter().any(is_same)
        };
        let Some(uv) = find_uv() else { return Ok(None) };
        match self.compile(uv, Platforms::This, Some(&universal)) {
            Ok(local) if !local.iter().all(is_in_universal) => Ok(Some(local)),
            _ => Ok(Some(universal.pins)),
        }
    }

    /// Runs a tool, and warns of each unknown extra. Both tools ignore a misspelt extra, and only mention it.
    fn run(&self, mut tool: Tool<'_>) -> Result<(), Error> {
        tool.withhold(&self.demands.secret_variables);
        for line in tool.run()? {
            let is_about_extra = ["does not have an extra", "does not provide the extra"]
                .iter()
                .any(|phrase| line.contains(phrase));
            let message = line.split_once(": ").map_or(&*line, |(_, message)| message);
            if is_about_extra && self.warned.borrow_mut().insert(message.to_owned()) {
                let hint = "check its spelling in the plugin's manifest: nothing is locked for it";
                self.client
                    .warn(&Diagnostic::new("requirements::unknown_extra", message).with_hint(hint));
            }
        }
        Ok(())
    }

    /// Shows a line to the user, among the tool's output.
    fn say(&self, line: &str) {
        self.client.notify(Event::Output(line));
    }

    /// Runs `uv pip compile`, and returns its pins. The versions in `preferred` are kept where possible.
    fn compile(
        &self,
        mut uv: Tool<'_>,
        platforms: Platforms,
        preferred: Option<&PackageLock>,
    ) -> Result<Vec<Pin>, Error> {
        // uv warns of an empty file.
        if !self.demands.constraints.is_empty() {
            let constraints = self.write("constraints.txt", texts(&self.demands.constraints))?;
            uv.command.arg("--constraints").arg(constraints);
        }
        // uv prefers the versions that are in its output file.
        let output = self.write("output.txt", preferred.map(ToString::to_string))?;
        uv.command
            .args(["--no-progress", "--generate-hashes", "--no-annotate", "--no-header"])
            .args((platforms == Platforms::All).then_some("--universal"))
            .arg(format!("--python-version={}", self.demands.python))
            .args(["--output-file".as_ref(), &*output])
            .arg(self.folder.path().join("requirements.txt"));
        uv.shows_stdout = false;
        self.run(uv)?;

        let text = fs_err::read_to_string(output)?;
        // uv's settings may make it write options such as its index URLs, which do not belong in the lock.
        let lines =
            requirements::lines(&text).into_iter().filter(|line| !line.text.starts_with('-'));
        let mut pins: Vec<Pin> =
            lines.map(|line| parse_pin(&line.text)).collect::<Result<_, _>>()?;
        pins.retain(|pin| !self.demands.never_holds(&pin.package.parsed.marker));
        Ok(pins)
    }

    /// Resolves with pip, for this platform only.
    ///
    /// pip cannot prefer a version, so the earlier pins become constraints. After a conflict it tries again without
    /// the pins that pip names, or without any if it names none.
    fn with_pip(&self, python: Option<&Path>) -> Result<Vec<Pin>, Error> {
        let python = self.python_with_pip(python)?;
        let earlier = self.earlier.iter().flat_map(|lock| &lock.pins);
        let mut held: Vec<&Pin> = earlier.filter(|pin| pin.version().is_some()).collect();
        loop {
            let error = match self.dry_run(&python, &held) {
                Err(error) if error.is_unresolvable() && !held.is_empty() => error,
                result => return result,
            };
            let output = error.tool_output().to_lowercase().replace('_', "-");
            let before = held.len();
            // pip joins all constraints on one package, as in `(constraint) numpy<2,==2.1`.
            let named = output.split("(constraint) ").skip(1);
            let named = Vec::from_iter(
                named.filter_map(|rest| rest.split(['<', '>', '=', '!', '~']).next()),
            );
            held.retain(|pin| !named.contains(&pin.package.name().as_ref()));
            if held.len() == before {
                held.clear();
            }
            self.say("some of the earlier pins are in the way; trying without them");
        }
    }

    /// Runs `pip install --dry-run`, with the `held` pins as extra constraints, and returns what it chose.
    fn dry_run(&self, python: &Interpreter, held: &[&Pin]) -> Result<Vec<Pin>, Error> {
        let pins = held.iter().map(|pin| &pin.package);
        let constraints =
            self.write("constraints.txt", texts(self.demands.constraints.iter().chain(pins)))?;
        let folder = self.folder.path();
        let mut pip = Tool::pip(&python.path, self.client);
        pip.command
            .args(["--dry-run", "--ignore-installed", "--report"])
            .arg(folder.join("report.json"));
        pip.command
            .arg("--constraint")
            .arg(constraints)
            .arg("--requirement")
            .arg(folder.join("requirements.txt"));
        // Without a target, the pip of a system's Python refuses even a dry run.
        pip.command.arg("--target").arg(folder.join("unused"));
        if !python.is_wanted_version {
            pip.command.args([
                "--only-binary=:all:",
                &format!("--python-version={}", self.demands.python),
            ]);
        }
        self.run(pip)?;

        let chosen = ResolvedPackage::read_report(&folder.join("report.json"))?;
        chosen
            .iter()
            .map(|chosen| self.with_earlier_hashes(parse_pin(&chosen.lock_line())?))
            .collect()
    }

    /// Adds the earlier lock's hashes for the same version to a new pin, and warns if its own hash is not among them.
    ///
    /// pip hashes only this platform's file, so the earlier hashes are needed for the other platforms.
    fn with_earlier_hashes(&self, mut new: Pin) -> Result<Pin, Error> {
        let earlier = self.earlier.iter().flat_map(|lock| &lock.pins);
        let same = earlier.filter(|old| {
            old.package.name() == new.package.name()
                && old.version().is_some()
                && old.version() == new.version()
        });
        let hashes: BTreeSet<_> = same.flat_map(|old| old.hashes.clone()).collect();
        if !hashes.is_empty() && hashes.is_disjoint(&new.hashes) {
            let message =
                format!("{} has a file here that was not locked, and now is", new.package.text);
            let hint =
                "that is normal on another platform; on the same one, the file has been replaced";
            self.client.warn(&Diagnostic::new("requirements::new_file", message).with_hint(hint));
        }
        new.hashes.extend(hashes);
        Ok(new)
    }

    /// Finds a Python that has pip, trying `own` first. It prefers the database's version, and warns if there is none.
    fn python_with_pip(&self, own: Option<&Path>) -> Result<Interpreter, Error> {
        let wanted = self.demands.python;
        let mut other = None;
        let others =
            [OFFICIAL_PYTHON, &format!("python{wanted}"), "python3", "python"].map(PathBuf::from);
        for python in own.map(Path::to_owned).into_iter().chain(others) {
            match Inventory::of(&python)
                .ok()
                .filter(Inventory::has_pip)
                .map(|inventory| inventory.python())
            {
                Some(version) if version == wanted.to_string() => {
                    return Ok(Interpreter { path: python, is_wanted_version: true });
                }
                Some(version) => other = other.or(Some((python, version))),
                None => {}
            }
        }
        let (python, version) = other.ok_or(PythonError::NoResolver)?;
        let message = format!(
            "pip runs on Python {version} here, and so may misjudge which packages Python {wanted} needs"
        );
        let hint =
            format!("the lock may serve; to be sure, install uv or python{wanted}, and lock again");
        self.client.warn(&Diagnostic::new("requirements::other_python", message).with_hint(hint));
        Ok(Interpreter { path: python, is_wanted_version: false })
    }
}

/// Parses a line of a tool's result as a pin. Fails if the package cannot be locked in that form.
fn parse_pin(line: &str) -> Result<Pin, Error> {
    let package = line.split([' ', '=', '@']).next().unwrap_or_default().to_owned();
    Ok(Pin::parse(line).ok_or(PythonError::Unlockable { package })?)
}
