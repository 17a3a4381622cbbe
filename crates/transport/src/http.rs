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
use crate::pace::Pace;
use crate::runtime::Network;
use crate::{Address, Client, Credentials, Error, Event};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// A server that asks for a longer pause is taken to be down.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// The method of a request that may change something.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verb {
    /// `POST`.
    Post,
    /// `DELETE`.
    Delete,
}

/// An answer of any status, read whole.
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
pub(crate) struct Outgoing<'a> {
    pub(crate) method: Method,
    pub(crate) address: &'a Address,
    pub(crate) credentials: &'a Credentials,
    pub(crate) headers: &'a [(&'a str, &'a str)],
    /// It is sent only to the resource that it came from.
    pub(crate) validator: Option<&'a Validator>,
    /// A request with a body may change something, so it is neither repeated nor redirected.
    pub(crate) body: Option<Bytes>,
}

impl<'a> Outgoing<'a> {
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

/// The body of an answer, as it arrives.
pub(crate) struct Body<'a> {
    client: &'a Client,
    network: &'a Network,
    address: &'a Address,
    response: reqwest::Response,
    chunk: Bytes,
    received: u64,
    total: Option<u64>,
    pace: Pace,
    /// Kept apart from the error that `read` returns, which passes through decoders and writers.
    failure: Option<String>,
}

impl Body<'_> {
    fn next_chunk(&mut self) -> Result<Option<Bytes>, String> {
        let start = Instant::now();
        let chunk = self.network.wait(within_timeout(self.client, self.response.chunk()));
        let Some(chunk) = chunk.map_err(|failure| failure.reason())? else { return Ok(None) };
        self.pace.count(chunk.len(), start.elapsed())?;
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

enum Failure {
    TimedOut,
    Http(reqwest::Error),
}

impl Failure {
    /// The innermost cause. The outer ones repeat the URL, query and all.
    fn reason(&self) -> String {
        let Self::Http(error) = self else { return "it timed out".to_owned() };
        let causes =
            std::iter::successors(std::error::Error::source(error), |&cause| cause.source());
        causes.last().map_or_else(|| "the request failed".to_owned(), ToString::to_string)
    }
}

/// A cancelled wait ends as if its time were up, and [`Client::exchange`] tells the two apart.
async fn within_timeout<T>(
    client: &Client,
    future: impl Future<Output = reqwest::Result<T>>,
) -> Result<T, Failure> {
    let (config, start, mut future) = (client.config(), Instant::now(), std::pin::pin!(future));
    while let Some(left) = config.timeout.checked_sub(start.elapsed())
        && config.cancellation.check().is_ok()
    {
        if let Ok(result) = tokio::time::timeout(left.min(CHECK_INTERVAL), &mut future).await {
            return result.map_err(Failure::Http);
        }
    }
    Err(Failure::TimedOut)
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
        self.read_whole(&Outgoing { headers, ..Outgoing::get(address, credentials) }, limit)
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
        let (headers, body) = (&[("content-type", "application/json")], Some(json.into()));
        let outgoing = Outgoing { method, headers, body, ..Outgoing::get(address, credentials) };
        self.read_whole(&outgoing, limit)
    }

    fn read_whole(&self, outgoing: &Outgoing<'_>, limit: Limit) -> Result<Response, Error> {
        self.exchange(outgoing, |head, body| {
            let mut bytes = Vec::new();
            self.copy_within(limit, outgoing.address, body, &mut bytes)?;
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
        let outgoing =
            Outgoing { method: Method::HEAD, headers, ..Outgoing::get(address, credentials) };
        self.exchange(&outgoing, |head, _| Ok(Response { head: head.clone(), body: Vec::new() }))
    }

    /// Requests `address` until `receive` has had a whole answer, or trying again is pointless.
    pub(crate) fn exchange<T>(
        &self,
        outgoing: &Outgoing<'_>,
        mut receive: impl FnMut(&Head, &mut Body<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let address = outgoing.address;
        if self.config().offline {
            return Err(Error::Offline { address: address.clone() });
        }
        let network = self.network()?;
        let (mut attempt, may_repeat) = (0, outgoing.body.is_none());
        loop {
            let mut pause = (FIRST_PAUSE * 3_u32.pow(attempt.min(5))).min(LONGEST_PAUSE);
            let result = self.follow(network, outgoing).and_then(|(head, response)| {
                if may_repeat && matches!(head.status, 408 | 429 | 500 | 502..=504) {
                    pause = head.retry_after().unwrap_or(pause);
                    return Err(Error::Status { address: head.address, status: head.status });
                }
                let total = head.length();
                let mut body = Body {
                    client: self,
                    network,
                    address,
                    response,
                    chunk: Bytes::new(),
                    received: 0,
                    total,
                    pace: Pace::new(self.config().timeout),
                    failure: None,
                };
                let result = receive(&head, &mut body);
                self.notify(Event::Finished(address));
                body.failure.map_or(result, |reason| {
                    Err(Error::CutOff { address: address.clone(), reason })
                })
            });
            self.config().cancellation.check()?;
            match result {
                Err(
                    error @ (Error::Network { .. }
                    | Error::CutOff { .. }
                    | Error::Status { status: 408 | 429 | 500 | 502..=504, .. }),
                ) if may_repeat && attempt < self.config().retries && pause <= LONGEST_PAUSE => {
                    self.notify(Event::Waiting(&format!("{error}; trying again")));
                    self.config().cancellation.sleep(pause)?;
                    attempt += 1;
                }
                result => return result,
            }
        }
    }

    fn follow(
        &self,
        network: &Network,
        outgoing: &Outgoing<'_>,
    ) -> Result<(Head, reqwest::Response), Error> {
        let Outgoing { method, address: start, credentials, headers, validator, body } = outgoing;
        let (mut address, mut redirects) = ((*start).clone(), Vec::new());
        loop {
            self.warn_if_exposed(&address);
            let authorization = credentials.header_for(address.url());
            let mut request = network.http.request(method.clone(), address.url().clone());
            let condition = validator.filter(|it| it.is_of(&address)).map(Validator::header);
            for (name, value) in headers.iter().copied().chain(condition) {
                request = request.header(name, value);
            }
            request = body.iter().fold(request, |request, body| request.body(body.clone()));
            request = authorization
                .into_iter()
                .fold(request, |request, value| request.header(AUTHORIZATION, value));
            let response = network
                .wait(async { within_timeout(self, request.send()).await })
                .map_err(|failure| {
                    let (address, reason) = (address.clone(), failure.reason());
                    if reason.contains("certificate") {
                        Error::Certificate { address, reason }
                    } else {
                        Error::Network { address, reason }
                    }
                })?;

            let (status, headers) = (response.status().as_u16(), response.headers().clone());
            let head = Head {
                status,
                address,
                redirects,
                headers,
                sent_credentials: authorization.is_some(),
            };
            if body.is_some() || !matches!(status, 301..=303 | 307 | 308) {
                return Ok((head, response));
            }
            self.check_limit(Limit::Redirects, head.redirects.len() as u64 + 1, start)?;
            address = redirect_target(&head)?;
            redirects = head.redirects;
            redirects.push(address.clone());
        }
    }

    /// Copies all that the reader gives, and fails as soon as that is past the limit.
    pub(crate) fn copy_within(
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

fn redirect_target(head: &Head) -> Result<Address, Error> {
    let refuse = |reason| Error::Redirect { address: head.address.clone(), reason };
    let location =
        head.headers.get("location").map(|location| String::from_utf8_lossy(location.as_bytes()));
    let target = location
        .and_then(|location| head.address.url().join(&location).ok())
        .ok_or_else(|| refuse("to nowhere"))?;
    match (head.address.url().scheme(), target.scheme()) {
        (_, "https") | ("http", "http") => target.try_into(),
        (_, "http") => Err(refuse("from https to plain http")),
        _ => Err(refuse("away from the web")),
    }
}
