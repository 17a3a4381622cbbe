//! The flags that name a running database.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::Database as Server;
use plugindex_installer::{Installer, Target};
use plugindex_internal::text::list;
use plugindex_transport::{Address, Client, Secret};

use super::web_address;
use crate::context::Context;

const DEFAULT_HOST: &str = "http://127.0.0.1:8181";

#[derive(Debug, Args)]
pub(crate) struct Host {
    /// The database's server; its token is taken from INFLUXDB3_AUTH_TOKEN
    /// [default: INFLUXDB3_HOST_URL, or http://127.0.0.1:8181]
    #[arg(long, value_name = "URL")]
    host: Option<String>,
    /// A query node, if --host is a node of a cluster that only runs plugins
    #[arg(long, value_name = "URL")]
    query_host: Option<String>,
    /// Take the server, and what differs there, from this table under [targets] in plugins.toml
    #[arg(long, value_name = "NAME")]
    target: Option<String>,
}

impl Host {
    /// Connects to the server, and gives the installer the target's settings.
    pub(crate) fn connect(
        &self,
        installer: Installer,
        context: &Context<'_>,
    ) -> Result<(Installer, Server), Diagnostic> {
        self.connect_within(Duration::ZERO, installer, context)
    }

    /// The same, but it waits this long for a server that is starting.
    ///
    /// `--offline` is about registries and packages: a database without a network can still be deployed to.
    pub(crate) fn connect_within(
        &self,
        wait: Duration,
        installer: Installer,
        context: &Context<'_>,
    ) -> Result<(Installer, Server), Diagnostic> {
        let (installer, target) = match &self.target {
            Some(name) => installer.target(name)?,
            None => (installer, Target::default()),
        };
        let (host, query_host) = self.addresses(&target)?;
        let token = match &target.token_env {
            Some(variable) => Some(Secret::from_env(variable.as_str()).map_err(|error| {
                error.diagnose().with_hint(
                    "the target's `token-env` names it: set it to that server's admin token",
                )
            })?),
            None => database_token(),
        };
        let client = database_client(context).reconfigured(|config| config.offline = false);
        let start = Instant::now();
        let mut server = Server::connect_within(&host, token.as_ref(), &client, wait)?;
        if let Some(query_host) = query_host {
            if !wait.is_zero() {
                let left = wait.saturating_sub(start.elapsed());
                Server::connect_within(&query_host, token.as_ref(), &client, left)?;
            }
            server = server.with_query_host(&query_host)?;
        }
        Ok((installer, server))
    }

    /// A target's settings go to its own host and to no other.
    fn addresses(&self, target: &Target) -> Result<(Address, Option<Address>), Diagnostic> {
        if target.host.is_some() && (self.host.is_some() || self.query_host.is_some()) {
            let (flag, name) =
                (if self.host.is_some() { "--host" } else { "--query-host" }, list(&self.target));
            let message = format!(
                "{flag} cannot be used with the target {name}, which has a host of its own"
            );
            let hint = format!("leave out {flag}, or add another target for that server");
            return Err(Diagnostic::new("usage::invalid_value", message).with_hint(hint));
        }
        let ambient =
            std::env::var("INFLUXDB3_HOST_URL").unwrap_or_else(|_| DEFAULT_HOST.to_owned());
        let host = match &target.host {
            Some(url) => web_address("the target's host", url)?,
            None => web_address("--host", self.host.as_ref().unwrap_or(&ambient))?,
        };
        let query_host = match (&self.query_host, &target.query_host) {
            (Some(url), _) => Some(web_address("--query-host", url)?),
            (None, Some(url)) => Some(web_address("the target's query-host", url)?),
            (None, None) => None,
        };
        Ok((host, query_host))
    }
}

/// The client for a database. It also trusts the authority that the database's own client is told of.
pub(super) fn database_client(context: &Context<'_>) -> Client {
    let authority = std::env::var_os("INFLUXDB3_TLS_CA").filter(|path| !path.is_empty());
    context.client.reconfigured(|config| config.ca_files.extend(authority.map(PathBuf::from)))
}

pub(super) fn database_token() -> Option<Secret> {
    Secret::from_env("INFLUXDB3_AUTH_TOKEN").ok()
}
