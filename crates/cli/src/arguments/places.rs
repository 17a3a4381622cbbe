use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::DatabaseVersion;
use plugindex_installer::{Installer, RegistryConfig};
use plugindex_registry::Source;
use plugindex_signing::PublicKey;
use plugindex_transport::{Address, Client, Secret};

use super::{public_key, web_address};

use crate::context::Context;
use crate::usage;

const PLUGIN_DIR_VARIABLE: &str = "INFLUXDB3_PLUGIN_DIR";

// How to get at a registry, and whose signature to require.
#[derive(Debug, Args)]
pub(crate) struct Access {
    /// Require a signature by the public key in this file; repeat it to accept any of several
    #[arg(long = "key", value_name = "PUBLIC_KEY_FILE")]
    keys: Vec<PathBuf>,
    /// Send the bearer token that this environment variable holds
    #[arg(long, value_name = "VAR", conflicts_with = "username")]
    token_env: Option<String>,
    /// Use basic authentication, as this user
    #[arg(long, value_name = "NAME", requires = "password_env")]
    username: Option<String>,
    /// The environment variable that holds that user's password
    #[arg(long, value_name = "VAR", requires = "username")]
    password_env: Option<String>,
    /// Send the credentials to this origin too, such as a separate host for the archives
    #[arg(long = "auth-origin", value_name = "URL")]
    auth_origins: Vec<String>,
}

impl Access {
    pub(crate) fn settings(&self, index: &str) -> Result<RegistryConfig, Diagnostic> {
        let mut settings = RegistryConfig::new(index_url(index)?);
        settings.keys = self.keys()?;
        settings.token_env.clone_from(&self.token_env);
        settings.username.clone_from(&self.username);
        settings.password_env.clone_from(&self.password_env);
        settings.auth_origins.clone_from(&self.auth_origins);
        settings
            .fault()
            .map_or(Ok(settings), |fault| Err(Diagnostic::new("usage::invalid_value", fault)))
    }

    pub(crate) fn keys(&self) -> Result<Vec<PublicKey>, Diagnostic> {
        self.keys.iter().map(|path| public_key(path)).collect()
    }

    pub(crate) fn source(&self, index: &str) -> Result<Source, Diagnostic> {
        Ok(self.settings(index)?.source(Path::new(""))?)
    }
}

/// An `INDEX` argument in a form that does not depend on the working directory.
pub(crate) fn index_url(index: &str) -> Result<String, Diagnostic> {
    Ok(Source::new(Address::readable(index)?).address().url().to_string())
}

#[derive(Debug, Args)]
pub(crate) struct PluginDir {
    /// The database's plugin directory
    #[arg(
        long,
        global = true,
        value_name = "DIR",
        env = PLUGIN_DIR_VARIABLE,
        hide_env_values = true,
        default_value = "."
    )]
    plugin_dir: PathBuf,
}

impl PluginDir {
    /// What a printed command needs at its end, to reach this directory from the same shell.
    pub(crate) fn flag_for(plugin_dir: &Path) -> String {
        let default = std::env::var_os(PLUGIN_DIR_VARIABLE).map_or(".".into(), PathBuf::from);
        if default.canonicalize().ok() == plugin_dir.canonicalize().ok() {
            return String::new();
        }
        format!(
            " --plugin-dir {}",
            plugindex_internal::text::shell_word(&plugin_dir.to_string_lossy())
        )
    }

    pub(crate) fn installer(&self, context: &Context<'_>) -> Result<Installer, Diagnostic> {
        self.installer_for(false, context)
    }

    /// A dry run leaves even the cache as it is.
    pub(crate) fn installer_for(
        &self,
        is_dry_run: bool,
        context: &Context<'_>,
    ) -> Result<Installer, Diagnostic> {
        let client = context.client.reconfigured(|config| config.read_only_cache = is_dry_run);
        Ok(Installer::new(&self.plugin_dir, &client, context.now)?)
    }
}

// A running database.
#[derive(Debug, Args)]
pub(crate) struct Host {
    /// The database's server; its token is taken from INFLUXDB3_AUTH_TOKEN
    #[arg(
        long,
        value_name = "URL",
        env = "INFLUXDB3_HOST_URL",
        hide_env_values = true,
        default_value = "http://127.0.0.1:8181"
    )]
    host: String,
    /// A query node, if --host is a node of a cluster that only runs plugins
    #[arg(long, value_name = "URL")]
    query_host: Option<String>,
}

impl Host {
    /// `--offline` is about registries and packages: a database without a network can still be deployed to.
    pub(crate) fn connect(
        &self,
        context: &Context<'_>,
    ) -> Result<plugindex_database::Database, Diagnostic> {
        let client = database_client(context).reconfigured(|config| config.offline = false);
        let host = web_address("--host", &self.host)?;
        let query_host = self.query_host.as_ref().map(|url| web_address("--query-host", url));
        let query_host = query_host.transpose()?;
        let database =
            plugindex_database::Database::connect(&host, database_token().as_ref(), &client)?;
        match query_host {
            Some(query_host) => Ok(database.with_query_host(&query_host)?),
            None => Ok(database),
        }
    }
}

/// The client for a database. It also trusts the authority that the database's own client is told of.
fn database_client(context: &Context<'_>) -> Client {
    let authority = std::env::var_os("INFLUXDB3_TLS_CA").filter(|path| !path.is_empty());
    context.client.reconfigured(|config| config.ca_files.extend(authority.map(PathBuf::from)))
}

fn database_token() -> Option<Secret> {
    Secret::from_env("INFLUXDB3_AUTH_TOKEN").ok()
}

// The arguments of every command that changes a plugin directory.
#[derive(Debug, Args)]
pub(crate) struct Database {
    #[command(flatten)]
    plugin_dir: PluginDir,
    #[command(flatten)]
    choice: DatabaseChoice,
    /// Replace files that were edited by hand, and keep each as NAME.orig
    #[arg(long)]
    force: bool,
    /// Say what would happen, and change nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
}

impl Database {
    pub(crate) fn installer(&self, context: &Context<'_>) -> Result<Installer, Diagnostic> {
        let installer = self.plugin_dir.installer_for(self.dry_run, context)?.force(self.force);
        let version = match self.choice.version(context)? {
            Some(version) => Some(version),
            None if installer.known_database_version()?.is_none() => {
                DatabaseChoice::ambient_version(context)
            }
            None => None,
        };
        Ok(installer.database_version(version))
    }
}

#[derive(Debug, Args)]
struct DatabaseChoice {
    /// Choose plugins for this version of InfluxDB 3, and remember it
    #[arg(long, value_name = "VERSION", conflicts_with = "host")]
    database_version: Option<String>,
    /// Ask this server for its version, with the token in INFLUXDB3_AUTH_TOKEN, and remember it
    #[arg(long, value_name = "URL")]
    host: Option<String>,
}

impl DatabaseChoice {
    fn version(&self, context: &Context<'_>) -> Result<Option<DatabaseVersion>, Diagnostic> {
        match &self.host {
            Some(host) => ping(host, context).map(Some),
            None => usage::parse_optional(
                "usage::invalid_database_version",
                "--database-version",
                self.database_version.as_ref(),
            ),
        }
    }

    /// The variable is often set where the server is not up yet, so a failure is only a warning.
    fn ambient_version(context: &Context<'_>) -> Option<DatabaseVersion> {
        let host = std::env::var("INFLUXDB3_HOST_URL")
            .ok()
            .filter(|host| !host.is_empty() && !context.client.config().offline)?;
        ping(&host, context).map_err(|failure| context.client.warn(&failure)).ok()
    }
}

fn ping(host: &str, context: &Context<'_>) -> Result<DatabaseVersion, Diagnostic> {
    let address = web_address("the database's host", host)?;
    Ok(plugindex_installer::database_version(
        &address,
        database_token().as_ref(),
        &database_client(context),
    )?)
}
