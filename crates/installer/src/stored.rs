//! Reads and writes TOML and JSON files that carry a format version.

use std::path::Path;

use plugindex_base::{Limit, Limits, Location, text};
use plugindex_internal::messages;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Error;

/// The folder in a plugin directory that holds our own records.
pub(crate) const FOLDER: &str = ".plugindex";

/// The format version that our files are written in, unless their content needs a later one.
pub(crate) const FORMAT_VERSION: u32 = 1;

/// Reads just the `version` of a file, whose other keys may be of an unknown format.
#[derive(Deserialize)]
struct VersionOnly {
    version: Option<u32>,
}

/// A record with its format's version in front.
#[derive(Serialize)]
pub(crate) struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

impl<T: Serialize> Versioned<T> {
    /// Serializes `content` as a JSON object with the current format version added.
    pub(crate) fn json(content: T) -> std::io::Result<Vec<u8>> {
        Self::json_in(FORMAT_VERSION, content)
    }

    /// Like [`json`](Self::json), with this format version.
    pub(crate) fn json_in(version: u32, content: T) -> std::io::Result<Vec<u8>> {
        Ok(serde_json::to_vec(&Self { version, content })?)
    }
}

/// Reads and decodes a text file. Returns `None` if it does not exist.
pub(crate) fn read_text(path: &Path, limits: &Limits) -> Result<Option<String>, Error> {
    let decode = |bytes: Vec<u8>| match text::decode(&bytes) {
        Ok(text) => Ok(text.into_owned()),
        Err(source) => Err(Error::Encoding { path: path.to_owned(), source }),
    };
    plugindex_transport::read_file(path, Limit::ManifestSize, limits)?.map(decode).transpose()
}

/// Parses TOML. On failure, it reports merge markers or a version above `newest` in preference to the parse error.
///
/// On success, the caller must still pass the file's `version` to [`check_version`].
pub(crate) fn parse_toml<T: DeserializeOwned>(
    path: &Path,
    source: &str,
    newest: u32,
) -> Result<T, Error> {
    toml::from_str(source).or_else(|error| {
        require_no_merge_markers(path, source)?;
        let version = toml::from_str::<VersionOnly>(source).ok().and_then(|file| file.version);
        check_version(path, version, newest)?;
        // Only the text before the fault is shown, and no value: someone may have pasted a secret there.
        let location = error
            .span()
            .map(|span| Location::new(&source[..source.floor_char_boundary(span.start)], span));
        let reason = match error.message().split_once(", expected") {
            Some((_, expected)) if error.message().starts_with("invalid type") => {
                format!("expected{expected}")
            }
            _ => error.message().to_owned(),
        };
        let reason = messages::plain_at(&reason, source, error.span().map(|span| span.start));
        Err(Error::Malformed { path: path.to_owned(), reason, location })
    })
}

/// Fails if the text has the conflict markers of an unfinished merge.
pub(crate) fn require_no_merge_markers(path: &Path, source: &str) -> Result<(), Error> {
    match source.lines().position(plugindex_internal::text::is_merge_marker) {
        Some(index) => Err(Error::Unmerged { path: path.to_owned(), line: index + 1 }),
        None => Ok(()),
    }
}

/// Reads a JSON record in the current format version. Returns `None` if the file does not exist.
pub(crate) fn read_json<T: DeserializeOwned>(
    path: &Path,
    limits: &Limits,
) -> Result<Option<T>, Error> {
    read_json_up_to(path, FORMAT_VERSION, limits)
}

/// Reads a JSON record whose format version is at most `newest`. Returns `None` if the file does not exist.
pub(crate) fn read_json_up_to<T: DeserializeOwned>(
    path: &Path,
    newest: u32,
    limits: &Limits,
) -> Result<Option<T>, Error> {
    let Some(bytes) = plugindex_transport::read_file(path, Limit::IndexSize, limits)? else {
        return Ok(None);
    };
    let malformed = |error: serde_json::Error| Error::Malformed {
        path: path.to_owned(),
        reason: messages::plain(&error.to_string()),
        location: None,
    };
    let version = serde_json::from_slice::<VersionOnly>(&bytes).map_err(malformed)?.version;
    check_version(path, version, newest)?;
    serde_json::from_slice(&bytes).map(Some).map_err(malformed)
}

/// Parses a JSON record. Returns `None` if it is damaged, and fails if its format version is above `newest`.
pub(crate) fn parse_json<T: DeserializeOwned>(
    path: &Path,
    text: &str,
    newest: u32,
) -> Result<Option<T>, Error> {
    let version = serde_json::from_str::<VersionOnly>(text).ok().and_then(|file| file.version);
    check_version(path, version, newest)?;
    Ok(version.and_then(|_| serde_json::from_str(text).ok()))
}

/// Fails if a file's format version is above `newest`, the latest that this program understands.
pub(crate) fn check_version(path: &Path, version: Option<u32>, newest: u32) -> Result<(), Error> {
    match version {
        Some(version) if version > newest => {
            Err(Error::NewerFormat { path: path.to_owned(), version })
        }
        _ => Ok(()),
    }
}
