use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_registry::Publisher;
use plugindex_signing::SecretKey;
use plugindex_transport::{Config, Store};

use super::{duration, secret_keys};
use crate::context::Context;
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Signing {
    /// Sign with the secret key in this file; repeat it to sign with several [default: the keys
    /// that PLUGINDEX_SIGN_KEY holds]
    #[arg(long = "sign-key", value_name = "FILE")]
    sign_keys: Vec<PathBuf>,
    /// Make the signature expire after this long, such as 30d, or never with 0 [default: as before]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    expires_in: Option<Duration>,
}

impl Signing {
    pub(crate) fn keys(&self) -> Result<Vec<SecretKey>, Diagnostic> {
        secret_keys(&self.sign_keys, "PLUGINDEX_SIGN_KEY")
    }

    pub(crate) fn publisher(
        &self,
        store: &str,
        context: &Context<'_>,
    ) -> Result<Publisher, Diagnostic> {
        let publisher =
            Publisher::new(Store::open(store, &context.client)?, &context.client, context.now);
        let memory = Config::user_state_dir().map(|folder| folder.join("signed"));
        Ok(publisher.sign_with(self.keys()?).expires_in(self.expires_in).remember_in(memory))
    }
}

// Where archives go, for the commands that write them.
#[derive(Debug, Args)]
pub(crate) struct Destination {
    /// Put the archives here, and not beside the index
    #[arg(long, value_name = "STORE")]
    pub(crate) artifacts: Option<String>,
    /// The URL that readers get the archives from [default: as it is, or a new folder's file URL]
    #[arg(long, value_name = "URL")]
    artifacts_url: Option<String>,
    /// The URL by which dependencies name the registry
    #[arg(long, value_name = "URL")]
    index_url: Option<String>,
    /// Check everything and say what would happen, but write nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
    #[command(flatten)]
    signing: Signing,
}

impl Destination {
    pub(crate) fn publisher(
        &self,
        store: &str,
        context: &Context<'_>,
    ) -> Result<Publisher, Diagnostic> {
        let artifacts_url = usage::parse_optional(
            "usage::invalid_artifacts_url",
            "--artifacts-url",
            self.artifacts_url.as_ref(),
        )?;
        let index_url =
            usage::parse_optional("usage::invalid_value", "--index-url", self.index_url.as_ref())?;
        let artifacts =
            self.artifacts.as_ref().map(|store| Store::open(store, &context.client)).transpose()?;
        Ok(self
            .signing
            .publisher(store, context)?
            .artifacts(artifacts)
            .artifacts_url(artifacts_url)
            .index_url(index_url)
            .dry_run(self.dry_run))
    }
}
