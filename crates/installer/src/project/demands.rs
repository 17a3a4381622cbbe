//! What the plugins and the operator ask of the one environment that all plugins share.

use std::collections::{BTreeMap, BTreeSet};

use pep508_rs::{MarkerTree, PackageName};
use plugindex_index_format::PluginName;
use version_ranges::Ranges;

use super::requirement::{Demand, PythonVersion, location};
use super::{Config, Lockfile};
use crate::Error;

#[derive(Debug, Clone)]
pub(crate) struct Demands {
    pub(crate) python: PythonVersion,
    pub(crate) requirements: Vec<Demand>,
    pub(crate) constraints: Vec<Demand>,
    /// The variables that no package's code may see.
    pub(crate) secret_variables: Vec<String>,
}

impl Demands {
    pub(crate) fn new(lockfile: &Lockfile, config: &Config) -> Result<Self, Error> {
        let mut requirements = Vec::new();
        for plugin in lockfile.0.values() {
            for text in plugin.python.iter().map(|it| it.as_str().trim()) {
                let refused = || Error::UnsafeRequirement {
                    plugin: plugin.name.clone(),
                    requirement: text.to_owned(),
                };
                requirements.push(Demand::parse(text, Some(&plugin.name)).ok_or_else(refused)?);
            }
        }
        let constraints = config.python.constraints.iter().map(|it| it.0.clone()).collect();
        let secret_variables = config.secret_variables();
        Ok(Self { python: config.python.version, requirements, constraints, secret_variables })
    }

    /// One plugin's requirements, with all the constraints.
    pub(crate) fn of_plugin(&self, plugin: &PluginName) -> Self {
        let mut own = self.clone();
        own.requirements.retain(|demand| demand.plugin.as_ref() == Some(plugin));
        own
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Demand> {
        self.requirements.iter().chain(&self.constraints)
    }

    /// Whether a marker holds for the database's Python on every platform.
    pub(crate) fn always_holds(&self, marker: &MarkerTree) -> bool {
        self.never_holds(&marker.negate())
    }

    /// Whether a marker holds for the database's Python on no platform.
    pub(crate) fn never_holds(&self, marker: &MarkerTree) -> bool {
        let python = format!("python_version == '{}'", self.python);
        python.parse::<MarkerTree>().unwrap_or_default().is_disjoint(marker)
    }

    /// The requirements with the constraints on them, merged, one for each line of a requirements file.
    ///
    /// It fails only on a conflict that is certain. Any other is for pip to find.
    pub(crate) fn merged(&self) -> Result<Vec<String>, Error> {
        let mut packages: BTreeMap<&PackageName, Vec<&Demand>> = BTreeMap::new();
        self.requirements.iter().for_each(|it| packages.entry(it.name()).or_default().push(it));
        for constraint in self.constraints.iter().filter(|it| it.parsed.marker.is_true()) {
            let is_certain = |demands: &&mut Vec<&Demand>| demands.iter().any(|it| is_plain(it));
            packages
                .get_mut(constraint.name())
                .filter(is_certain)
                .into_iter()
                .for_each(|it| it.push(constraint));
        }
        let conflicts: Vec<_> =
            packages.values().filter_map(|demands| self.conflict(demands)).collect();
        if !conflicts.is_empty() {
            return Err(Error::PythonConflict { conflicts });
        }
        Ok(packages.iter().flat_map(|(name, demands)| lines(name, demands)).collect())
    }

    /// The demands on packages that a tool's output mentions.
    pub(crate) fn mentioned_in(&self, output: &str) -> Vec<String> {
        let words = output.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c));
        let names: BTreeSet<PackageName> =
            words.filter_map(|it| it.trim_end_matches('.').parse().ok()).collect();
        self.all().filter(|demand| names.contains(demand.name())).map(ToString::to_string).collect()
    }

    /// Names demands on one package that leave no version: two if that is enough.
    fn conflict(&self, demands: &[&Demand]) -> Option<String> {
        let mut seen = BTreeSet::new();
        let certain = demands.iter().copied().filter(|it| self.always_holds(&it.parsed.marker));
        let distinct: Vec<_> = certain.filter(|demand| seen.insert(&demand.text)).collect();
        let pairs = distinct
            .iter()
            .enumerate()
            .flat_map(|(at, &a)| distinct[at + 1..].iter().map(move |&b| vec![a, b]));
        let group = pairs.chain([distinct.clone()]).find(|group| clash(group))?;

        let involved =
            demands.iter().filter(|demand| group.iter().any(|it| it.text == demand.text));
        Some(involved.map(ToString::to_string).collect::<Vec<_>>().join(", but "))
    }
}

fn clash(group: &[&Demand]) -> bool {
    let specifiers = || group.iter().flat_map(|demand| demand.specifiers());
    let common = specifiers()
        .fold(Ranges::full(), |common, it| common.intersection(&Ranges::from(it.clone())));
    // Ranges do not know that `==1.0` takes `1.0+cpu`, so the versions that are named get a try of their own.
    let has_a_taker =
        specifiers().any(|named| group.iter().all(|demand| demand.accepts(named.version())));
    let urls: BTreeSet<_> = group.iter().filter_map(|demand| demand.url().map(location)).collect();
    (common.is_empty() && !has_a_taker) || urls.len() > 1
}

fn is_plain(demand: &Demand) -> bool {
    !demand.text.contains([';', '@'])
}

/// One line for all the plain demands on a package. Those with a marker or a URL stay as they are.
fn lines(name: &PackageName, demands: &[&Demand]) -> Vec<String> {
    let (plain, special): (Vec<&Demand>, Vec<&Demand>) =
        demands.iter().partition(|it| is_plain(it));
    let extras: BTreeSet<_> =
        plain.iter().flat_map(|it| &it.parsed.extras).map(ToString::to_string).collect();
    let extras = if extras.is_empty() {
        String::new()
    } else {
        format!("[{}]", Vec::from_iter(extras).join(","))
    };
    let specifiers = plain.iter().flat_map(|demand| demand.specifiers());
    let specifiers: BTreeSet<_> = specifiers.map(|it| (it.version(), it.to_string())).collect();
    let specifiers: Vec<_> = specifiers.into_iter().map(|(_, text)| text).collect();

    let merged = (!plain.is_empty()).then(|| format!("{name}{extras}{}", specifiers.join(",")));
    merged.into_iter().chain(texts(special)).collect()
}

/// Each text once, in order.
pub(crate) fn texts<'a>(demands: impl IntoIterator<Item = &'a Demand>) -> BTreeSet<String> {
    demands.into_iter().map(|demand| demand.text.clone()).collect()
}

/// The same, as a requirements file.
pub(crate) fn as_file(demands: &[Demand]) -> String {
    texts(demands).into_iter().map(|line| line + "\n").collect()
}
