use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::DatabaseVersion;
use plugindex_installer::{Installer, RegistryConfig};
use plugindex_internal::text::shell_word;
use plugindex_registry::Source;
use plugindex_signing::PublicKey;
use plugindex_transport::Address;

use super::host::{database_client, database_token};
use super::{public_key, web_address};

use crate::context::Context;
use crate::usage;

const PLUGIN_DIR_VARIABLE: &str = "INFLUXDB3_PLUGIN_DIR";
const PROJECT_VARIABLE: &str = "PLUGINDEX_PROJECT";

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
    /// The database's plugin directory [default: the current one, or with --project none]
    #[arg(long, global = true, value_name = "DIR", env = PLUGIN_DIR_VARIABLE, hide_env_values = true)]
    plugin_dir: Option<PathBuf>,
    /// The folder with plugins.toml, the locks and your own files [default: the plugin directory]
    #[arg(long, global = true, value_name = "DIR", env = PROJECT_VARIABLE, hide_env_values = true)]
    project: Option<PathBuf>,
    #[arg(skip)]
    has_warned: AtomicBool,
}

impl PluginDir {
    /// What a printed command needs at its end, to reach the same folders from the same shell.
    pub(crate) fn flags(&self) -> String {
        let default = self.project.is_none().then(|| PathBuf::from("."));
        let mut flags = String::new();
        for (flag, given, variable, default) in [
            ("--project", &self.project, PROJECT_VARIABLE, None),
            ("--plugin-dir", &self.plugin_dir, PLUGIN_DIR_VARIABLE, default),
        ] {
            let implied = std::env::var_os(variable).map(PathBuf::from).or(default);
            if let Some(given) =
                given.as_ref().filter(|it| !implied.is_some_and(|implied| is_same(it, &implied)))
            {
                flags += &format!(" {flag} {}", shell_word(&given.to_string_lossy()));
            }
        }
        flags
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
        let plugin_dir = self.plugin_dir.as_deref();
        if let Some(project) = &self.project {
            return Ok(Installer::for_project(project, plugin_dir, &client, context.now)?);
        }
        let (here, plugin_dir) = (Path::new("."), plugin_dir.unwrap_or(Path::new(".")));
        if here.join("plugins.toml").is_file()
            && !is_same(plugin_dir, here)
            && !self.has_warned.swap(true, Ordering::Relaxed)
        {
            let message = format!(
                "the plugins.toml in this folder is passed over for the one in {}",
                plugin_dir.display()
            );
            let hint = format!("to use it, pass `--project .`, or set {PROJECT_VARIABLE}");
            context.client.warn(&Diagnostic::new("project::passed_over", message).with_hint(hint));
        }
        Ok(Installer::new(plugin_dir, &client, context.now)?)
    }
}

fn is_same(one: &Path, other: &Path) -> bool {
    one == other || one.canonicalize().is_ok_and(|real| other.canonicalize().ok() == Some(real))
}

// The arguments of every command that changes a plugin directory.
#[derive(Debug, Args)]
pub(crate) struct Database {
    #[command(flatten)]
    pub(crate) plugin_dir: PluginDir,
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
