use std::path::PathBuf;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_oci_index::Crawler;
use plugindex_server::Sources;
use plugindex_transport::{Address, Credentials};

use super::{secret, web_address};
use crate::context::Context;

// What `serve` and `oci export` take their content from.
#[derive(Debug, Args)]
pub(crate) struct Content {
    /// A plugin registry's folder
    #[arg(long, value_name = "DIR", required_unless_present_any = ["oci", "oci_registry"])]
    registry: Option<PathBuf>,
    /// A folder of OCI image layouts, each named by its path under it
    #[arg(long, value_name = "DIR")]
    oci: Option<PathBuf>,
    /// A live OCI registry to crawl
    #[arg(long, value_name = "URL")]
    oci_registry: Option<String>,
    /// Crawl only this repository, and not the registry's catalogue; repeat it for several
    #[arg(long = "oci-repository", value_name = "NAME", requires = "oci_registry")]
    oci_repositories: Vec<String>,
    /// Log in to that registry as this user
    #[arg(long, value_name = "NAME", requires_all = ["oci_registry", "oci_password_env"])]
    oci_username: Option<String>,
    /// The environment variable that holds that user's password
    #[arg(long, value_name = "VAR", requires = "oci_username")]
    oci_password_env: Option<String>,
    /// Send the password to this origin too, where the registry's token service is
    #[arg(long = "oci-auth-origin", value_name = "URL", requires = "oci_username")]
    oci_auth_origins: Vec<String>,
}

impl Content {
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

    /// Whether some images would be in a live registry and others not.
    pub(crate) fn is_mixed(&self) -> bool {
        self.oci_registry.is_some() && (self.registry.is_some() || self.oci.is_some())
    }

    fn credentials(&self, registry: &Address) -> Result<Credentials, Diagnostic> {
        let (Some(username), Some(variable)) = (&self.oci_username, &self.oci_password_env) else {
            return Ok(Credentials::none());
        };
        let credentials =
            Credentials::basic(username, &secret("--oci-password-env", variable)?, registry)?;
        self.oci_auth_origins.iter().try_fold(credentials, |credentials, origin| {
            Ok(credentials.also_for(&web_address("--oci-auth-origin", origin)?))
        })
    }
}

/// The usual hint names the flags of a plugin registry.
fn with_login_hint(error: Diagnostic) -> Diagnostic {
    if error.code != "transport::unauthorized" {
        return error;
    }
    error.with_hint(
        "log in with --oci-username and --oci-password-env; a token service on another host \
         needs --oci-auth-origin",
    )
}
