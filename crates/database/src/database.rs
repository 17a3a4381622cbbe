//! The connection: requests, refusals, and keeping secrets out of what the server says.

mod apply;
mod files;
mod tables;

use std::time::Duration;

use plugindex_base::Limit;
use plugindex_index_format::DatabaseVersion;
use plugindex_transport::{Address, Client, Credentials, Response, Secret, Verb};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Error;

/// Every server has this database, so it serves where any will do.
const INTERNAL: &str = "_internal";
const LONGEST_REASON: usize = 2000;

/// A running InfluxDB 3.
///
/// The [`Client`]'s time-out, cancellation and `offline` apply.
#[derive(Debug, Clone)]
pub struct Database {
    host: Address,
    credentials: Credentials,
    client: Client,
    version: DatabaseVersion,
    secrets: Vec<Secret>,
}

impl Database {
    /// Asks a server for its version, which also tries the token.
    pub fn connect(host: &Address, token: Option<&Secret>, client: &Client) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Ping {
            version: DatabaseVersion,
        }

        let credentials = token.map(|token| Credentials::bearer(token, host)).transpose()?;
        let credentials = credentials.unwrap_or_default();
        let response = client.get(&host.child("ping"), &credentials, &[], Limit::ManifestSize);
        let response = reached(host, response)?;
        let version = match (response.status(), serde_json::from_slice::<Ping>(response.body())) {
            (200, Ok(ping)) => ping.version,
            (status @ (401 | 403), _) => {
                return Err(Error::Unauthorized { host: host.to_string(), status });
            }
            _ => return Err(Error::NoVersion { host: host.to_string() }),
        };
        let database = Self {
            host: host.clone(),
            credentials,
            client: client.clone(),
            version,
            secrets: Vec::new(),
        };
        Ok(database.hiding(token.cloned()))
    }

    /// Its version.
    pub fn version(&self) -> &DatabaseVersion {
        &self.version
    }

    /// Its address.
    pub fn host(&self) -> &Address {
        &self.host
    }

    /// Replaces these values by `****` wherever the server repeats them: in its log, and in its errors.
    #[must_use]
    pub fn hiding(mut self, secrets: impl IntoIterator<Item = Secret>) -> Self {
        self.secrets.extend(secrets.into_iter().filter(|secret| !secret.expose().is_empty()));
        // One may be part of another.
        self.secrets.sort_by_key(|secret| std::cmp::Reverse(secret.expose().len()));
        self
    }

    /// Text from the server, without the [hidden](Self::hiding) values.
    pub fn mask(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for secret in self.secrets.iter().map(Secret::expose) {
            // As it is, and as a plugin would print it in JSON, in a Python value or in a URL.
            let quoted = Value::from(secret).to_string();
            let in_python = secret.replace('\\', "\\\\").replace('\n', "\\n");
            let in_url: String = url::form_urlencoded::byte_serialize(secret.as_bytes()).collect();
            for spelling in [secret, &quoted[1..quoted.len() - 1], &in_python, &in_url] {
                text = text.replace(spelling, "****");
            }
        }
        text
    }

    fn waiting_at_least(&self, time: Duration) -> Self {
        let client = self.client.reconfigured(|config| config.timeout = config.timeout.max(time));
        Self { client, ..self.clone() }
    }

    fn address(&self, route: &str, query: &[(&str, &str)]) -> Result<Address, Error> {
        let path = ["api", "v3"].into_iter().chain(route.split('/'));
        let mut url =
            path.fold(self.host.clone(), |address, part| address.child(part)).url().clone();
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        Ok(url.try_into()?)
    }

    /// `task` finishes the sentence "the database refused to".
    fn send(
        &self,
        task: &str,
        verb: Verb,
        address: &Address,
        body: &Value,
    ) -> Result<Response, Error> {
        let body = body.to_string().into_bytes();
        self.accepted(
            task,
            self.client.send(verb, address, &self.credentials, body, Limit::IndexSize),
        )
    }

    fn post(&self, task: &str, route: &str, body: &Value) -> Result<Response, Error> {
        self.send(task, Verb::Post, &self.address(route, &[])?, body)
    }

    fn accepted(
        &self,
        task: &str,
        response: Result<Response, plugindex_transport::Error>,
    ) -> Result<Response, Error> {
        let response = reached(&self.host, response)?;
        match response.status() {
            200..300 => Ok(response),
            status @ 401 => Err(Error::Unauthorized { host: self.host.to_string(), status }),
            status => {
                let text = String::from_utf8_lossy(response.body());
                let json = serde_json::from_str::<Value>(&text).unwrap_or_default();
                let mut reason = self.mask(json["error"].as_str().unwrap_or(&text).trim());
                reason.truncate(reason.floor_char_boundary(LONGEST_REASON));
                Err(Error::Refused { task: task.to_owned(), status, reason })
            }
        }
    }
}

fn reached(
    host: &Address,
    response: Result<Response, plugindex_transport::Error>,
) -> Result<Response, Error> {
    response.map_err(|error| match error {
        source @ plugindex_transport::Error::Network { .. } => {
            Error::Unreachable { host: host.to_string(), source }
        }
        other => other.into(),
    })
}

/// The parser's own message is left out, since it may quote an argument.
fn parse<T: DeserializeOwned>(task: &str, response: &Response) -> Result<T, Error> {
    let body = Some(response.body()).filter(|body| !body.is_empty()).unwrap_or(b"[]");
    serde_json::from_slice(body).map_err(|_| Error::unreadable(task))
}
