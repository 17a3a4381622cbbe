//! Makes an address from a path, a URL or text, or says why that cannot be used.

use std::fmt;
use std::path::{Component, Path, PathBuf};
use std::str::FromStr;

use plugindex_base::text::redact;
use url::Url;

use super::{Address, BUCKET_SCHEMES};
use crate::Error;

impl Address {
    /// The address of a path, made absolute.
    pub fn from_path(path: &Path) -> Result<Self, Error> {
        let invalid = || Error::InvalidAddress {
            text: path.display().to_string(),
            reason: "it is not a usable path".to_owned(),
        };
        let absolute = std::path::absolute(path).map_err(|_| invalid())?;
        // A URL drops `..` with the part before it, which is wrong after a symbolic link.
        match resolve_first_parent_dir(&absolute) {
            Some(real) => Self::from_path(&real),
            None => Url::from_file_path(absolute).map(Self).map_err(|()| invalid()),
        }
    }

    /// Like `parse`, but with the `cloud` feature it also takes an `s3://`, `gs://` or `az://` URL,
    /// which is read with that cloud's credentials. Such a URL is a folder unless it ends in `.json`
    /// or `.json.gz`.
    pub fn readable(text: &str) -> Result<Self, Error> {
        if !cfg!(feature = "cloud")
            || !scheme(text).is_some_and(|scheme| BUCKET_SCHEMES.contains(&scheme))
        {
            return text.parse();
        }
        let address = Self(bucket_url(text)?);
        let path = address.0.path();
        Ok(if path.ends_with(".json") || path.ends_with(".json.gz") {
            address
        } else {
            address.child("")
        })
    }
}

impl TryFrom<Url> for Address {
    type Error = Error;

    fn try_from(mut url: Url) -> Result<Self, Error> {
        if !url.username().is_empty() || url.password().is_some() {
            return Err(Error::CredentialsInUrl {
                host: url.host_str().unwrap_or_default().to_owned(),
            });
        }
        url.set_fragment(None);
        let reason = match url.scheme() {
            "http" | "https" => return Ok(Self(url)),
            "file" if url.to_file_path().is_ok() => return Ok(Self(url)),
            "file" => "a file URL has three slashes and no host",
            _ => {
                "only https, http and file can be read; for an object store, use its HTTPS \
                 endpoint, or name it as a --mirror"
            }
        };
        Err(Error::InvalidAddress { text: url.into(), reason: reason.to_owned() })
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if scheme(text).is_none() {
            return Self::from_path(Path::new(text));
        }
        let invalid = |error: url::ParseError| Error::InvalidAddress {
            text: redact(text).into_owned(),
            reason: error.to_string(),
        };
        Url::parse(text).map_err(invalid)?.try_into()
    }
}

/// Resolves a path on disk up to its first `..`, and appends the rest. `None` if it has no `..`, or that fails.
fn resolve_first_parent_dir(path: &Path) -> Option<PathBuf> {
    let has_parent_dir =
        |prefix: &&Path| prefix.components().any(|part| part == Component::ParentDir);
    let prefix = path.ancestors().take_while(has_parent_dir).last()?;
    Some(prefix.canonicalize().ok()?.join(path.strip_prefix(prefix).ok()?))
}

/// Parses the URL of a bucket or of an object in one. Fails if it has credentials or a query.
pub(crate) fn bucket_url(text: &str) -> Result<Url, Error> {
    let invalid = |reason: &dyn fmt::Display| Error::InvalidAddress {
        text: redact(text.split('?').next().unwrap_or_default()).into_owned(),
        reason: reason.to_string(),
    };
    let url = Url::parse(text).map_err(|error| invalid(&error))?;
    if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
        return Err(invalid(&"credentials and options belong in the environment"));
    }
    Ok(url)
}

/// The scheme, if the text is a URL and not a path.
pub(crate) fn scheme(text: &str) -> Option<&str> {
    let (scheme, _) = text.split_once("://")?;
    (scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric() || c == '+'))
        .then_some(scheme)
}
