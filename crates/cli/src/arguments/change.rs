//! The flags that `install`, `sync`, `update` and `remove` share.

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::DatabaseVersion;
use plugindex_installer::Installer;

use super::host::{HOST_VARIABLE, database_client, database_token};
use super::{PluginDir, web_address};
use crate::context::Context;
use crate::usage;

// The arguments of every command that changes a plugin directory.
#[derive(Debug, Args)]
pub(crate) struct ChangeOptions {
    #[command(flatten)]
    pub(crate) plugin_dir: PluginDir,
    #[command(flatten)]
    version_flags: DatabaseVersionFlags,
    /// Replace files that were edited by hand, and keep a backup of each as NAME.orig
    #[arg(long)]
    force: bool,
    /// Say what would happen, and change nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
}

impl ChangeOptions {
    /// Creates an installer that obeys these flags.
    ///
    /// The database's version comes from the flags, or else from `plugins.toml`, or else from `INFLUXDB3_HOST_URL`.
    pub(crate) fn installer(&self, context: &Context<'_>) -> Result<Installer, Diagnostic> {
        let installer = self.plugin_dir.installer_for(self.dry_run, context)?.force(self.force);
        let version = match self.version_flags.version(context)? {
            Some(version) => Some(version),
            None if installer.known_database_version()?.is_none() => {
                version_from_environment(context)
            }
            None => None,
        };
        Ok(installer.database_version(version))
    }
}

// The two ways to give the database's version.
#[derive(Debug, Args)]
struct DatabaseVersionFlags {
    /// Choose plugins that run on this version of InfluxDB 3, and save it in plugins.toml
    #[arg(long, value_name = "VERSION", conflicts_with = "host")]
    database_version: Option<String>,
    /// Like --database-version, but ask this server for it, with the token in INFLUXDB3_AUTH_TOKEN
    #[arg(long, value_name = "URL")]
    host: Option<String>,
}

impl DatabaseVersionFlags {
    /// Returns the version that `--database-version` gives or `--host` reports, or `None` without either flag.
    fn version(&self, context: &Context<'_>) -> Result<Option<DatabaseVersion>, Diagnostic> {
        match &self.host {
            Some(host) => ask_version(host, context).map(Some),
            None => usage::parse_optional(
                "usage::invalid_database_version",
                "--database-version",
                self.database_version.as_ref(),
            ),
        }
    }
}

/// Asks the server in `INFLUXDB3_HOST_URL` for its version. Returns `None` without that variable, or when offline.
///
/// The variable is often set before the server is up, so a failure is only a warning, and also gives `None`.
fn version_from_environment(context: &Context<'_>) -> Option<DatabaseVersion> {
    let host = std::env::var(HOST_VARIABLE).ok()?;
    if host.is_empty() || context.client.config().offline {
        return None;
    }
    match ask_version(&host, context) {
        Ok(version) => Some(version),
        Err(failure) => {
            context.client.warn(&failure);
            None
        }
    }
}

/// Asks the server at `host` which version of InfluxDB 3 it is.
fn ask_version(host: &str, context: &Context<'_>) -> Result<DatabaseVersion, Diagnostic> {
    let address = web_address("the database's host", host)?;
    Ok(plugindex_installer::database_version(
        &address,
        database_token().as_ref(),
        &database_client(context),
    )?)
}
