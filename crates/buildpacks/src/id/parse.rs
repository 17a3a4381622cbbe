//! Makes IDs and references from text, and checks that an ID can be written to an index.

use std::str::FromStr;

use plugindex_internal::text::is_windows_device;

use super::{Id, Reference};
use crate::Error;

impl Id {
    /// Creates an ID. Fails if a part has the wrong length or characters, or if its path would contain `..`.
    pub(crate) fn new(namespace: &str, name: &str) -> Result<Self, Error> {
        let id = Self { namespace: namespace.to_owned(), name: name.to_owned() };
        let is_part = |part: &str| {
            (1..=253).contains(&part.len())
                && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
        };
        if !is_part(namespace) || !is_part(name) {
            Err(id.invalid("a part is empty, is too long, or has other characters"))
        } else if id.path().split('/').any(|folder| folder == "..") {
            Err(id.invalid("its path would lead out of its folder"))
        } else {
            Ok(id)
        }
    }

    /// Parses the ID out of a path's file name, which is `namespace_name`. The folders are not checked.
    pub(crate) fn of_path(path: &str) -> Option<Self> {
        let (namespace, name) = path.rsplit('/').next()?.split_once('_')?;
        Self::new(namespace, name).ok()
    }

    /// Fails unless the specification allows the ID, and every major system can hold its path.
    pub(crate) fn require_writable(&self) -> Result<(), Error> {
        if !self.is_conformant() {
            Err(self.invalid("it has capitals"))
        } else if !self.path().split('/').all(is_portable_name) {
            Err(self.invalid("its path could not be checked out on every system"))
        } else {
            Ok(())
        }
    }

    /// Builds the error that says why this ID is invalid.
    fn invalid(&self, reason: &'static str) -> Error {
        Error::InvalidId { text: self.to_string(), reason }
    }
}

/// Whether Windows too can have a file or folder of this lowercase name.
fn is_portable_name(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default();
    !is_windows_device(stem) && !name.ends_with('.') && name.len() <= 255
}

impl FromStr for Id {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        // A second slash, a tag or a scheme: no ID has these, and nearly every image does.
        if text.matches('/').count() > 1 || text.contains(':') {
            return Err(Error::ImageForId { text: text.to_owned() });
        }
        let (namespace, name) = text
            .split_once('/')
            .ok_or_else(|| Error::InvalidId { text: text.to_owned(), reason: "it has no `/`" })?;
        Self::new(namespace, name)
    }
}

impl FromStr for Reference {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.strip_prefix("urn:cnb:registry:").unwrap_or(text);
        if text.contains("@sha256:") {
            return Err(Error::ImageForId { text: text.to_owned() });
        }
        let (id, version) = text.split_once('@').unwrap_or((text, "latest"));
        Ok(Self { id: id.parse()?, version: (version != "latest").then(|| version.to_owned()) })
    }
}
