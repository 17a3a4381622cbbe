//! The flags for reading a registry: credentials, and the keys whose signature is required.

use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_installer::RegistryConfig;
use plugindex_registry::Source;
use plugindex_signing::PublicKey;
use plugindex_transport::Address;

use super::load_public_key;

// How to log in to a registry, and whose signature to require.
#[derive(Debug, Args)]
pub(crate) struct Access {
    /// Require a signature by the public key in this file; repeat it to accept any of several
    #[arg(long = "key", value_name = "PUBLIC_KEY_FILE")]
    keys: Vec<PathBuf>,
    /// Log in to the registry with the bearer token in this environment variable
    #[arg(long, value_name = "VAR", conflicts_with = "username")]
    token_env: Option<String>,
    /// Log in to the registry as this user, with basic authentication
    #[arg(long, value_name = "NAME", requires = "password_env")]
    username: Option<String>,
    /// The environment variable that holds the password for --username
    #[arg(long, value_name = "VAR", requires = "username")]
    password_env: Option<String>,
    /// Send the credentials to this server too, such as a separate host for the archives
    #[arg(long = "auth-origin", value_name = "URL")]
    auth_origins: Vec<String>,
}

impl Access {
    /// Returns the `plugins.toml` settings for the registry at `index`. Fails if the credential flags cannot work.
    pub(crate) fn settings(&self, index: &str) -> Result<RegistryConfig, Diagnostic> {
        let mut settings = RegistryConfig::new(index_url(index)?);
        settings.keys = self.keys()?;
        settings.token_env.clone_from(&self.token_env);
        settings.username.clone_from(&self.username);
        settings.password_env.clone_from(&self.password_env);
        settings.auth_origins.clone_from(&self.auth_origins);
        if let Some(fault) = settings.fault() {
            return Err(Diagnostic::new("usage::invalid_value", fault));
        }
        Ok(settings)
    }

    /// Loads the public keys that `--key` names.
    pub(crate) fn keys(&self) -> Result<Vec<PublicKey>, Diagnostic> {
        self.keys.iter().map(|path| load_public_key(path)).collect()
    }

    /// Returns what is needed to open the registry at `index`: its address, the credentials and the keys.
    pub(crate) fn source(&self, index: &str) -> Result<Source, Diagnostic> {
        Ok(self.settings(index)?.source(Path::new(""))?)
    }
}

/// Turns an `INDEX` argument into the absolute URL of its index file.
pub(crate) fn index_url(index: &str) -> Result<String, Diagnostic> {
    Ok(Source::new(Address::readable(index)?).address().url().to_string())
}
