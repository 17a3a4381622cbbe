//! What the plugins and the operator ask of the one environment that all plugins share.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use pep440_rs::{Version, VersionSpecifier};
use pep508_rs::{MarkerTree, PackageName, VersionOrUrl};
use plugindex_index_format::{PluginName, PythonRequirement};
use serde::Deserialize;
use url::Url;
use version_ranges::Ranges;

use crate::Error;
use crate::config::Config;
use crate::lockfile::Lockfile;

pub(crate) type Requirement = pep508_rs::Requirement<Url>;

/// A minor version of Python. By default, the one in the database's official builds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct PythonVersion(u8);

impl Default for PythonVersion {
    fn default() -> Self {
        Self(13)
    }
}

impl TryFrom<String> for PythonVersion {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let minor = text.strip_prefix("3.").and_then(|minor| minor.parse().ok());
        minor.map(Self).ok_or("write Python's version as \"3.13\"")
    }
}

impl fmt::Display for PythonVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "3.{}", self.0)
    }
}

/// One of `[python] constraints`: which versions of a package will do, if anything needs it.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Constraint(Demand);

impl TryFrom<String> for Constraint {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let demand = Demand::parse(&text, None)
            .filter(|it| it.parsed.extras.is_empty() && it.url().is_none());
        demand.map(Self).ok_or("a constraint is a package and its versions, such as \"numpy<3\", with no extras or URL")
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Demand {
    /// Who asks, unless it is a constraint.
    pub(crate) plugin: Option<PluginName>,
    pub(crate) text: String,
    pub(crate) parsed: Requirement,
}

#[derive(Debug, Clone)]
pub(crate) struct Demands {
    pub(crate) python: PythonVersion,
    pub(crate) requirements: Vec<Demand>,
    pub(crate) constraints: Vec<Demand>,
}

/// Parses a requirement from anywhere. The index's own check goes first, since the parser panics on some text.
pub(crate) fn parse_requirement(text: &str) -> Option<Requirement> {
    text.parse::<PythonRequirement>().ok()?.as_str().parse().ok()
}

impl Demand {
    /// Nothing if it is not valid, or not safe to put in a requirements file.
    pub(crate) fn parse(text: &str, plugin: Option<&PluginName>) -> Option<Self> {
        let text = text.trim();
        // In such a file these start an option or a comment, name a variable, or join or break lines.
        let is_safe = !text.split_whitespace().any(|word| word.starts_with(['-', '#']))
            && !text.contains("${")
            && !text
                .contains(|c: char| c != ' ' && c != '\t' && (c.is_whitespace() || c.is_control()))
            && !text.ends_with('\\');
        let parsed = is_safe.then(|| parse_requirement(text))??;
        Some(Self { plugin: plugin.cloned(), text: text.to_owned(), parsed })
    }

    pub(crate) fn name(&self) -> &PackageName {
        &self.parsed.name
    }

    pub(crate) fn url(&self) -> Option<&Url> {
        match &self.parsed.version_or_url {
            Some(VersionOrUrl::Url(url)) => Some(url),
            _ => None,
        }
    }

    pub(crate) fn specifiers(&self) -> &[VersionSpecifier] {
        specifiers(&self.parsed)
    }

    pub(crate) fn accepts(&self, version: &Version) -> bool {
        self.specifiers().iter().all(|specifier| specifier.contains(version))
    }
}

pub(crate) fn specifiers(requirement: &Requirement) -> &[VersionSpecifier] {
    match &requirement.version_or_url {
        Some(VersionOrUrl::VersionSpecifier(specifiers)) => specifiers,
        _ => &[],
    }
}

/// The URL less its fragment, which only describes the file.
pub(crate) fn location(url: &Url) -> &str {
    &url[..url::Position::AfterQuery]
}

impl fmt::Display for Demand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.plugin {
            Some(plugin) => write!(f, "{plugin} needs {}", self.text),
            None => write!(f, "plugins.toml has the constraint {}", self.text),
        }
    }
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
        Ok(Self { python: config.python.version, requirements, constraints })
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
