//! The flags of the commands that write to a registry.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_registry::Publisher;
use plugindex_signing::SecretKey;
use plugindex_transport::{Config, Store};

use super::{load_secret_keys, parse_duration};
use crate::context::Context;
use crate::usage;

const KEY_VARIABLE: &str = "PLUGINDEX_SIGN_KEY";

// Which keys sign the index, and how long the signature lasts.
#[derive(Debug, Args)]
pub(crate) struct Signing {
    /// Sign with the secret key in this file; repeat it to sign with several [default: the keys
    /// that PLUGINDEX_SIGN_KEY holds]
    #[arg(long = "sign-key", value_name = "FILE")]
    sign_keys: Vec<PathBuf>,
    /// Make the signature expire after this long, such as 30d, or never with 0 [default: as long as
    /// the last signature lasted]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    expires_in: Option<Duration>,
}

impl Signing {
    /// Loads the keys from `--sign-key`, or else from `PLUGINDEX_SIGN_KEY`. There may be none.
    pub(crate) fn keys(&self) -> Result<Vec<SecretKey>, Diagnostic> {
        load_secret_keys(&self.sign_keys, KEY_VARIABLE)
    }

    /// Creates a publisher for the registry at `store` that signs with these keys.
    ///
    /// It records what it signs in the user's state folder, so that it notices an index that was rolled back.
    pub(crate) fn publisher(
        &self,
        store: &str,
        context: &Context<'_>,
    ) -> Result<Publisher, Diagnostic> {
        let publisher =
            Publisher::new(Store::open(store, &context.client)?, &context.client, context.now);
        let keys = self.keys()?;
        // A CI job gets an empty variable for a secret that it may not see.
        if keys.is_empty() && std::env::var_os(KEY_VARIABLE).is_some() {
            let message = format!("{KEY_VARIABLE} is empty, so nothing is signed");
            let hint = "put the secret key in it, or unset it";
            context.client.warn(&Diagnostic::new("signing::empty_key", message).with_hint(hint));
        }
        let record_folder = Config::user_state_dir().map(|folder| folder.join("signed"));
        Ok(publisher.sign_with(keys).expires_in(self.expires_in).remember_in(record_folder))
    }
}

// Where `publish` and `mirror` put archives, and how they sign.
#[derive(Debug, Args)]
pub(crate) struct Destination {
    /// Put the archives in this folder or bucket, and not beside the index
    #[arg(long, value_name = "STORE")]
    pub(crate) artifacts: Option<String>,
    /// The URL that the archives are downloaded from [default: the one in the index; for a new registry in a folder,
    /// that folder's file URL]
    #[arg(long, value_name = "URL")]
    artifacts_url: Option<String>,
    /// This registry's URL as plugins' dependencies write it, so that dependencies on it are recognised
    #[arg(long, value_name = "URL")]
    index_url: Option<String>,
    /// Check everything and say what would happen, but write nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
    #[command(flatten)]
    signing: Signing,
}

impl Destination {
    /// Creates a publisher for the registry at `store` that obeys all of these flags.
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
