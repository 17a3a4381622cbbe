use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use plugindex_internal::text::bare_token;
use reqwest::header::HeaderValue;
use url::{Origin, Url};

use crate::{Address, Error};

/// A token or a password. It cannot be displayed or serialised.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    /// Wraps a secret, without any line breaks or byte-order mark that a file or a shell left at its ends.
    pub fn new(secret: &str) -> Self {
        Self(secret.trim_matches(['\r', '\n', '\u{feff}']).to_owned())
    }

    /// Wraps a value exactly as it is.
    pub fn verbatim(value: &str) -> Self {
        Self(value.to_owned())
    }

    /// Reads an environment variable, which must be set and not empty.
    pub fn from_env(variable: &str) -> Result<Self, Error> {
        let value = std::env::var(variable).ok().filter(|value| !value.is_empty());
        value
            .map(|value| Self::new(&value))
            .ok_or_else(|| Error::MissingVariable { variable: variable.to_owned() })
    }

    /// The secret itself.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(****)")
    }
}

/// An `Authorization` header, and the origins that it may be sent to.
///
/// An origin is a scheme, a host and a port. It is checked for every request, including each redirect.
#[derive(Debug, Clone, Default)]
pub struct Credentials {
    /// Marked sensitive, so it is hidden from `Debug`.
    header: Option<HeaderValue>,
    origins: Vec<Origin>,
}

impl Credentials {
    /// No credentials.
    pub fn none() -> Self {
        Self::default()
    }

    /// A bearer token for the origin of `address`.
    pub fn bearer(token: &Secret, address: &Address) -> Result<Self, Error> {
        Self::new(&format!("Bearer {}", bare_token(&token.0)), address)
    }

    /// A user name and password for the origin of `address`.
    pub fn basic(username: &str, password: &Secret, address: &Address) -> Result<Self, Error> {
        Self::new(
            &format!("Basic {}", BASE64_STANDARD.encode(format!("{username}:{}", password.0))),
            address,
        )
    }

    /// Allows the credentials to be sent to the origin of `address` too.
    #[must_use]
    pub fn also_for(mut self, address: &Address) -> Self {
        self.origins.push(address.url().origin());
        self
    }

    /// Creates credentials from the value of an `Authorization` header, for the origin of `address`.
    fn new(header: &str, address: &Address) -> Result<Self, Error> {
        let mut header = HeaderValue::from_str(header).map_err(|_| Error::InvalidToken)?;
        header.set_sensitive(true);
        Ok(Self { header: Some(header), origins: Vec::new() }.also_for(address))
    }

    /// Returns the `Authorization` header to send to `url`, or `None` if there is none for its origin.
    pub(crate) fn header_for(&self, url: &Url) -> Option<&HeaderValue> {
        if self.origins.contains(&url.origin()) { self.header.as_ref() } else { None }
    }
}
