use std::fmt;
use std::str::FromStr;

use plugindex_index_format::{IndexUrl, PluginName, Version, VersionReq};
use serde::{Deserialize, Serialize};

use crate::Error;

/// The short name of a registry in one `plugins.toml`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Alias(String);

impl Alias {
    /// The alias as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The alias that a registry gets if nobody chooses one.
    pub fn for_index(index_url: &IndexUrl) -> Self {
        Self::suggest(index_url, |_| false)
    }

    /// An alias that recalls the URL, such as `influxdata` for a release of that GitHub account.
    pub(crate) fn suggest(index_url: &IndexUrl, is_taken: impl Fn(&Self) -> bool) -> Self {
        let url = index_url.as_url();
        let mut folders = url.path().split('/').filter(|part| !part.is_empty());
        let word = match url.host_str() {
            Some("github.com") => folders.next(),
            Some(host) => host.rsplit('.').nth(1),
            None => folders.rev().nth(1),
        };
        let first =
            word.and_then(|word| word.parse().ok()).unwrap_or_else(|| Self("default".to_owned()));
        let numbered = (2..).map(|number| Self(format!("{first}{number}")));
        std::iter::once(first.clone())
            .chain(numbered)
            .find(|alias| !is_taken(alias))
            .unwrap_or(first)
    }
}

impl TryFrom<String> for Alias {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        let is_valid = text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
        if is_valid { Ok(Self(text)) } else { Err(Error::InvalidAlias { text }) }
    }
}

impl FromStr for Alias {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.to_owned().try_into()
    }
}

impl fmt::Display for Alias {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A plugin as a user asks for it: `[ALIAS/]NAME[@REQUIREMENT]`.
///
/// A whole version means exactly that version, as it does for `cargo install`.
///
/// ```
/// let spec: plugindex_installer::Spec = "team/notifier@1.2.0".parse()?;
/// assert_eq!(spec.requirement.unwrap().as_str(), "=1.2.0");
/// # Ok::<(), plugindex_installer::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Spec {
    /// The registry, if one was named.
    pub registry: Option<Alias>,
    /// The plugin.
    pub name: PluginName,
    /// The versions that will do, if they were given.
    pub requirement: Option<VersionReq>,
}

impl FromStr for Spec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (plugin, requirement) =
            text.split_once('@').map_or((text, None), |(plugin, rest)| (plugin, Some(rest)));
        let (registry, name) =
            plugin.split_once('/').map_or((None, plugin), |(alias, name)| (Some(alias), name));
        let requirement = requirement.map(|text| {
            if text.parse::<Version>().is_ok() { format!("={text}").parse() } else { text.parse() }
        });
        Ok(Self {
            registry: registry.map(str::parse).transpose()?,
            name: name.parse()?,
            requirement: requirement.transpose()?,
        })
    }
}
