//! Collects and merges the Python requirements and constraints on the one environment that all plugins share.

use std::collections::{BTreeMap, BTreeSet};

use pep508_rs::{MarkerTree, PackageName};
use plugindex_index_format::PluginName;
use version_ranges::Ranges;

use super::requirement::{Demand, PythonVersion, location};
use super::{Config, Lockfile};
use crate::Error;

/// The Python requirements of the locked plugins, and the constraints from `plugins.toml`.
#[derive(Debug, Clone)]
pub(crate) struct Demands {
    pub(crate) python: PythonVersion,
    pub(crate) requirements: Vec<Demand>,
    pub(crate) constraints: Vec<Demand>,
    /// The environment variables that hold secrets, which must be hidden from the packages' code.
    pub(crate) secret_variables: Vec<String>,
}

impl Demands {
    /// Collects the demands. Fails on a requirement that is not safe to put in a requirements file.
    pub(crate) fn new(lockfile: &Lockfile, config: &Config) -> Result<Self, Error> {
        let mut requirements = Vec::new();
        for plugin in lockfile.0.values() {
            for text in plugin.python.iter().map(|requirement| requirement.as_str().trim()) {
                let refused = || Error::UnsafeRequirement {
                    plugin: plugin.name.clone(),
                    requirement: text.to_owned(),
                };
                requirements.push(Demand::parse(text, Some(&plugin.name)).ok_or_else(refused)?);
            }
        }
        let constraints =
            config.python.constraints.iter().map(|constraint| constraint.0.clone()).collect();
        let secret_variables = config.secret_variables();
        Ok(Self { python: config.python.version, requirements, constraints, secret_variables })
    }

    /// Returns a copy with only this plugin's requirements, and all the constraints.
    pub(crate) fn of_plugin(&self, plugin: &PluginName) -> Self {
        let mut own = self.clone();
        own.requirements.retain(|demand| demand.plugin.as_ref() == Some(plugin));
        own
    }

    /// Returns the requirements, and then the constraints.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Demand> {
        self.requirements.iter().chain(&self.constraints)
    }

    /// Whether an environment marker is true on every platform, given the database's Python version.
    pub(crate) fn always_holds(&self, marker: &MarkerTree) -> bool {
        self.never_holds(&marker.negate())
    }

    /// Whether an environment marker is false on every platform, given the database's Python version.
    pub(crate) fn never_holds(&self, marker: &MarkerTree) -> bool {
        let python = format!("python_version == '{}'", self.python);
        python.parse::<MarkerTree>().unwrap_or_default().is_disjoint(marker)
    }

    /// Merges the requirements on each package, with its constraints, into lines for a requirements file.
    ///
    /// It fails only on a conflict that is certain. Any other is left for pip to find.
    pub(crate) fn merged(&self) -> Result<Vec<String>, Error> {
        let mut packages: BTreeMap<&PackageName, Vec<&Demand>> = BTreeMap::new();
        for requirement in &self.requirements {
            packages.entry(requirement.name()).or_default().push(requirement);
        }
        for constraint in &self.constraints {
            // A constraint must not make a package required, so it only joins an unconditional requirement.
            if constraint.parsed.marker.is_true()
                && let Some(demands) = packages.get_mut(constraint.name())
                && demands.iter().any(|demand| is_plain(demand))
            {
                demands.push(constraint);
            }
        }
        let conflicts: Vec<_> =
            packages.values().filter_map(|demands| self.describe_conflict(demands)).collect();
        if !conflicts.is_empty() {
            return Err(Error::PythonConflict { conflicts });
        }
        Ok(packages.iter().flat_map(|(name, demands)| merged_lines(name, demands)).collect())
    }

    /// Describes the demands on each package that the output of pip or uv names, such as "a needs numpy<2".
    pub(crate) fn mentioned_in(&self, output: &str) -> Vec<String> {
        let words = output.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c));
        let names: BTreeSet<PackageName> =
            words.filter_map(|word| word.trim_end_matches('.').parse().ok()).collect();
        self.all().filter(|demand| names.contains(demand.name())).map(ToString::to_string).collect()
    }

    /// Describes the conflict among one package's demands, or returns `None` if no conflict is certain.
    ///
    /// It names just two requirements if those already conflict.
    fn describe_conflict(&self, demands: &[&Demand]) -> Option<String> {
        let mut seen = BTreeSet::new();
        let certain =
            demands.iter().copied().filter(|demand| self.always_holds(&demand.parsed.marker));
        let distinct: Vec<_> = certain.filter(|demand| seen.insert(&demand.text)).collect();
        let pairs = distinct
            .iter()
            .enumerate()
            .flat_map(|(at, &a)| distinct[at + 1..].iter().map(move |&b| vec![a, b]));
        let group = pairs.chain([distinct.clone()]).find(|group| is_unsatisfiable(group))?;

        let involved =
            demands.iter().filter(|demand| group.iter().any(|member| member.text == demand.text));
        Some(involved.map(ToString::to_string).collect::<Vec<_>>().join(", but "))
    }
}

/// Whether these demands on one package exclude each other: no version meets them all, or they name different URLs.
fn is_unsatisfiable(group: &[&Demand]) -> bool {
    let specifiers = || group.iter().flat_map(|demand| demand.specifiers());
    let common = specifiers().fold(Ranges::full(), |common, specifier| {
        common.intersection(&Ranges::from(specifier.clone()))
    });
    // Ranges do not know that `==1.0` takes `1.0+cpu`, so each version that is named is tried too.
    let accepts_a_named_version =
        specifiers().any(|named| group.iter().all(|demand| demand.accepts(named.version())));
    let urls: BTreeSet<_> = group.iter().filter_map(|demand| demand.url().map(location)).collect();
    (common.is_empty() && !accepts_a_named_version) || urls.len() > 1
}

/// Whether a demand has neither a marker nor a URL.
fn is_plain(demand: &Demand) -> bool {
    !demand.text.contains([';', '@'])
}

/// Returns a package's lines for a requirements file: one that merges all its plain demands, and then each demand with
/// a marker or a URL as it is.
fn merged_lines(name: &PackageName, demands: &[&Demand]) -> Vec<String> {
    let (plain, special): (Vec<&Demand>, Vec<&Demand>) =
        demands.iter().partition(|demand| is_plain(demand));
    let extras: BTreeSet<_> =
        plain.iter().flat_map(|demand| &demand.parsed.extras).map(ToString::to_string).collect();
    let extras = if extras.is_empty() {
        String::new()
    } else {
        format!("[{}]", Vec::from_iter(extras).join(","))
    };
    let specifiers = plain.iter().flat_map(|demand| demand.specifiers());
    let specifiers: BTreeSet<_> =
        specifiers.map(|specifier| (specifier.version(), specifier.to_string())).collect();
    let specifiers: Vec<_> = specifiers.into_iter().map(|(_, text)| text).collect();

    let merged = (!plain.is_empty()).then(|| format!("{name}{extras}{}", specifiers.join(",")));
    merged.into_iter().chain(texts(special)).collect()
}

/// Returns the texts of these demands, sorted and without duplicates.
pub(crate) fn texts<'a>(demands: impl IntoIterator<Item = &'a Demand>) -> BTreeSet<String> {
    demands.into_iter().map(|demand| demand.text.clone()).collect()
}

/// Formats demands as a requirements file, sorted and without duplicates.
pub(crate) fn as_file(demands: &[Demand]) -> String {
    texts(demands).into_iter().map(|line| line + "\n").collect()
}
