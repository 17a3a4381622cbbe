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

#[derive(Debug, Clone)]
pub(crate) struct PackageLock {
    pub(crate) python: PythonVersion,
    /// The plugins' requirements when it was resolved.
    requirements: Vec<Demand>,
    constraints: Vec<Demand>,
    pub(crate) pins: Vec<Pin>,
}

/// One version or URL of a package, on the platforms of its marker, and the files that count as that.
#[derive(Debug, Clone)]
pub(crate) struct Pin {
    pub(crate) package: Demand,
    pub(crate) hashes: BTreeSet<String>,
}

impl Pin {
    /// Nothing unless it is exact, and has at least one hash.
    pub(crate) fn parse(line: &str) -> Option<Self> {
        let mut parts = line.split("--hash=").map(str::trim);
        let (package, hashes) =
            (Demand::parse(parts.next()?, None)?, BTreeSet::from_iter(parts.map(str::to_owned)));
        let is_hash = |hash: &String| {
            hash.split_once(':').is_some_and(|(kind, digits)| {
                kind.starts_with("sha")
                    && format!("{kind}{digits}").bytes().all(|it| it.is_ascii_alphanumeric())
            })
        };
        let has_password = package.url().is_some_and(|url| url.password().is_some());
        let pin = Self { package, hashes };
        let is_exact = pin.version().is_some() || pin.package.url().is_some();
        (is_exact && !has_password && !pin.hashes.is_empty() && pin.hashes.iter().all(is_hash))
            .then_some(pin)
    }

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
    pub(crate) fn new(demands: &Demands, mut pins: Vec<Pin>) -> Self {
        pins.sort_by_cached_key(|pin| (pin.package.name().clone(), pin.package.text.clone()));
        Self {
            python: demands.python,
            requirements: demands.requirements.clone(),
            constraints: demands.constraints.clone(),
            pins,
        }
    }

    pub(crate) fn load(project_dir: &Path, limits: &Limits) -> Result<Option<Self>, Error> {
        let path = project_dir.join(FILE_NAME);
        let Some(text) = stored::read_text(&path, limits)? else { return Ok(None) };
        stored::require_no_merge_markers(&path, &text)?;
        Self::parse(&path, &text).map(Some)
    }

    /// `requirements.lock`, if there is one. It must fit.
    pub(crate) fn fitting(demands: &Demands, context: &Context) -> Result<Option<Self>, Error> {
        let lock = Self::load(&context.project_dir, context.limits())?;
        match lock.as_ref().and_then(|lock| lock.misfit(demands)) {
            Some(reason) => Err(PythonError::LockOutdated { reason }.into()),
            None => Ok(lock),
        }
    }

    fn parse(path: &Path, text: &str) -> Result<Self, Error> {
        let notes = |key: &'static str| {
            text.lines().filter_map(move |line| {
                Some(line.trim().strip_prefix('#')?.trim().strip_prefix(key)?.trim())
            })
        };
        let Some(Ok(version)) = notes("version:").next().map(str::parse) else {
            return Err(PythonError::ForeignLock { path: path.to_owned() }.into());
        };
        stored::check_version(path, Some(version), stored::FORMAT_VERSION)?;
        // The line itself is not shown: someone may have pasted an index and its password there.
        let malformed = |at: usize| PythonError::MalformedLock {
            path: path.to_owned(),
            location: Location::new(&text[..at], at..at),
        };
        let demands =
            |key| notes(key).map(|it| Demand::parse(it, None)).collect::<Option<Vec<_>>>();
        Ok(Self {
            python: notes("python:")
                .next()
                .and_then(|it| it.to_owned().try_into().ok())
                .ok_or_else(|| malformed(0))?,
            requirements: demands("requires:").ok_or_else(|| malformed(0))?,
            constraints: demands("constraint:").ok_or_else(|| malformed(0))?,
            pins: requirements::lines(text)
                .iter()
                .map(|line| Pin::parse(&line.text).ok_or_else(|| malformed(line.offset)))
                .collect::<Result<_, _>>()?,
        })
    }

    /// Why it has to be resolved again, if it does. A change that its pins still meet is no reason.
    pub(crate) fn misfit(&self, demands: &Demands) -> Option<String> {
        if self.python != demands.python {
            return Some(format!(
                "it is for Python {}, and the database has {}",
                self.python, demands.python
            ));
        }
        let applicable = demands.all().filter(|demand| !demands.never_holds(&demand.parsed.marker));
        let unmet = applicable.into_iter().find_map(|demand| self.unmet(demand, demands));
        let is_needed = |old: &&Demand| covers(&demands.requirements, old);
        let leftover = self
            .requirements
            .iter()
            .filter(|old| !demands.never_holds(&old.parsed.marker))
            .find(|old| !is_needed(old));
        unmet.or_else(|| Some(format!("no plugin needs {} any more", leftover?.text)))
    }

    fn unmet(&self, demand: &Demand, demands: &Demands) -> Option<String> {
        let is_plain = demands.always_holds(&demand.parsed.marker) && demand.url().is_none();
        let resolved = if demand.plugin.is_some() { &self.requirements } else { &self.constraints };
        // Which platforms it was resolved for is not written down, so only the resolver could judge these.
        if !is_plain && resolved.iter().any(|it| it.text == demand.text) {
            return None;
        }
        let of_package = self.pins.iter().filter(|pin| pin.package.name() == demand.name());
        let pins: Vec<_> =
            of_package.filter(|pin| !demands.never_holds(&pin.package.parsed.marker)).collect();
        if let Some(pin) =
            pins.iter().find(|pin| pin.version().is_some_and(|it| !demand.accepts(it)))
        {
            return Some(format!("{demand}, and it has {}", pin.package.text));
        }
        let is_pinned = if covers(&self.requirements, demand) {
            !pins.is_empty()
        } else {
            demand.parsed.extras.is_empty() && !pins.is_empty()
        };
        let is_everywhere = pins.len() > 1
            || pins.iter().all(|pin| demands.always_holds(&pin.package.parsed.marker));
        let is_met =
            demand.plugin.is_none() || (is_pinned && is_everywhere && demand.url().is_none());
        (!is_met).then(|| format!("{demand}, which it lacks"))
    }

    /// Each package with what it is pinned to.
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

/// Whether these requirements ask for the package of another one, and for all its extras.
fn covers(requirements: &[Demand], other: &Demand) -> bool {
    let same = || requirements.iter().filter(|it| it.name() == other.name());
    same().next().is_some()
        && other.parsed.extras.iter().all(|extra| same().any(|it| it.parsed.extras.contains(extra)))
}

impl fmt::Display for PackageLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADING}\n# version: {}\n# python: {}", stored::FORMAT_VERSION, self.python)?;
        texts(&self.requirements).iter().try_for_each(|text| writeln!(f, "# requires: {text}"))?;
        texts(&self.constraints).iter().try_for_each(|text| writeln!(f, "# constraint: {text}"))?;
        for pin in &self.pins {
            f.write_str(&pin.package.text)?;
            pin.hashes.iter().try_for_each(|hash| write!(f, " \\\n    --hash={hash}"))?;
            writeln!(f)?;
        }
        Ok(())
    }
}
