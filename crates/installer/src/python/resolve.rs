//! Has uv or pip choose a version of every package, and keeps the earlier choices where they still fit.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use plugindex_base::Diagnostic;
use plugindex_internal::requirements;
use plugindex_transport::{Client, Event};

use super::Inventory;
use super::report::Chosen;
use super::tool::Tool;
use crate::project::{Demands, PackageLock, Pin, texts};
use crate::{Error, PythonError};

/// Where the database's own Python is, if it came as a package or an image.
const OFFICIAL_PYTHON: &str = "/usr/lib/influxdb3/python/bin/python3";

/// Returns the new lock, and the tool that made it. `python` is the environment's, if there is one.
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
        told: RefCell::default(),
    };
    resolver.write("requirements.txt", texts(&demands.requirements))?;
    let resolved = match resolver.with_uv(python) {
        Some(pins) => pins.map(|pins| (pins, "uv")),
        None => resolver.with_pip(python).map(|pins| (pins, "pip")),
    };
    let (pins, tool) = resolved.map_err(|error| error.behind(demands))?;
    // A query may be a token. One that a plugin's own requirement has is public already.
    let is_public =
        |pin: &&Pin| demands.requirements.iter().any(|it| it.url() == pin.package.url());
    let with_query =
        pins.iter().filter(|pin| pin.package.url().is_some_and(|url| url.query().is_some()));
    if let Some(pin) = with_query.into_iter().find(|pin| !is_public(pin)) {
        return Err(PythonError::Unlockable { package: pin.package.name().to_string() }.into());
    }
    Ok((PackageLock::new(demands, pins), tool))
}

struct Resolver<'a> {
    demands: &'a Demands,
    earlier: Option<&'a PackageLock>,
    client: &'a Client,
    folder: tempfile::TempDir,
    /// The warnings so far. A tool may run several times.
    told: RefCell<BTreeSet<String>>,
}

impl Resolver<'_> {
    fn write(
        &self,
        name: &str,
        lines: impl IntoIterator<Item = String>,
    ) -> std::io::Result<PathBuf> {
        let path = self.folder.path().join(name);
        fs_err::write(&path, lines.into_iter().map(|line| line + "\n").collect::<String>())?;
        Ok(path)
    }

    /// Resolves for every platform, so that a lock from a laptop suits the server. Failing that, for this one.
    fn with_uv(&self, python: Option<&Path>) -> Option<Result<Vec<Pin>, Error>> {
        let uv = || Tool::uv("compile", python, self.client);
        let universal = match self.compile(uv()?, true, self.earlier) {
            // It takes a URL only from us, and pip also from a package.
            Err(error) if error.tool_output().contains("URL dependenc") => {
                self.say("uv cannot lock that; trying pip");
                return None;
            }
            Err(error) if error.is_unresolvable() => {
                self.say("no versions suit every platform; trying this one alone");
                return Some(self.compile(uv()?, false, self.earlier));
            }
            Err(error) => return Some(Err(error)),
            Ok(pins) => PackageLock::new(self.demands, pins),
        };
        // For every platform, uv does not ask whether a version has a file for any one of them.
        let is_among = |pin: &Pin| {
            let same =
                |it: &Pin| it.package.name() == pin.package.name() && it.version() == pin.version();
            universal.pins.iter().any(same)
        };
        let local = self.compile(uv()?, false, Some(&universal)).ok();
        Some(Ok(local.filter(|pins| !pins.iter().all(is_among)).unwrap_or(universal.pins)))
    }

    /// Both tools lock a misspelt extra as if it were not there, and only mention it.
    fn run(&self, mut tool: Tool<'_>) -> Result<(), Error> {
        tool.withhold(&self.demands.secret_variables);
        for line in tool.run()? {
            let is_about_extra = ["does not have an extra", "does not provide the extra"]
                .iter()
                .any(|it| line.contains(it));
            let message = line.split_once(": ").map_or(&*line, |(_, message)| message);
            if is_about_extra && self.told.borrow_mut().insert(message.to_owned()) {
                let hint = "check its spelling in the plugin's manifest: nothing is locked for it";
                self.client
                    .warn(&Diagnostic::new("requirements::unknown_extra", message).with_hint(hint));
            }
        }
        Ok(())
    }

    fn say(&self, line: &str) {
        self.client.notify(Event::Output(line));
    }

    fn compile(
        &self,
        mut uv: Tool<'_>,
        is_universal: bool,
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
            .args(is_universal.then_some("--universal"))
            .arg(format!("--python-version={}", self.demands.python))
            .args(["--output-file".as_ref(), &*output])
            .arg(self.folder.path().join("requirements.txt"));
        uv.shows_stdout = false;
        self.run(uv)?;

        let text = fs_err::read_to_string(output)?;
        // Its settings may have it name its indexes, which are nobody else's business.
        let lines =
            requirements::lines(&text).into_iter().filter(|line| !line.text.starts_with('-'));
        let mut pins: Vec<Pin> = lines.map(|line| pin(&line.text)).collect::<Result<_, _>>()?;
        pins.retain(|pin| !self.demands.never_holds(&pin.package.parsed.marker));
        Ok(pins)
    }

    /// pip prefers no version, so the earlier pins are constraints, and those that it names in a conflict are dropped.
    fn with_pip(&self, python: Option<&Path>) -> Result<Vec<Pin>, Error> {
        let (python, is_right_version) = self.python_with_pip(python)?;
        let earlier = self.earlier.iter().flat_map(|lock| &lock.pins);
        let mut held: Vec<&Pin> = earlier.filter(|pin| pin.version().is_some()).collect();
        loop {
            let error = match self.dry_run(&python, is_right_version, &held) {
                Err(error) if error.is_unresolvable() && !held.is_empty() => error,
                result => return result,
            };
            let (said, before) = (error.tool_output().to_lowercase().replace('_', "-"), held.len());
            // It joins all constraints on one package, as in `(constraint) numpy<2,==2.1`.
            let named = said.split("(constraint) ").skip(1);
            let named =
                Vec::from_iter(named.filter_map(|it| it.split(['<', '>', '=', '!', '~']).next()));
            held.retain(|pin| !named.contains(&pin.package.name().as_ref()));
            if held.len() == before {
                held.clear();
            }
            self.say("some of the earlier pins are in the way; trying without them");
        }
    }

    fn dry_run(
        &self,
        python: &Path,
        is_right_version: bool,
        held: &[&Pin],
    ) -> Result<Vec<Pin>, Error> {
        let pins = held.iter().map(|pin| &pin.package);
        let constraints =
            self.write("constraints.txt", texts(self.demands.constraints.iter().chain(pins)))?;
        let (folder, mut pip) = (self.folder.path(), Tool::pip(python, self.client));
        pip.command
            .args(["--dry-run", "--ignore-installed", "--report"])
            .arg(folder.join("report.json"));
        pip.command
            .arg("--constraint")
            .arg(constraints)
            .arg("--requirement")
            .arg(folder.join("requirements.txt"));
        // With a target, a system's Python does not refuse to be installed into, which nothing is anyway.
        pip.command.arg("--target").arg(folder.join("unused"));
        if !is_right_version {
            pip.command.args([
                "--only-binary=:all:",
                &format!("--python-version={}", self.demands.python),
            ]);
        }
        self.run(pip)?;

        let chosen = Chosen::all_in(&folder.join("report.json"))?;
        chosen.iter().map(|chosen| self.keeping_hashes(pin(&chosen.line())?)).collect()
    }

    /// pip hashes only this platform's file, so the earlier ones are kept for the others.
    fn keeping_hashes(&self, mut new: Pin) -> Result<Pin, Error> {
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

    /// The first Python with pip that has the database's version, or else any, and which of the two it is.
    fn python_with_pip(&self, own: Option<&Path>) -> Result<(PathBuf, bool), Error> {
        let (wanted, mut other) = (self.demands.python, None);
        let others =
            [OFFICIAL_PYTHON, &format!("python{wanted}"), "python3", "python"].map(PathBuf::from);
        for python in own.map(Path::to_owned).into_iter().chain(others) {
            match Inventory::of(&python).ok().filter(Inventory::has_pip).map(|it| it.python()) {
                Some(version) if version == wanted.to_string() => return Ok((python, true)),
                Some(version) => other = other.or(Some((python, version))),
                None => {}
            }
        }
        let (python, version) = other.ok_or(PythonError::NoResolver)?;
        let message = format!(
            "pip runs on Python {version} here, and so may misjudge which packages Python {wanted} needs"
        );
        let hint = format!("install uv or python{wanted}, and lock again");
        self.client.warn(&Diagnostic::new("requirements::other_python", message).with_hint(hint));
        Ok((python, false))
    }
}

fn pin(line: &str) -> Result<Pin, Error> {
    let package = line.split([' ', '=', '@']).next().unwrap_or_default().to_owned();
    Ok(Pin::parse(line).ok_or(PythonError::Unlockable { package })?)
}
