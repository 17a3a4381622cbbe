//! `requirements.lock`: a requirements file for pip, whose comments say what it was resolved for.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;

use pep440_rs::{Operator, Version};
use plugindex_base::{Limits, Location};
use plugindex_internal::requirements;

use super::{Demand, Demands, PythonVersion, texts};
use crate::{Context, Error, PythonError, stored};

pub(crate) const FILE_NAME: &str = "requirements.lock";
const HEADING: &str =
    "# Written by `plugindex requirements --lock`. Keep it with plugins.toml, and do not edit it.";

/// The content of `requirements.lock`: the pinned packages, and the inputs that they were resolved from.
#[derive(Debug, Clone)]
pub(crate) struct PackageLock {
    pub(crate) python: PythonVersion,
    /// The plugins' requirements when it was resolved.
    requirements: Vec<Demand>,
    constraints: Vec<Demand>,
    pub(crate) pins: Vec<Pin>,
}

/// One locked package: an exact version or a URL, perhaps with a marker, and the hashes of its allowed files.
#[derive(Debug, Clone)]
pub(crate) struct Pin {
    pub(crate) package: Demand,
    pub(crate) hashes: BTreeSet<String>,
}

impl Pin {
    /// Parses a line such as `numpy==2.1.0 --hash=sha256:…`.
    ///
    /// Returns `None` unless it has an exact version or a URL without a password, and at least one hash.
    pub(crate) fn parse(line: &str) -> Option<Self> {
        let mut parts = line.split("--hash=").map(str::trim);
        let package = Demand::parse(parts.next()?, None)?;
        let hashes = BTreeSet::from_iter(parts.map(str::to_owned));
        let is_hash = |hash: &String| {
            hash.split_once(':').is_some_and(|(kind, digits)| {
                kind.starts_with("sha")
                    && format!("{kind}{digits}").bytes().all(|byte| byte.is_ascii_alphanumeric())
            })
        };
        let has_hashes = !hashes.is_empty() && hashes.iter().all(is_hash);
        let has_password = package.url().is_some_and(|url| url.password().is_some());
        let pin = Self { package, hashes };
        let is_exact = pin.version().is_some() || pin.package.url().is_some();
        (is_exact && has_hashes && !has_password).then_some(pin)
    }

    /// Returns the version after `==` or `===`, or `None` if the package is pinned to a URL.
    pub(crate) fn version(&self) -> Option<&Version> {
        match self.package.specifiers() {
            [only] if matches!(only.operator(), Operator::Equal | Operator::ExactEqual) => {
                Some(only.version())
            }
            _ => None,
        }
    }
}

impl PackageLock {
    /// Creates the lock for `pins`, which were resolved from `demands`, and sorts them by name.
    pub(crate) fn new(demands: &Demands, mut pins: Vec<Pin>) -> Self {
        pins.sort_by_cached_key(|pin| (pin.package.name().clone(), pin.package.text.clone()));
        Self {
            python: demands.python,
            requirements: demands.requirements.clone(),
            constraints: demands.constraints.clone(),
            pins,
        }
    }

    /// Reads `requirements.lock`. Returns `None` if the file does not exist.
    pub(crate) fn load(project_dir: &Path, limits: &Limits) -> Result<Option<Self>, Error> {
        let path = project_dir.join(FILE_NAME);
        let Some(text) = stored::read_text(&path, limits)? else { return Ok(None) };
        stored::require_no_merge_markers(&path, &text)?;
        Self::parse(&path, &text).map(Some)
    }

    /// Reads `requirements.lock` if it exists, and fails if it is out of date for these demands.
    pub(crate) fn load_current(
        demands: &Demands,
        context: &Context,
    ) -> Result<Option<Self>, Error> {
        let lock = Self::load(&context.project_dir, context.limits())?;
        match lock.as_ref().and_then(|lock| lock.why_outdated(demands)) {
            Some(reason) => Err(PythonError::LockOutdated { reason }.into()),
            None => Ok(lock),
        }
    }

    /// Parses the file: the `# key: value` comments at its top, and its pins. `path` is only for errors.
    fn parse(path: &Path, text: &str) -> Result<Self, Error> {
        let header_values = |key: &'static str| {
            text.lines().filter_map(move |line| {
                Some(line.trim().strip_prefix('#')?.trim().strip_prefix(key)?.trim())
            })
        };
        let Some(Ok(version)) = header_values("version:").next().map(str::parse) else {
            return Err(PythonError::ForeignLock { path: path.to_owned() }.into());
        };
        stored::check_version(path, Some(version), stored::FORMAT_VERSION)?;
        // The line itself is not shown: someone may have pasted an index and its password there.
        let malformed = |at: usize| PythonError::MalformedLock {
            path: path.to_owned(),
            location: Location::new(&text[..at], at..at),
        };
        let bad_comment = |key| PythonError::MalformedLockComment { path: path.to_owned(), key };
        let demands = |key| {
            let parse = |value| Demand::parse(value, None).ok_or_else(|| bad_comment(key));
            header_values(key).map(parse).collect::<Result<Vec<_>, _>>()
        };
        Ok(Self {
            python: header_values("python:")
                .next()
                .and_then(|value| value.to_owned().try_into().ok())
                .ok_or_else(|| bad_comment("python:"))?,
            requirements: demands("requires:")?,
            constraints: demands("constraint:")?,
            pins: requirements::lines(text)
                .iter()
                .map(|line| Pin::parse(&line.text).ok_or_else(|| malformed(line.offset)))
                .collect::<Result<_, _>>()?,
        })
    }

    /// Returns why the lock is out of date for these demands, or `None` if it is not.
    ///
    /// A changed requirement that the pins still meet does not make it out of date.
    pub(crate) fn why_outdated(&self, demands: &Demands) -> Option<String> {
        if self.python != demands.python {
            return Some(format!(
                "it is for Python {}, and the database has {}",
                self.python, demands.python
            ));
        }
        let applies = |demand: &&Demand| !demands.never_holds(&demand.parsed.marker);
        for demand in demands.all().filter(applies) {
            if let Some(reason) = self.why_unmet(demand, demands) {
                return Some(reason);
            }
        }
        let unneeded = self
            .requirements
            .iter()
            .filter(applies)
            .find(|old| !covers(&demands.requirements, old))?;
        Some(format!("no plugin needs {} any more", unneeded.text))
    }

    /// Returns why the pins do not meet one requirement or constraint, or `None` if they do.
    fn why_unmet(&self, demand: &Demand, demands: &Demands) -> Option<String> {
        let is_plain = demands.always_holds(&demand.parsed.marker) && demand.url().is_none();
        let resolved = if demand.plugin.is_some() { &self.requirements } else { &self.constraints };
        // Only the resolver can judge a marker or a URL, so trust the lock if it was resolved for this very text.
        if !is_plain && resolved.iter().any(|old| old.text == demand.text) {
            return None;
        }
        let of_package = self.pins.iter().filter(|pin| pin.package.name() == demand.name());
        let pins: Vec<_> =
            of_package.filter(|pin| !demands.never_holds(&pin.package.parsed.marker)).collect();
        if let Some(pin) =
            pins.iter().find(|pin| pin.version().is_some_and(|version| !demand.accepts(version)))
        {
            return Some(format!("{demand}, and it has {}", pin.package.text));
        }
        // A constraint does not need its package to be pinned at all.
        let is_constraint = demand.plugin.is_none();
        let has_extras = demand.parsed.extras.is_empty() || covers(&self.requirements, demand);
        let is_on_every_platform = pins.len() > 1
            || pins.iter().all(|pin| demands.always_holds(&pin.package.parsed.marker));
        let is_pinned = !pins.is_empty() && has_extras && is_on_every_platform;
        let is_met = is_constraint || (is_pinned && demand.url().is_none());
        (!is_met).then(|| format!("{demand}, which it lacks"))
    }

    /// Returns each package's name with its pinned version or URL. Several pins are joined by "or".
    pub(crate) fn versions(&self) -> BTreeMap<String, String> {
        let mut versions = BTreeMap::<_, Vec<_>>::new();
        for pin in &self.pins {
            let pinned = pin
                .version()
                .map(ToString::to_string)
                .or_else(|| pin.package.url().map(ToString::to_string));
            versions.entry(pin.package.name().to_string()).or_default().extend(pinned);
        }
        versions.into_iter().map(|(name, versions)| (name, versions.join(" or "))).collect()
    }
}

/// Whether `requirements` ask for the same package as `other`, and between them for all of its extras.
fn covers(requirements: &[Demand], other: &Demand) -> bool {
    let of_package = || requirements.iter().filter(|demand| demand.name() == other.name());
    of_package().next().is_some()
        && other
            .parsed
            .extras
            .iter()
            .all(|extra| of_package().any(|demand| demand.parsed.extras.contains(extra)))
}

impl fmt::Display for PackageLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADING}\n# version: {}\n# python: {}", stored::FORMAT_VERSION, self.python)?;
        for text in texts(&self.requirements) {
            writeln!(f, "# requires: {text}")?;
        }
        for text in texts(&self.constraints) {
            writeln!(f, "# constraint: {text}")?;
        }
        for pin in &self.pins {
            f.write_str(&pin.package.text)?;
            for hash in &pin.hashes {
                write!(f, " \\\n    --hash={hash}")?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
