//! The interface that folders and buckets both implement, and the values that it reads and writes.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};

use plugindex_base::Limit;

use crate::{Error, Turn};

/// Identifies one version of a stored file, for a conditional write.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Revision {
    pub(super) etag: Option<String>,
    pub(super) version: Option<String>,
}

/// A stored file, open for reading.
#[derive(Debug)]
#[non_exhaustive]
pub struct Object {
    /// Its content.
    pub file: File,
    /// The version that was read.
    pub revision: Revision,
}

/// When a write may happen.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Condition<'a> {
    /// Write whether or not the file exists.
    Always,
    /// Only if the file does not exist.
    Absent,
    /// Only if the file is still as it was read.
    ///
    /// A folder does not check this, but relies on the writer's lock. So read the file after getting the writer.
    Unchanged(&'a Revision),
}

impl<'a> From<Option<&'a Revision>> for Condition<'a> {
    /// Only if the file, or its absence, is still as it was read.
    fn from(revision: Option<&'a Revision>) -> Self {
        revision.map_or(Self::Absent, Self::Unchanged)
    }
}

/// What to write, and how a CDN in front of the store should treat it.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "cloud"), allow(dead_code, reason = "a folder has no headers"))]
pub struct Content<'a> {
    pub(super) write: &'a dyn Fn(&mut dyn Write) -> io::Result<()>,
    pub(super) content_type: &'static str,
    pub(super) cache_control: &'static str,
}

impl<'a> Content<'a> {
    /// JSON that may change, and must be revalidated.
    pub fn json(write: &'a dyn Fn(&mut dyn Write) -> io::Result<()>) -> Self {
        Self { write, content_type: "application/json", cache_control: "no-cache" }
    }

    /// An archive, which `write` supplies already gzipped. Its headers let caches keep it for a year.
    pub fn archive(write: &'a dyn Fn(&mut dyn Write) -> io::Result<()>) -> Self {
        Self {
            write,
            content_type: "application/gzip",
            cache_control: "max-age=31536000, immutable",
        }
    }
}

/// A folder or a bucket. Most methods are documented on [`Store`](super::Store) and its writer.
pub(super) trait Backend: fmt::Debug + fmt::Display + Send + Sync {
    fn folder(&self) -> Option<&std::path::Path>;
    fn identity(&self) -> String;
    fn read(&self, name: &str, limit: Limit) -> Result<Option<Object>, Error>;
    /// Gets ready for conditional writes. A folder returns its lock, and a bucket is tested and returns `None`.
    fn prepare(&self) -> Result<Option<Turn>, Error>;
    fn put(
        &self,
        name: &str,
        content: Content<'_>,
        condition: Condition<'_>,
    ) -> Result<Option<Revision>, Error>;
    fn remove(&self, name: &str) -> Result<(), Error>;
}
