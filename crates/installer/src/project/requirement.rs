//! One Python requirement or constraint, and the version of Python that they are for.

use std::fmt;

use pep440_rs::{Version, VersionSpecifier};
use pep508_rs::{PackageName, VersionOrUrl};
use plugindex_index_format::{PluginName, PythonRequirement};
use serde::Deserialize;
use url::Url;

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
pub(crate) struct Constraint(pub(super) Demand);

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
