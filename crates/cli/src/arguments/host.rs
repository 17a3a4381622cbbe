//! The flags that name a running database.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::Database;
use plugindex_installer::{Installer, Target};
use plugindex_internal::text::shell_word;
use plugindex_transport::{Address, Client, Secret};

use super::web_address;
use crate::context::Context;

pub(super) const HOST_VARIABLE: &str = "INFLUXDB3_HOST_URL";
const DEFAULT_HOST: &str = "http://127.0.0.1:8181";

#[derive(Debug, Args)]
pub(crate) struct Host {
    /// The InfluxDB 3 server; its admin token is taken from INFLUXDB3_AUTH_TOKEN
    /// [default: INFLUXDB3_HOST_URL, or http://127.0.0.1:8181]
    #[arg(long, value_name = "URL")]
    host: Option<String>,
    /// In a cluster, the node to send queries to, if the node at --host only runs plugins
    #[arg(long, value_name = "URL")]
    query_host: Option<String>,
    /// Use the server and the settings under [targets.NAME] in plugins.toml
    #[arg(long, value_name = "NAME")]
    target: Option<String>,
}

impl Host {
    /// Connects to the server. Returns the installer, with the settings of any `--target`, and the connection.
    pub(crate) fn connect(
        &self,
        installer: Installer,
        context: &Context<'_>,
    ) -> Result<(Installer, Database), Diagnostic> {
        self.connect_within(Duration::ZERO, installer, context)
    }

    /// Like [`connect`](Self::connect), but waits up to `wait` for a server that is starting.
    ///
    /// It ignores `--offline`, which is about registries and packages: a database without internet can be deployed to.
    pub(crate) fn connect_within(
        &self,
        wait: Duration,
        installer: Installer,
        context: &Context<'_>,
    ) -> Result<(Installer, Database), Diagnostic> {
        let (installer, target) = match &self.target {
            Some(name) => installer.target(name)?,
            None => (installer, Target::default()),
        };
        let (host, query_host) = self.addresses(&target)?;
        context.output.own_flags().server = self.flags_to_repeat();
        let token = token_for(&target)?;
        let client = database_client(context).reconfigured(|config| config.offline = false);
        let start = Instant::now();
        let mut server = Database::connect_within(&host, token.as_ref(), &client, wait)
            .map_err(|error| naming_token_variable(error.diagnose(), &target))?;
        if let Some(query_host) = query_host {
            if !wait.is_zero() {
                let left = wait.saturating_sub(start.elapsed());
                Database::connect_within(&query_host, token.as_ref(), &client, left)?;
            }
            server = server.with_query_host(&query_host)?;
        }
        Ok((installer, server))
    }

    /// Returns the flags to append to a suggested command so that it reaches the same server.
    fn flags_to_repeat(&self) -> Vec<String> {
        let mut flags = Vec::new();
        for (flag, value) in
            [("--target", &self.target), ("--host", &self.host), ("--query-host", &self.query_host)]
        {
            if let Some(value) = value {
                flags.push(format!(" {flag} {}", shell_word(value)));
            }
        }
        flags
    }

    /// Returns the address of the server, and of the query node if there is one.
    ///
    /// Fails if a flag would override the target's host, since a target's settings must go to no other server.
    fn addresses(&self, target: &Target) -> Result<(Address, Option<Address>), Diagnostic> {
        if target.host.is_some() && (self.host.is_some() || self.query_host.is_some()) {
            let flag = if self.host.is_some() { "--host" } else { "--query-host" };
            let name = self.target.as_deref().unwrap_or_default();
            let message = format!(
                "{flag} cannot be used with the target {name}, which has a host of its own"
            );
            let hint = format!("leave out {flag}, or add another target for that server");
            return Err(Diagnostic::new("usage::invalid_value", message).with_hint(hint));
        }
        let host = match (&target.host, &self.host, std::env::var(HOST_VARIABLE)) {
            (Some(url), _, _) => web_address("the target's host", url)?,
            (None, Some(url), _) => web_address("--host", url)?,
            (None, None, Ok(url)) => web_address(HOST_VARIABLE, &url)?,
            (None, None, Err(_)) => web_address("--host", DEFAULT_HOST)?,
        };
        let query_host = match (&self.query_host, &target.query_host) {
            (Some(url), _) => Some(web_address("--query-host", url)?),
            (None, Some(url)) => Some(web_address("the target's query-host", url)?),
            (None, None) => None,
        };
        Ok((host, query_host))
    }
}

/// Returns the token in the variable that the target names, which must be set, or else any in `INFLUXDB3_AUTH_TOKEN`.
fn token_for(target: &Target) -> Result<Option<Secret>, Diagnostic> {
    let Some(variable) = &target.token_env else { return Ok(database_token()) };
    let hint = "set that variable to the server's admin token; the target's `token-env` in plugins.toml names it";
    let token =
        Secret::from_env(variable.as_str()).map_err(|error| error.diagnose().with_hint(hint))?;
    Ok(Some(token))
}

/// Makes the hint for a refused token name the target's own variable, if it has one.
fn naming_token_variable(error: Diagnostic, target: &Target) -> Diagnostic {
    match &target.token_env {
        Some(variable) if error.code == "host::unauthorized" => {
            error.with_hint(format!("put an admin token in {variable}"))
        }
        _ => error,
    }
}

/// Returns a client that also trusts the certificate authority in `INFLUXDB3_TLS_CA`, as `influxdb3` itself does.
pub(super) fn database_client(context: &Context<'_>) -> Client {
    let authority = std::env::var_os("INFLUXDB3_TLS_CA").filter(|path| !path.is_empty());
    context.client.reconfigured(|config| config.ca_files.extend(authority.map(PathBuf::from)))
}

/// Returns the token in `INFLUXDB3_AUTH_TOKEN`, or `None` if there is none.
pub(super) fn database_token() -> Option<Secret> {
    Secret::from_env("INFLUXDB3_AUTH_TOKEN").ok()
}
