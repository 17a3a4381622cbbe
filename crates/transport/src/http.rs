//! One HTTP exchange: redirects, credentials, time-outs and retries.

mod head;

use std::io::{self, Read};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use plugindex_base::Limit;
use reqwest::Method;
use reqwest::header::AUTHORIZATION;

pub(crate) use self::head::Head;
use crate::cancellation::CHECK_INTERVAL;
use crate::document::Validator;
use crate::runtime::Network;
use crate::speed::SpeedCheck;
use crate::{Address, Client, Credentials, Error, Event};

const FIRST_RETRY_DELAY: Duration = Duration::from_millis(100);
/// The longest wait before a retry. A server that asks for a longer one is taken to be down.
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);

/// The method of a request that may change something.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verb {
    /// `POST`.
    Post,
    /// `DELETE`.
    Delete,
}

/// A response of any status, with its whole body.
#[derive(Debug)]
pub struct Response {
    head: Head,
    body: Vec<u8>,
}

impl Response {
    /// The status code.
    pub fn status(&self) -> u16 {
        self.head.status
    }

    /// The first header of that name, if it is text.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.header(name)
    }

    /// Every header of that name that is text.
    pub fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        self.head.headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok())
    }

    /// Where the answer came from, after redirects.
    pub fn address(&self) -> &Address {
        &self.head.address
    }

    /// The bytes as they were sent.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// Fails unless the status is 200.
    pub fn success(self) -> Result<Self, Error> {
        self.head.require_success()?;
        Ok(self)
    }
}

/// A request, before any redirect.
pub(crate) struct Request<'a> {
    pub(crate) method: Method,
    pub(crate) address: &'a Address,
    pub(crate) credentials: &'a Credentials,
    pub(crate) headers: &'a [(&'a str, &'a str)],
    /// Makes the request conditional. It is sent only to the URL that it came from.
    pub(crate) validator: Option<&'a Validator>,
    /// A request with a body may change something, so it is neither retried nor redirected.
    pub(crate) body: Option<Bytes>,
}

impl<'a> Request<'a> {
    /// Returns a GET request with no further headers.
    pub(crate) fn get(address: &'a Address, credentials: &'a Credentials) -> Self {
        Self {
            method: Method::GET,
            address,
            credentials,
            headers: &[],
            validator: None,
            body: None,
        }
    }
}

/// The body of a response, read as it arrives. Reading reports progress, and fails if the server is too slow.
pub(crate) struct Body<'a> {
    client: &'a Client,
    network: &'a Network,
    address: &'a Address,
    response: reqwest::Response,
    chunk: Bytes,
    received: u64,
    total: Option<u64>,
    speed: SpeedCheck,
    /// Why the download failed. The error that `read` returns may be changed by decoders and writers on its way.
    failure: Option<String>,
}

impl Body<'_> {
    /// Waits for the next chunk. Returns `None` at the end of the body, and the reason if the download fails.
    fn next_chunk(&mut self) -> Result<Option<Bytes>, String> {
        let start = Instant::now();
        let chunk = self.network.wait(within_timeout(self.client, self.response.chunk()));
        let Some(chunk) = chunk.map_err(|failure| failure.reason())? else { return Ok(None) };
        self.speed.count(chunk.len(), start.elapsed())?;
        Ok(Some(chunk))
    }
}

impl Read for Body<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            match self.next_chunk() {
                Ok(Some(chunk)) => self.chunk = chunk,
                Ok(None) => return Ok(0),
                Err(reason) => {
                    self.failure = Some(reason);
                    return Err(io::ErrorKind::ConnectionAborted.into());
                }
            }
            self.received += self.chunk.len() as u64;
            self.client.notify(Event::Progress {
                address: self.address,
                received: self.received,
                total: self.total,
            });
        }
        let length = self.chunk.len().min(buffer.len());
        self.chunk.copy_to_slice(&mut buffer[..length]);
        Ok(length)
    }
}

/// Why a wait for the network gave no result.
enum NetworkFailure {
    TimedOut,
    Http(reqwest::Error),
}

impl NetworkFailure {
    /// Returns the message of the innermost cause. The outer ones repeat the URL, whose query may hold a secret.
    fn reason(&self) -> String {
        let Self::Http(error) = self else { return "it timed out".to_owned() };
        let causes =
            std::iter::successors(std::error::Error::source(error), |&cause| cause.source());
        causes.last().map_or_else(|| "the request failed".to_owned(), ToString::to_string)
    }
}

/// Awaits `future` for at most the client's timeout.
///
/// Cancellation also ends the wait with `TimedOut`, and [`Client::exchange`] tells the two apart.
async fn within_timeout<T>(
    client: &Client,
    future: impl Future<Output = reqwest::Result<T>>,
) -> Result<T, NetworkFailure> {
    let config = client.config();
    let start = Instant::now();
    let mut future = std::pin::pin!(future);
    while let Some(left) = config.timeout.checked_sub(start.elapsed())
        && config.cancellation.check().is_ok()
    {
        if let Ok(result) = tokio::time::timeout(left.min(CHECK_INTERVAL), &mut future).await {
            return result.map_err(NetworkFailure::Http);
        }
    }
    Err(NetworkFailure::TimedOut)
}

impl Client {
    /// Makes a GET request that bypasses the cache, and returns the answer whatever its status.
    pub fn get(
        &self,
        address: &Address,
        credentials: &Credentials,
        headers: &[(&str, &str)],
        limit: Limit,
    ) -> Result<Response, Error> {
        self.read_whole(&Request { headers, ..Request::get(address, credentials) }, limit)
    }

    /// Sends JSON once, and returns the answer whatever its status. It follows no redirect.
    pub fn send(
        &self,
        verb: Verb,
        address: &Address,
        credentials: &Credentials,
        json: Vec<u8>,
        limit: Limit,
    ) -> Result<Response, Error> {
        let method = match verb {
            Verb::Post => Method::POST,
            Verb::Delete => Method::DELETE,
        };
        let headers = &[("content-type", "application/json")];
        let body = Some(json.into());
        let request = Request { method, headers, body, ..Request::get(address, credentials) };
        self.read_whole(&request, limit)
    }

    /// Sends a request, and reads the whole response into memory.
    fn read_whole(&self, request: &Request<'_>, limit: Limit) -> Result<Response, Error> {
        self.exchange(request, |head, body| {
            let mut bytes = Vec::new();
            self.copy_limited(limit, request.address, body, &mut bytes)?;
            Ok(Response { head: head.clone(), body: bytes })
        })
    }

    /// Like [`get`](Self::get), but asks only for the headers.
    pub fn head(
        &self,
        address: &Address,
        credentials: &Credentials,
        headers: &[(&str, &str)],
    ) -> Result<Response, Error> {
        let request =
            Request { method: Method::HEAD, headers, ..Request::get(address, credentials) };
        self.exchange(&request, |head, _| Ok(Response { head: head.clone(), body: Vec::new() }))
    }

    /// Sends a request, and passes the response to `receive`.
    ///
    /// A request without a body is retried after a temporary failure, so `receive` may be called more than once.
    pub(crate) fn exchange<T>(
        &self,
        request: &Request<'_>,
        mut receive: impl FnMut(&Head, &mut Body<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let address = request.address;
        if self.config().offline {
            return Err(Error::Offline { address: address.clone() });
        }
        let network = self.network()?;
        let may_retry = request.body.is_none();
        let mut attempt = 0;
        loop {
            let mut delay = (FIRST_RETRY_DELAY * 3_u32.pow(attempt.min(5))).min(MAX_RETRY_DELAY);
            let result = self.follow_redirects(network, request).and_then(|(head, response)| {
                if may_retry && is_temporary_status(head.status) {
                    delay = head.retry_after().unwrap_or(delay);
                    return Err(Error::Status { address: head.address, status: head.status });
                }
                let mut body = Body {
                    client: self,
                    network,
                    address,
                    response,
                    chunk: Bytes::new(),
                    received: 0,
                    total: head.length(),
                    speed: SpeedCheck::new(self.config().timeout),
                    failure: None,
                };
                let result = receive(&head, &mut body);
                self.notify(Event::Finished(address));
                match body.failure {
                    Some(reason) => Err(Error::CutOff { address: address.clone(), reason }),
                    None => result,
                }
            });
            self.config().cancellation.check()?;
            let can_retry =
                may_retry && attempt < self.config().retries && delay <= MAX_RETRY_DELAY;
            match result {
                Err(error) if can_retry && is_temporary(&error) => {
                    self.notify(Event::Waiting(&format!("{error}; trying again")));
                    self.config().cancellation.sleep(delay)?;
                    attempt += 1;
                }
                result => return result,
            }
        }
    }

    /// Sends a request and follows its redirects. Returns the last response, whose body has not been read.
    ///
    /// A request with a body is never redirected: its 3xx response is returned.
    fn follow_redirects(
        &self,
        network: &Network,
        request: &Request<'_>,
    ) -> Result<(Head, reqwest::Response), Error> {
        let mut address = request.address.clone();
        let mut redirects = Vec::new();
        loop {
            let response = self.send_to(network, request, &address)?;
            let head = Head {
                status: response.status().as_u16(),
                headers: response.headers().clone(),
                sent_credentials: request.credentials.header_for(address.url()).is_some(),
                address,
                redirects,
            };
            if request.body.is_some() || !matches!(head.status, 301..=303 | 307 | 308) {
                return Ok((head, response));
            }
            self.check_limit(Limit::Redirects, head.redirects.len() as u64 + 1, request.address)?;
            address = redirect_target(&head)?;
            redirects = head.redirects;
            redirects.push(address.clone());
        }
    }

    /// Sends the request once, to `address`. Its validator and credentials go along only if they are for that address.
    fn send_to(
        &self,
        network: &Network,
        request: &Request<'_>,
        address: &Address,
    ) -> Result<reqwest::Response, Error> {
        self.warn_of_plain_http(address);
        let mut builder = network.http.request(request.method.clone(), address.url().clone());
        for &(name, value) in request.headers {
            builder = builder.header(name, value);
        }
        if let Some(validator) = request.validator
            && validator.applies_to(address)
        {
            let (name, value) = validator.header();
            builder = builder.header(name, value);
        }
        if let Some(body) = &request.body {
            builder = builder.body(body.clone());
        }
        if let Some(authorization) = request.credentials.header_for(address.url()) {
            builder = builder.header(AUTHORIZATION, authorization);
        }
        network.wait(async { within_timeout(self, builder.send()).await }).map_err(|failure| {
            let address = address.clone();
            let reason = failure.reason();
            if reason.contains("certificate") {
                Error::Certificate { address, reason }
            } else {
                Error::Network { address, reason }
            }
        })
    }

    /// Copies the reader to the writer, and returns the number of bytes. Fails as soon as that exceeds the limit.
    pub(crate) fn copy_limited(
        &self,
        limit: Limit,
        address: &Address,
        reader: impl Read,
        writer: &mut impl io::Write,
    ) -> Result<u64, Error> {
        let mut reader =
            io::BufReader::with_capacity(1 << 16, reader.take(self.limits().get(limit) + 1));
        let length = io::copy(&mut reader, writer)?;
        self.check_limit(limit, length, address)?;
        Ok(length)
    }
}

/// Whether a request that failed with this error may succeed if it is retried.
fn is_temporary(error: &Error) -> bool {
    match error {
        Error::Network { .. } | Error::CutOff { .. } => true,
        Error::Status { status, .. } => is_temporary_status(*status),
        _ => false,
    }
}

fn is_temporary_status(status: u16) -> bool {
    matches!(status, 408 | 429 | 500 | 502..=504)
}

/// Returns the address in a redirect's `Location`. Fails unless it is https, or http after http.
fn redirect_target(head: &Head) -> Result<Address, Error> {
    let refuse = |reason| Error::Redirect { address: head.address.clone(), reason };
    let location =
        head.headers.get("location").map(|location| String::from_utf8_lossy(location.as_bytes()));
    let target = location
        .and_then(|location| head.address.url().join(&location).ok())
        .ok_or_else(|| refuse("without a valid Location header"))?;
    match (head.address.url().scheme(), target.scheme()) {
        (_, "https") | ("http", "http") => target.try_into(),
        (_, "http") => Err(refuse("from https to plain http")),
        _ => Err(refuse("to a URL that is neither https nor http")),
    }
}
