//! Parses the names that users give to registries and plugins.

use std::str::FromStr;

use plugindex_index_format::{PluginName, Version, VersionReq};

use crate::{Alias, Error};

impl TryFrom<String> for Alias {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        Self::new(&text).ok_or(Error::InvalidAlias { text })
    }
}

impl FromStr for Alias {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.to_owned().try_into()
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
    /// The acceptable versions, if they were given.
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
