//! The three kinds of URL in an index: of a web page, of the archives, and of a registry.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use url::Url;

use super::{Fault, FieldError};

/// An `http` or `https` URL for people to visit, kept as it was written.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct WebUrl(Arc<str>);

impl WebUrl {
    /// The URL as it was written.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The URL in the normal form that a browser would give it, such as with its host in lowercase.
    pub fn normalised(&self) -> String {
        Url::parse(&self.0).map_or_else(|_| self.0.to_string(), String::from)
    }
}

impl FromStr for WebUrl {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        if !is_plainly_valid(text) {
            let url = parse(text)?;
            if !matches!(url.scheme(), "http" | "https") {
                return Err(Fault::WebScheme(url.scheme().to_owned()).with_value(text));
            }
        }
        Ok(Self(text.into()))
    }
}

/// Whether the text is an `https` URL whose host is plain lowercase words, with no port.
///
/// Such a URL is always valid, because only a host or a port can make a web URL invalid. This is a fast
/// path: `false` only means that the full parser must decide.
fn is_plainly_valid(text: &str) -> bool {
    let Some(rest) = text.strip_prefix("https://") else { return false };
    let host = rest.as_bytes().split(|&byte| byte == b'/').next().unwrap_or_default();
    let is_plain_label = |label: &[u8]| {
        label.first().is_some_and(u8::is_ascii_lowercase)
            && !label.starts_with(b"xn--")
            && label.iter().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
    };
    host.split(|&byte| byte == b'.').all(is_plain_label)
}

impl_text_traits!(WebUrl);

/// The base URL of a registry's archives: `https`, `http` or `file`, kept as it was written.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ArtifactsUrl(Arc<(Box<str>, Url)>);

impl ArtifactsUrl {
    /// The URL as it was written.
    pub fn as_str(&self) -> &str {
        &self.0.0
    }

    /// The URL of a file directly under this one.
    pub(crate) fn join(&self, file_name: &str) -> Url {
        let mut url = self.0.1.clone();
        url.set_path(&format!("{}/{file_name}", url.path().trim_end_matches('/')));
        url
    }
}

impl FromStr for ArtifactsUrl {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        parse_registry_url(text).map(Self)
    }
}

impl_text_traits!(ArtifactsUrl);

/// The URL of a registry's `index.json`, which is that registry's identity.
///
/// It keeps its spelling, but compares, sorts and hashes as a parsed URL.
#[derive(Debug, Clone)]
pub struct IndexUrl(Arc<(Box<str>, Url)>);

impl IndexUrl {
    /// The URL as it was written.
    pub fn as_str(&self) -> &str {
        &self.0.0
    }

    /// The parsed URL.
    pub fn as_url(&self) -> &Url {
        &self.0.1
    }
}

impl FromStr for IndexUrl {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        parse_registry_url(text).map(Self)
    }
}

impl PartialEq for IndexUrl {
    fn eq(&self, other: &Self) -> bool {
        self.as_url() == other.as_url()
    }
}

impl Eq for IndexUrl {}

impl Ord for IndexUrl {
    fn cmp(&self, other: &Self) -> Ordering {
        self.as_url().cmp(other.as_url())
    }
}

impl PartialOrd for IndexUrl {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for IndexUrl {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_url().hash(state);
    }
}

impl_text_traits!(IndexUrl);

/// Parses an absolute URL of any scheme.
fn parse(text: &str) -> Result<Url, FieldError> {
    Url::parse(text).map_err(|error| Fault::Url(error).with_value(text))
}

/// Parses an `https`, `http` or `file` URL that has no credentials. Returns it as written, and as parsed.
fn parse_registry_url(text: &str) -> Result<Arc<(Box<str>, Url)>, FieldError> {
    let url = parse(text)?;
    if !matches!(url.scheme(), "https" | "http" | "file") {
        return Err(Fault::RegistryScheme(url.scheme().to_owned()).with_value(text));
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err(Fault::UrlCredentials.with_value(text));
    }
    Ok(Arc::new((text.into(), url)))
}
