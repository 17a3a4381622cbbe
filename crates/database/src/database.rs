//! The connection to a server: sending requests, turning refusals into errors, and masking secrets in answers.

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

/// The database that every server has. It is used for requests that must name one, no matter which.
const INTERNAL_DATABASE: &str = "_internal";
/// How many bytes of a refusal's text are kept in an error.
const LONGEST_REASON: usize = 2000;
const FIRST_PAUSE: Duration = Duration::from_millis(100);

/// A running InfluxDB 3.
///
/// The [`Client`]'s time-out, cancellation and `offline` apply. Its retries apply to every request that
/// is safe to repeat.
#[derive(Debug, Clone)]
pub struct Database {
    host: Address,
    /// The cluster node that queries go to, if that is not `host`.
    query_host: Option<Address>,
    credentials: Credentials,
    client: Client,
    ping: Ping,
    /// The values to mask in the server's answers.
    secrets: Vec<Secret>,
    /// How this server wants a trigger's nodes written, cached once it is known.
    node_spec_form: Arc<OnceLock<NodeSpecForm>>,
    /// The path of the plugin directory. It is cached, because asking leaves an error in the server's own output.
    plugin_directory: Arc<OnceLock<String>>,
    /// A cached client with a long time-out, for the requests that block until a trigger's run ends.
    long_timeout_client: Arc<OnceLock<Client>>,
}

/// The server's answer to `/ping`.
#[derive(Debug, Clone)]
struct Ping {
    version: DatabaseVersion,
    capabilities: Capabilities,
    process_id: Option<String>,
    /// The server's time when it answered, and our monotonic time at that moment.
    clock: (SystemTime, Instant),
}

impl Database {
    /// Connects to a server by asking for its version, which also checks the token.
    pub fn connect(host: &Address, token: Option<&Secret>, client: &Client) -> Result<Self, Error> {
        let credentials = token.map(|token| Credentials::bearer(token, host)).transpose()?;
        let credentials = credentials.unwrap_or_default();
        let database = Self {
            host: host.clone(),
            query_host: None,
            ping: Ping::request(host, &credentials, client)?,
            credentials,
            client: client.clone(),
            secrets: Vec::new(),
            node_spec_form: Arc::default(),
            plugin_directory: Arc::default(),
            long_timeout_client: Arc::default(),
        };
        Ok(database.hiding(token.cloned()))
    }

    /// Like [`connect`](Self::connect), but retries for up to `wait` while the server does not answer.
    pub fn connect_within(
        host: &Address,
        token: Option<&Secret>,
        client: &Client,
        wait: Duration,
    ) -> Result<Self, Error> {
        let start = Instant::now();
        let without_retries = client.reconfigured(|config| config.retries = 0);
        let mut has_notified = false;
        while start.elapsed() < wait
            && Self::connect(host, token, &without_retries).is_err_and(|error| error.is_unclear())
        {
            if !has_notified {
                has_notified = true;
                client.notify(Event::Waiting(&format!("waiting for {host} to answer")));
            }
            client.config().cancellation.sleep(Duration::from_millis(250))?;
        }
        Self::connect(host, token, client)
    }

    /// Sends queries to another node of the same cluster, with the same token. Other requests still go to the host.
    pub fn with_query_host(mut self, query_host: &Address) -> Result<Self, Error> {
        self.credentials = self.credentials.also_for(query_host);
        Ping::request(query_host, &self.credentials, &self.client)?;
        self.query_host = (*query_host != self.host).then(|| query_host.clone());
        Ok(self)
    }

    /// The server's version.
    pub fn version(&self) -> &DatabaseVersion {
        &self.ping.version
    }

    /// What this version and edition of the server can do.
    pub fn capabilities(&self) -> &Capabilities {
        &self.ping.capabilities
    }

    /// The server's address.
    pub fn host(&self) -> &Address {
        &self.host
    }

    /// The address that queries go to.
    pub fn query_host(&self) -> &Address {
        self.query_host.as_ref().unwrap_or(&self.host)
    }

    /// The id that the server's process had when we connected, if it reports one. A restart changes it.
    pub fn process_id(&self) -> Option<&str> {
        self.ping.process_id.as_deref()
    }

    /// The current time by the server's clock, to within a second.
    pub fn now(&self) -> SystemTime {
        let (time, answered_at) = self.ping.clock;
        time + answered_at.elapsed()
    }

    /// Replaces these values by `****` wherever the server repeats them: in its log, and in its errors.
    ///
    /// A value of up to four characters is hidden only where it stands alone.
    #[must_use]
    pub fn hiding(mut self, secrets: impl IntoIterator<Item = Secret>) -> Self {
        self.secrets.extend(secrets);
        self
    }

    /// Replaces the [hidden](Self::hiding) values in a text by `****`. The result is for showing, not for parsing.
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

    /// Tells the observer of the error, and sleeps with exponential backoff. Fails if cancelled.
    fn pause_before_retry(&self, error: &Error, retries: u32) -> Result<(), Error> {
        self.client.notify(Event::Waiting(&format!("{error}; trying again")));
        Ok(self.client.config().cancellation.sleep(FIRST_PAUSE * 3_u32.pow(retries.min(4)))?)
    }

    /// How long a change made through the host may take to show in a query. It is zero without a query host.
    fn catalog_lag(&self) -> Duration {
        if self.query_host.is_some() { self.capabilities().catalog_delay } else { Duration::ZERO }
    }

    /// Returns a copy whose requests time out no sooner than after `time`.
    fn with_timeout_at_least(&self, time: Duration) -> Self {
        let client = self.client.reconfigured(|config| config.timeout = config.timeout.max(time));
        Self { client, ..self.clone() }
    }

    /// Sends a GET request, and fails unless it succeeds. `task` is as for [`send`](Self::send).
    fn get(&self, task: &str, address: &Address) -> Result<Response, Error> {
        let response = self.client.get(address, &self.credentials, &[], Limit::IndexSize);
        self.require_success(task, address, response)
    }

    /// Sends a request with a JSON body, and fails unless it succeeds.
    ///
    /// `task` is for the error, where it finishes the sentence "the database refused to".
    fn send(
        &self,
        task: &str,
        verb: Verb,
        address: &Address,
        body: &Value,
    ) -> Result<Response, Error> {
        let body = body.to_string().into_bytes();
        let response = self.client.send(verb, address, &self.credentials, body, Limit::IndexSize);
        self.require_success(task, address, response)
    }

    /// Sends a POST request to a route under the host's `/api/v3`. `task` is as for [`send`](Self::send).
    fn post(&self, task: &str, route: &str, body: &Value) -> Result<Response, Error> {
        self.send(task, Verb::Post, &api_address(&self.host, route, &[])?, body)
    }

    /// Returns the response if its status is 2xx. Any other becomes an error, with secrets masked in its reason.
    fn require_success(
        &self,
        task: &str,
        address: &Address,
        response: Result<Response, plugindex_transport::Error>,
    ) -> Result<Response, Error> {
        let is_query = address.url().as_str().starts_with(self.query_host().url().as_str());
        let host = if is_query { self.query_host() } else { &self.host };
        let response = require_reachable(host, response)?;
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
    /// Requests `/ping`. Fails if the token is refused, or if the answer has no version.
    fn request(host: &Address, credentials: &Credentials, client: &Client) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Body {
            version: DatabaseVersion,
            process_id: Option<String>,
        }

        let response = client.get(&host.child("ping"), credentials, &[], Limit::ManifestSize);
        let response = require_reachable(host, response)?;
        let Body { version, process_id } =
            match (response.status(), serde_json::from_slice(response.body())) {
                (200, Ok(body)) => body,
                // The server answers a malformed token with 400, not 401.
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
        Ok(Self {
            version,
            capabilities,
            process_id,
            clock: (server_time_of(&response), Instant::now()),
        })
    }
}

/// Returns the server's time when it answered, from the `Date` header, or our own time if there is none.
///
/// The header has only whole seconds, so our more precise time is used if it falls within that second.
fn server_time_of(response: &Response) -> SystemTime {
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

/// Turns a network failure into [`Error::Unreachable`], which names the host. A response of any status passes.
fn require_reachable(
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

/// Parses a response's JSON. An empty body counts as an empty list.
///
/// The error leaves out the parser's own message, since that may quote a secret argument.
fn parse<T: DeserializeOwned>(task: &str, response: &Response) -> Result<T, Error> {
    let body: &[u8] = if response.body().is_empty() { b"[]" } else { response.body() };
    serde_json::from_slice(body).map_err(|_| Error::unreadable(task))
}
