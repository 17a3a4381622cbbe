//! The status and headers of a response, and the address that it came from.

use std::time::{Duration, SystemTime};

use reqwest::header::HeaderMap;

use crate::{Address, Error};

#[derive(Debug, Clone)]
pub(crate) struct Head {
    pub(crate) status: u16,
    /// The address that answered, after any redirects.
    pub(crate) address: Address,
    /// Each address that the request was redirected to, in order.
    pub(crate) redirects: Vec<Address>,
    pub(super) headers: HeaderMap,
    pub(super) sent_credentials: bool,
}

impl Head {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Returns the named header as a time, if it is a valid HTTP date.
    pub(crate) fn date(&self, name: &str) -> Option<SystemTime> {
        httpdate::parse_http_date(self.header(name)?).ok()
    }

    /// Returns the `Content-Length`.
    pub(crate) fn length(&self) -> Option<u64> {
        self.header("content-length")?.parse().ok()
    }

    /// Fails unless the status is 200.
    pub(crate) fn require_success(&self) -> Result<(), Error> {
        let (address, sent_credentials) = (self.address.clone(), self.sent_credentials);
        match self.status {
            200 => Ok(()),
            404 | 410 => Err(Error::NotFound { address }),
            status @ (401 | 403) => Err(Error::Unauthorized { address, status, sent_credentials }),
            status => Err(Error::Status { address, status }),
        }
    }

    /// Returns the wait that `Retry-After` asks for, whether it gives seconds or a date.
    pub(super) fn retry_after(&self) -> Option<Duration> {
        let until = || {
            self.date("retry-after")?
                .duration_since(self.date("date").unwrap_or_else(SystemTime::now))
                .ok()
        };
        self.header("retry-after")?.parse().ok().map(Duration::from_secs).or_else(until)
    }
}
