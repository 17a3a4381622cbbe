//! The connection: requests, refusals, and keeping secrets out of what is shown of the server's answers.

mod changes;
mod checks;
mod files;
mod logs;
mod placement;
mod rollout;
mod tables;

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use plugindex_base::Limit;
use plugindex_index_format::DatabaseVersion;
use plugindex_transport::{Address, Client, Credentials, Event, Response, Secret, Verb};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

pub use self::files::PluginDirectory;
pub use self::logs::LogTail;
pub use self::rollout::Rollout;
use crate::nodes::NodeSpecForm;
use crate::secrets::Masker;
use crate::{Capabilities, Error, Refusal};

/// Every server has this database, so it serves where any will do.
const INTERNAL: &str = "_internal";
const LONGEST_REASON: usize = 2000;
const FIRST_PAUSE: Duration = Duration::from_millis(100);

/// A running InfluxDB 3.
///
/// The [`Client`]'s time-out, cancellation and `offline` apply. Its retries apply to every request that
/// is safe to repeat.
#[derive(Debug, Clone)]
pub struct Database {
    host: Address,
    query_host: Option<Address>,
    credentials: Credentials,
    client: Client,
    ping: Ping,
    secrets: Vec<Secret>,
    node_spec_form: Arc<OnceLock<NodeSpecForm>>,
    /// Asking for it leaves an error in the server's own output, so it is asked for once.
    plugin_directory: Arc<OnceLock<String>>,
    /// A client with a long time-out, for the changes that wait for a run.
    patient_client: Arc<OnceLock<Client>>,
}

/// What a server says of itself.
#[derive(Debug, Clone)]
struct Ping {
    version: DatabaseVersion,
    capabilities: Capabilities,
    process_id: Option<String>,
    /// The time by the server's clock, and when by ours it said so.
    clock: (SystemTime, Instant),
}

impl Database {
    /// Asks a server for its version, which also tries the token.
    pub fn connect(host: &Address, token: Option<&Secret>, client: &Client) -> Result<Self, Error> {
        let credentials = token.map(|token| Credentials::bearer(token, host)).transpose()?;
        let credentials = credentials.unwrap_or_default();
        let database = Self {
            host: host.clone(),
            query_host: None,
            ping: Ping::of(host, &credentials, client)?,
            credentials,
            client: client.clone(),
            secrets: Vec::new(),
            node_spec_form: Arc::default(),
            plugin_directory: Arc::default(),
            patient_client: Arc::default(),
        };
        Ok(database.hiding(token.cloned()))
    }

    /// Like [`connect`](Self::connect), but it waits this long for a server that does not answer yet.
    pub fn connect_within(
        host: &Address,
        token: Option<&Secret>,
        client: &Client,
        wait: Duration,
    ) -> Result<Self, Error> {
        let (start, once) = (Instant::now(), client.reconfigured(|config| config.retries = 0));
        let mut has_told = false;
        while start.elapsed() < wait
            && Self::connect(host, token, &once).is_err_and(|it| it.is_unclear())
        {
            if !std::mem::replace(&mut has_told, true) {
                client.notify(Event::Waiting(&format!("waiting for {host} to answer")));
            }
            client.config().cancellation.sleep(Duration::from_millis(250))?;
        }
        Self::connect(host, token, client)
    }

    /// Sends queries to another node of the same cluster, with the same token. All else goes to the first.
    pub fn with_query_host(mut self, query_host: &Address) -> Result<Self, Error> {
        self.credentials = self.credentials.also_for(query_host);
        Ping::of(query_host, &self.credentials, &self.client)?;
        self.query_host = Some(query_host.clone()).filter(|address| *address != self.host);
        Ok(self)
    }

    /// Its version.
    pub fn version(&self) -> &DatabaseVersion {
        &self.ping.version
    }

    /// What it can do.
    pub fn capabilities(&self) -> &Capabilities {
        &self.ping.capabilities
    }

    /// Its address.
    pub fn host(&self) -> &Address {
        &self.host
    }

    /// The address that queries go to.
    pub fn query_host(&self) -> &Address {
        self.query_host.as_ref().unwrap_or(&self.host)
    }

    /// What told its process from every other when it was connected to. A restart changes it.
    pub fn process_id(&self) -> Option<&str> {
        self.ping.process_id.as_deref()
    }

    /// The time by its clock, to within a second.
    pub fn now(&self) -> SystemTime {
        let (time, told_at) = self.ping.clock;
        time + told_at.elapsed()
    }

    /// Replaces these values by `****` wherever the server repeats them: in its log, and in its errors.
    ///
    /// A value of up to four characters is hidden only where it stands alone.
    #[must_use]
    pub fn hiding(mut self, secrets: impl IntoIterator<Item = Secret>) -> Self {
        self.secrets.extend(secrets);
        self
    }

    /// Text from the server, without the [hidden](Self::hiding) values. It is for showing, and not for parsing.
    pub fn mask(&self, text: &str) -> String {
        Masker::new(&self.secrets).mask(text)
    }

    /// Repeats a request for as long as its answer is [unclear](Error::is_unclear), up to the client's retries.
    ///
    /// The request must be one that does no harm if it arrives twice.
    pub fn retrying<T>(&self, request: impl Fn() -> Result<T, Error>) -> Result<T, Error> {
        let mut retries = 0;
        loop {
            match request() {
                Err(error) if error.is_unclear() && retries < self.client.config().retries => {
                    self.pause_before_retry(&error, retries)?;
                    retries += 1;
                }
                result => return result,
            }
        }
    }

    fn pause_before_retry(&self, error: &Error, retries: u32) -> Result<(), Error> {
        self.client.notify(Event::Waiting(&format!("{error}; trying again")));
        Ok(self.client.config().cancellation.sleep(FIRST_PAUSE * 3_u32.pow(retries.min(4)))?)
    }

    /// How long a change through the host may take to show in a query.
    fn catalog_lag(&self) -> Duration {
        if self.query_host.is_some() { self.capabilities().catalog_delay } else { Duration::ZERO }
    }

    fn waiting_at_least(&self, time: Duration) -> Self {
        let client = self.client.reconfigured(|config| config.timeout = config.timeout.max(time));
        Self { client, ..self.clone() }
    }

    fn get(&self, task: &str, address: &Address) -> Result<Response, Error> {
        let response = self.client.get(address, &self.credentials, &[], Limit::IndexSize);
        self.accepted(task, address, response)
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
        let response = self.client.send(verb, address, &self.credentials, body, Limit::IndexSize);
        self.accepted(task, address, response)
    }

    fn post(&self, task: &str, route: &str, body: &Value) -> Result<Response, Error> {
        self.send(task, Verb::Post, &api_address(&self.host, route, &[])?, body)
    }

    /// Turns any answer but a success into an error.
    fn accepted(
        &self,
        task: &str,
        address: &Address,
        response: Result<Response, plugindex_transport::Error>,
    ) -> Result<Response, Error> {
        let is_query = address.url().as_str().starts_with(self.query_host().url().as_str());
        let host = if is_query { self.query_host() } else { &self.host };
        let response = reached(host, response)?;
        let status = match response.status() {
            200..300 => return Ok(response),
            status @ 401 => return Err(Error::Unauthorized { host: host.to_string(), status }),
            status => status,
        };
        let text = String::from_utf8_lossy(response.body());
        let json = serde_json::from_str::<Value>(&text).unwrap_or_default();
        let reason = json["error"].as_str().unwrap_or(&text).trim();
        let host = host.to_string();
        Err(match Refusal::of(status, reason) {
            Refusal::NotAQueryNode => {
                Error::NotAQueryNode { host, is_query_host: self.query_host.is_some() }
            }
            Refusal::NotAProcessNode => Error::NotAProcessNode { host },
            refusal => {
                let mut reason = self.mask(reason);
                reason.truncate(reason.floor_char_boundary(LONGEST_REASON));
                Error::Refused { task: task.to_owned(), status, reason, refusal }
            }
        })
    }
}

impl Ping {
    fn of(host: &Address, credentials: &Credentials, client: &Client) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Body {
            version: DatabaseVersion,
            process_id: Option<String>,
        }

        let response = client.get(&host.child("ping"), credentials, &[], Limit::ManifestSize);
        let response = reached(host, response)?;
        let Body { version, process_id } =
            match (response.status(), serde_json::from_slice(response.body())) {
                (200, Ok(body)) => body,
                // That is how it answers a token of the wrong form.
                (400, _) if String::from_utf8_lossy(response.body()).contains("Authorization") => {
                    return Err(Error::Unauthorized { host: host.to_string(), status: 400 });
                }
                (status @ (401 | 403), _) => {
                    return Err(Error::Unauthorized { host: host.to_string(), status });
                }
                _ => return Err(Error::NoVersion { host: host.to_string() }),
            };
        let capabilities = match response.header("x-influxdb-build") {
            Some(build) if build.eq_ignore_ascii_case("enterprise") => {
                Capabilities::of_enterprise(&version)
            }
            _ => Capabilities::of_core(&version),
        };
        Ok(Self { version, capabilities, process_id, clock: (time_of(&response), Instant::now()) })
    }
}

/// The server's time when it answered. Its header has whole seconds, so ours is taken if that agrees.
fn time_of(response: &Response) -> SystemTime {
    let ours = SystemTime::now();
    let header = response.header("date").map(chrono::DateTime::parse_from_rfc2822);
    match header.and_then(Result::ok).map(SystemTime::from) {
        Some(theirs) => ours.clamp(theirs, theirs + Duration::from_secs(1)),
        None => ours,
    }
}

/// The address of a route under `/api/v3`.
fn api_address(host: &Address, route: &str, query: &[(&str, &str)]) -> Result<Address, Error> {
    let path = ["api", "v3"].into_iter().chain(route.split('/'));
    let mut url = path.fold(host.clone(), |address, part| address.child(part)).url().clone();
    if !query.is_empty() {
        url.query_pairs_mut().extend_pairs(query);
    }
    Ok(url.try_into()?)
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
