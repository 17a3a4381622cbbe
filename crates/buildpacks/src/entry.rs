//! Entries, and the parsing of a file into lines of them.

use std::borrow::Cow;
use std::ops::Range;

use plugindex_base::text;
use serde::{Deserialize, Serialize};

use crate::address::is_pullable_by_digest;
use crate::{Error, Id};

/// One line of the index: one version of a buildpack.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// The namespace.
    pub ns: String,
    /// The buildpack's name within the namespace.
    pub name: String,
    /// The version in its `buildpack.toml`.
    pub version: String,
    /// Whether it was withdrawn.
    pub yanked: bool,
    /// The address of its image, pinned by digest.
    pub addr: String,
}

impl Entry {
    /// Creates an entry that may be written to an index. Fails if the ID, the version or the address is invalid.
    pub fn new(id: &Id, version: &str, addr: &str) -> Result<Self, Error> {
        id.require_writable()?;
        let invalid =
            |text: &str, expected| Err(Error::InvalidValue { text: text.to_owned(), expected });
        if !is_semver(version) {
            return invalid(version, "a SemVer version, such as 1.2.3");
        }
        if !is_pullable_by_digest(addr) {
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

    /// Parses `ns` and `name` as an ID.
    pub(crate) fn id(&self) -> Result<Id, Error> {
        Id::new(&self.ns, &self.name)
    }

    /// Whether this is a version of the buildpack `id`. Case matters.
    pub(crate) fn belongs_to(&self, id: &Id) -> bool {
        self.ns == id.namespace() && self.name == id.name()
    }

    /// Parses one line of JSON, or returns what is wrong with it.
    fn parse(line: &str) -> Result<Self, String> {
        // serde would also take an array of the five values.
        if !line.trim_start().starts_with('{') {
            return Err("it is not a JSON object".to_owned());
        }
        serde_json::from_str(line).map_err(|error| {
            plugindex_internal::messages::plain_in(&error.to_string(), line)
                .replace(" at line 1 ", " at ")
        })
    }
}

pub(crate) fn is_semver(text: &str) -> bool {
    semver::Version::parse(text).is_ok()
}

/// One line of a buildpack's file.
pub(crate) struct Line<'a> {
    /// The byte at which it starts in the file.
    pub(crate) offset: usize,
    /// Its text, without the line ending.
    pub(crate) text: &'a str,
    /// Its entry, or why it does not parse as one.
    pub(crate) entry: Result<Entry, String>,
}

impl Line<'_> {
    /// Returns the bytes of the file that hold `text`.
    pub(crate) fn span(&self) -> Range<usize> {
        self.offset..self.offset + self.text.len()
    }
}

/// Splits a file into lines, and parses each. Blank and malformed lines are included.
pub(crate) fn lines(source: &str) -> impl Iterator<Item = Line<'_>> {
    let mut next_offset = 0;
    source.split_inclusive('\n').map(move |line| {
        let offset = next_offset;
        next_offset += line.len();
        let text = line.trim_end_matches(['\r', '\n']);
        Line { offset, text, entry: Entry::parse(text.trim_start_matches('\u{feff}')) }
    })
}

/// Decodes a file as UTF-8 or UTF-16. `path` names the file in the error.
pub(crate) fn decode<'a>(path: &str, bytes: &'a [u8]) -> Result<Cow<'a, str>, Error> {
    text::decode(bytes).map_err(|source| Error::Encoding { path: path.to_owned(), source })
}
