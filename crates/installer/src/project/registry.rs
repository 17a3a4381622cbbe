//! The settings of one registry in `plugins.toml`.

use std::collections::BTreeSet;
use std::path::Path;

use plugindex_index_format::IndexUrl;
use plugindex_internal::index_url::folder_spellings;
use plugindex_registry::Source;
use plugindex_signing::PublicKey;
use plugindex_transport::{Address, Credentials, Secret};
use serde::{Deserialize, Serialize};

use crate::{Alias, Error};

/// The registry of InfluxData's own plugins, as their dependencies name it.
const INFLUXDATA_INDEX: &str =
    "https://github.com/influxdata/influxdb3_plugins/releases/download/registry/index.json";

/// One `[registries.ALIAS]` table. A relative path starts at the folder of `plugins.toml`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct RegistryConfig {
    /// The registry's own index, which is its identity.
    pub index: String,
    /// A copy to read instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mirror: Option<String>,
    /// The environment variable that holds a bearer token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_env: Option<String>,
    /// The user for basic authentication.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<String>,
    /// The environment variable that holds that user's password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_env: Option<String>,
    /// Further origins that get the credentials, besides the one that the index is read from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub auth_origins: Vec<String>,
    /// The pinned keys. If there are any, one of them must have signed the index.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<PublicKey>,
    /// Where the registry was before. A dependency that names one of these means this registry.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub formerly: Vec<IndexUrl>,
}

impl RegistryConfig {
    /// A registry at this path or URL, without mirror, credentials or keys.
    pub fn new(index: impl Into<String>) -> Self {
        Self {
            index: index.into(),
            mirror: None,
            token_env: None,
            username: None,
            password_env: None,
            auth_origins: Vec::new(),
            keys: Vec::new(),
            formerly: Vec::new(),
        }
    }

    /// Returns the built-in settings for an alias that needs no index. Only `influxdata` has any.
    pub fn well_known(alias: &Alias) -> Option<Self> {
        (alias.as_str() == "influxdata").then(|| Self::new(INFLUXDATA_INDEX))
    }

    /// Where and how to read the registry, with its secrets taken from the environment.
    pub fn source(&self, project_dir: &Path) -> Result<Source, Error> {
        self.source_with(project_dir, None)
    }

    /// Like [`source`](Self::source), but `given` credentials replace those from the environment.
    pub(crate) fn source_with(
        &self,
        project_dir: &Path,
        given: Option<&Credentials>,
    ) -> Result<Source, Error> {
        let source = self.location(project_dir)?;
        let mut credentials = match (given, &self.token_env, &self.password_env) {
            (Some(given), _, _) => given.clone(),
            (_, Some(variable), _) => {
                Credentials::bearer(&Secret::from_env(variable)?, source.address())?
            }
            (_, _, Some(variable)) => Credentials::basic(
                self.username.as_deref().unwrap_or_default(),
                &Secret::from_env(variable)?,
                source.address(),
            )?,
            (None, None, None) => Credentials::none(),
        };
        for origin in &self.auth_origins {
            credentials = credentials.also_for(&origin.parse()?);
        }
        Ok(source.with_credentials(credentials).with_keys(self.keys.iter().copied()))
    }

    /// Returns why the credential settings are invalid, or `None` if they are valid. The text never quotes a value.
    pub fn fault(&self) -> Option<&'static str> {
        // Many tokens are valid variable names too, but few are in capitals.
        let is_variable = |name: &String| {
            let is_conventional = name.chars().all(|c| matches!(c, 'A'..='Z' | '0'..='9' | '_'));
            !name.is_empty()
                && !name.contains(['=', '\0'])
                && (is_conventional || std::env::var_os(name).is_some())
        };
        let is_web_url = |origin: &String| {
            origin.parse::<Address>().is_ok_and(|address| address.path().is_none())
        };
        if !self.token_env.iter().chain(&self.password_env).all(is_variable) {
            Some(
                "token-env and password-env take the name of an environment variable, in \
                 capitals, and never the secret",
            )
        } else if self.token_env.is_some() && self.password_env.is_some() {
            Some("it has both a token and a password")
        } else if self.username.is_some() != self.password_env.is_some() {
            Some("username and password-env go together")
        } else if !self.auth_origins.iter().all(is_web_url) {
            Some("each of auth-origins is an http or https URL without credentials")
        } else {
            None
        }
    }

    /// Returns where the index is read from: the mirror if there is one. The source has no credentials or keys.
    fn location(&self, project_dir: &Path) -> Result<Source, Error> {
        Ok(match &self.mirror {
            Some(mirror) => Source::mirror(address(mirror, project_dir)?),
            None => Source::new(address(&self.index, project_dir)?),
        })
    }
}

/// Parses a URL, or a path that may be relative to the project.
fn address(text: &str, project_dir: &Path) -> Result<Address, Error> {
    Ok(if text.contains("://") {
        Address::readable(text)?
    } else {
        Address::from_path(&project_dir.join(text))?
    })
}

/// Returns the index URL that identifies the registry at this path or URL.
pub(super) fn index_url_of(index: &str, project_dir: &Path) -> Result<IndexUrl, Error> {
    // Dependencies name a registry by a URL that anyone's tool can read, so a bucket can only be its mirror.
    Ok(Source::new(address(index, project_dir)?.url().clone().try_into()?).index_url()?)
}

/// A registry whose settings have been validated.
#[derive(Debug, Clone)]
pub(crate) struct ConfiguredRegistry {
    pub(crate) settings: RegistryConfig,
    pub(crate) index_url: IndexUrl,
    /// Other URLs that mean this registry: its folder's, its former ones, and any that this run saw it move from.
    pub(crate) other_urls: BTreeSet<IndexUrl>,
    /// Where the index is read from.
    pub(crate) location: Address,
}

impl ConfiguredRegistry {
    /// Validates the settings, and works out the registry's URLs. `alias` is only for the error.
    pub(super) fn new(
        alias: &Alias,
        settings: RegistryConfig,
        project_dir: &Path,
    ) -> Result<Self, Error> {
        if let Some(reason) = settings.fault() {
            return Err(Error::InvalidRegistry { alias: alias.clone(), reason });
        }
        let index_url = index_url_of(&settings.index, project_dir)?;
        let mut other_urls = BTreeSet::from_iter(settings.formerly.iter().cloned());
        for url in settings.formerly.iter().chain([&index_url]) {
            for folder in folder_spellings(url.as_url().as_str()) {
                if let Ok(folder_url) = folder.parse() {
                    other_urls.insert(folder_url);
                }
            }
        }
        let location = settings.location(project_dir)?.address().clone();
        Ok(Self { index_url, other_urls, location, settings })
    }

    /// Whether the index is given as a relative path, so that its URL changes when the project is moved.
    pub(crate) fn is_relative(&self) -> bool {
        !self.settings.index.contains("://") && Path::new(&self.settings.index).is_relative()
    }
}
