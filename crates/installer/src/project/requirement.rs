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

/// One of `[python] constraints`. It limits a package's versions, but does not ask for it to be installed.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Constraint(pub(super) Demand);

impl TryFrom<String> for Constraint {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let demand = Demand::parse(&text, None)
            .filter(|demand| demand.parsed.extras.is_empty() && demand.url().is_none());
        demand.map(Self).ok_or("a constraint is a package and its versions, such as \"numpy<3\", with no extras or URL")
    }
}

/// A Python requirement or constraint, both as written and parsed, with the plugin that it comes from.
#[derive(Debug, Clone)]
pub(crate) struct Demand {
    /// The plugin that requires it. `None` for a constraint, and for a line of `requirements.lock`.
    pub(crate) plugin: Option<PluginName>,
    pub(crate) text: String,
    pub(crate) parsed: Requirement,
}

/// Parses an untrusted PEP 508 requirement. The index's own check runs first, since the parser panics on some text.
pub(crate) fn parse_requirement(text: &str) -> Option<Requirement> {
    text.parse::<PythonRequirement>().ok()?.as_str().parse().ok()
}

impl Demand {
    /// Parses a requirement. Returns `None` if it is invalid, or not safe to put in a requirements file.
    pub(crate) fn parse(text: &str, plugin: Option<&PluginName>) -> Option<Self> {
        let text = text.trim();
        // In such a file these start an option or a comment, name a variable, or join or break lines.
        let is_safe = !text.split_whitespace().any(|word| word.starts_with(['-', '#']))
            && !text.contains("${")
            && !text
                .contains(|c: char| c != ' ' && c != '\t' && (c.is_whitespace() || c.is_control()))
            && !text.ends_with('\\');
        if !is_safe {
            return None;
        }
        let parsed = parse_requirement(text)?;
        Some(Self { plugin: plugin.cloned(), text: text.to_owned(), parsed })
    }

    pub(crate) fn name(&self) -> &PackageName {
        &self.parsed.name
    }

    /// Returns the URL of a `name @ URL` requirement.
    pub(crate) fn url(&self) -> Option<&Url> {
        match &self.parsed.version_or_url {
            Some(VersionOrUrl::Url(url)) => Some(url),
            _ => None,
        }
    }

    pub(crate) fn specifiers(&self) -> &[VersionSpecifier] {
        specifiers(&self.parsed)
    }

    /// Whether this version meets all the version specifiers.
    pub(crate) fn accepts(&self, version: &Version) -> bool {
        self.specifiers().iter().all(|specifier| specifier.contains(version))
    }
}

/// Returns a requirement's version specifiers, such as `>=1` and `<2`. A URL requirement has none.
pub(crate) fn specifiers(requirement: &Requirement) -> &[VersionSpecifier] {
    match &requirement.version_or_url {
        Some(VersionOrUrl::VersionSpecifier(specifiers)) => specifiers,
        _ => &[],
    }
}

/// Returns the URL without its fragment, which only describes the file, as `#sha256=…` does.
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
