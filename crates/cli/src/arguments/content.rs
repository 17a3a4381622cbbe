//! The flags that say what `serve` and `oci export` take their plugins and images from.

use std::path::PathBuf;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_oci_index::Crawler;
use plugindex_server::Sources;
use plugindex_transport::{Address, Credentials};

use super::{secret_from_env, web_address};
use crate::context::Context;

// A plugin registry, OCI image layouts and a live OCI registry, in any combination.
#[derive(Debug, Args)]
pub(crate) struct ContentSources {
    /// A plugin registry's folder
    #[arg(long, value_name = "DIR", required_unless_present_any = ["oci", "oci_registry"])]
    registry: Option<PathBuf>,
    /// A folder of OCI image layouts; the path of each under DIR is its repository's name
    #[arg(long, value_name = "DIR")]
    oci: Option<PathBuf>,
    /// A live OCI registry to crawl
    #[arg(long, value_name = "URL")]
    oci_registry: Option<String>,
    /// Crawl only this repository, and not the registry's catalogue; repeat it for several
    #[arg(long = "oci-repository", value_name = "NAME", requires = "oci_registry")]
    oci_repositories: Vec<String>,
    /// Log in to --oci-registry as this user
    #[arg(long, value_name = "NAME", requires_all = ["oci_registry", "oci_password_env"])]
    oci_username: Option<String>,
    /// The environment variable that holds the password for --oci-username
    #[arg(long, value_name = "VAR", requires = "oci_username")]
    oci_password_env: Option<String>,
    /// Send the password to this server too, if the registry's token service is on another host
    #[arg(long = "oci-auth-origin", value_name = "URL", requires = "oci_username")]
    oci_auth_origins: Vec<String>,
}

impl ContentSources {
    /// Reads every source that the flags name, and crawls the live registry if there is one.
    pub(crate) fn load(&self, context: &Context<'_>) -> Result<Sources, Diagnostic> {
        let mut sources = Sources::new(&context.client);
        if let Some(folder) = &self.registry {
            sources = sources.registry(folder, context.now)?;
        }
        if let Some(folder) = &self.oci {
            sources = sources.layouts(folder)?;
        }
        if let Some(url) = &self.oci_registry {
            let registry = web_address("--oci-registry", url)?;
            let credentials = self.credentials(&registry)?;
            let crawler = Crawler::new(registry, &context.client).credentials(credentials);
            let crawler = crawler.only(self.oci_repositories.clone());
            sources = sources.crawler(crawler).map_err(|error| with_login_hint(error.into()))?;
        }
        Ok(sources)
    }

    /// Whether a live OCI registry is combined with a local source.
    pub(crate) fn is_mixed(&self) -> bool {
        self.oci_registry.is_some() && (self.registry.is_some() || self.oci.is_some())
    }

    /// Returns the credentials for the live OCI registry, which are empty without `--oci-username`.
    fn credentials(&self, registry: &Address) -> Result<Credentials, Diagnostic> {
        let (Some(username), Some(variable)) = (&self.oci_username, &self.oci_password_env) else {
            return Ok(Credentials::none());
        };
        let mut credentials = Credentials::basic(
            username,
            &secret_from_env("--oci-password-env", variable)?,
            registry,
        )?;
        for origin in &self.oci_auth_origins {
            credentials = credentials.also_for(&web_address("--oci-auth-origin", origin)?);
        }
        Ok(credentials)
    }
}

/// Gives an "unauthorized" error a hint that names the `--oci-*` flags. Its own names those of a plugin registry.
fn with_login_hint(error: Diagnostic) -> Diagnostic {
    if error.code != "transport::unauthorized" {
        return error;
    }
    error.with_hint(
        "log in with --oci-username and --oci-password-env; a token service on another host \
         needs --oci-auth-origin",
    )
}
