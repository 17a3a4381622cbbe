use std::borrow::Cow;

use plugindex_base::text;
use plugindex_internal::oci::is_pullable;
use serde::{Deserialize, Serialize};

use crate::{Error, Id};

/// One line of the index: one version of a buildpack.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// The namespace.
    pub ns: String,
    /// The name within it.
    pub name: String,
    /// The version in its `buildpack.toml`.
    pub version: String,
    /// Whether it was withdrawn.
    pub yanked: bool,
    /// Its image, by digest.
    pub addr: String,
}

impl Entry {
    /// An entry that is fit to be written.
    pub fn new(id: &Id, version: &str, addr: &str) -> Result<Self, Error> {
        id.require_writable()?;
        let invalid =
            |text: &str, expected| Err(Error::InvalidValue { text: text.to_owned(), expected });
        if !is_version(version) {
            return invalid(version, "a SemVer version, which clients need to order it");
        }
        if !is_image(addr) {
            return invalid(
                addr,
                "an image with a valid lowercase name, its whole digest and no tag, \
                 such as example.com/image@sha256:…",
            );
        }
        Ok(Self {
            ns: id.namespace().to_owned(),
            name: id.name().to_owned(),
            version: version.to_owned(),
            yanked: false,
            addr: addr.to_owned(),
        })
    }

    pub(crate) fn id(&self) -> Result<Id, Error> {
        Id::new(&self.ns, &self.name)
    }

    pub(crate) fn is_of(&self, id: &Id) -> bool {
        self.ns == id.namespace() && self.name == id.name()
    }

    pub(crate) fn is_pinned(&self) -> bool {
        digest(&self.addr).is_some()
    }

    /// serde would also take an array of the five values.
    fn parse(line: &str) -> Result<Self, String> {
        if !line.trim_start().starts_with('{') {
            return Err("it is not a JSON object".to_owned());
        }
        serde_json::from_str(line).map_err(|error| {
            plugindex_internal::messages::plain_in(&error.to_string(), line)
                .replace(" at line 1 ", " at ")
        })
    }
}

pub(crate) fn is_version(text: &str) -> bool {
    semver::Version::parse(text).is_ok()
}

/// Whether a client could pull it. Only a registry's host may have capitals.
pub(crate) fn is_image(addr: &str) -> bool {
    let name = addr.split('@').next().unwrap_or_default();
    let is_meant_as_host = |part: &str| part.contains(['.', ':']) || part == "localhost";
    let is_name = match name.split_once('/').filter(|(first, _)| is_meant_as_host(first)) {
        Some((host, path)) => has_valid_port(host) && is_pullable(path),
        None => is_pullable(name),
    };
    is_name && matches!(digest(addr), Some(("sha256", 64) | ("sha512", 128)))
}

fn has_valid_port(host: &str) -> bool {
    // An IPv6 address has colons of its own, in brackets.
    let after_address = host.rsplit(']').next().unwrap_or_default();
    after_address.split_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_ok())
}

/// The algorithm and the number of digits, if the address is `repository@digest` with no tag.
fn digest(addr: &str) -> Option<(&str, usize)> {
    let (repository, digest) = addr.split_once('@')?;
    let (algorithm, digits) = digest.split_once(':')?;
    // A colon before the last slash is a port.
    let has_tag = repository.rsplit('/').next()?.contains(':');
    let is_repository = repository.split('/').all(|part| !part.is_empty())
        && repository.chars().all(|c| c.is_ascii_alphanumeric() || "._-/:[]".contains(c));
    let is_digest = !algorithm.is_empty()
        && algorithm.chars().all(|c| c.is_ascii_alphanumeric())
        && !digits.is_empty()
        && digits.chars().all(|c| matches!(c, '0'..='9' | 'a'..='f'));
    (is_repository && !has_tag && is_digest).then_some((algorithm, digits.len()))
}

pub(crate) struct Line<'a> {
    /// Where it starts in the file.
    pub(crate) offset: usize,
    /// Without its ending.
    pub(crate) text: &'a str,
    pub(crate) entry: Result<Entry, String>,
}

pub(crate) fn lines(source: &str) -> impl Iterator<Item = Line<'_>> {
    source.split_inclusive('\n').scan(0, |next, line| {
        let (offset, text) =
            (std::mem::replace(next, *next + line.len()), line.trim_end_matches(['\r', '\n']));
        Some(Line { offset, text, entry: Entry::parse(text.trim_start_matches('\u{feff}')) })
    })
}

pub(crate) fn decode<'a>(path: &str, bytes: &'a [u8]) -> Result<Cow<'a, str>, Error> {
    text::decode(bytes).map_err(|source| Error::Encoding { path: path.to_owned(), source })
}
