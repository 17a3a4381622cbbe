//! A place to write to: a folder, or a prefix in an object store.

#[cfg(feature = "cloud")]
mod aws;
#[cfg(feature = "cloud")]
mod bucket;
#[cfg(feature = "cloud")]
mod connection;
mod folder;

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use plugindex_base::Limit;

#[cfg(feature = "cloud")]
pub(crate) use self::connection::Connection;
use crate::{Address, Client, Error, Turn};

/// Files under one folder or prefix, by name.
///
/// It knows no format. A registry's files are changed through `plugindex-registry`, which keeps
/// them consistent with each other.
#[derive(Debug, Clone)]
pub struct Store(Arc<dyn Backend>);

/// One state of a stored file, to make a write depend on.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Revision {
    etag: Option<String>,
    version: Option<String>,
}

/// A stored file, open for reading.
#[derive(Debug)]
#[non_exhaustive]
pub struct Object {
    /// Its content.
    pub file: File,
    /// The state that was read.
    pub revision: Revision,
}

/// When a write may happen.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Condition<'a> {
    /// Whatever is there.
    Always,
    /// Only if nothing is there.
    Absent,
    /// Only if the file is still as it was read.
    ///
    /// In a folder it is the writer's lock that keeps it so. Read the file once you have the writer.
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
    write: &'a dyn Fn(&mut dyn Write) -> io::Result<()>,
    content_type: &'static str,
    cache_control: &'static str,
}

impl<'a> Content<'a> {
    /// JSON that may change, and must be revalidated.
    pub fn json(write: &'a dyn Fn(&mut dyn Write) -> io::Result<()>) -> Self {
        Self { write, content_type: "application/json", cache_control: "no-cache" }
    }

    /// A gzip file that never changes.
    pub fn archive(write: &'a dyn Fn(&mut dyn Write) -> io::Result<()>) -> Self {
        Self {
            write,
            content_type: "application/gzip",
            cache_control: "max-age=31536000, immutable",
        }
    }
}

trait Backend: fmt::Debug + fmt::Display + Send + Sync {
    fn folder(&self) -> Option<&std::path::Path>;
    fn identity(&self) -> String;
    fn read(&self, name: &str, limit: Limit) -> Result<Option<Object>, Error>;
    /// Makes conditional writes dependable, with a lock if that is what it takes.
    fn prepare(&self) -> Result<Option<Turn>, Error>;
    fn put(
        &self,
        name: &str,
        content: Content<'_>,
        condition: Condition<'_>,
    ) -> Result<Option<Revision>, Error>;
    fn remove(&self, name: &str) -> Result<(), Error>;
}

impl Store {
    /// Opens a folder, a `file` URL, or with the `cloud` feature an `s3://`, `gs://` or `az://` URL.
    ///
    /// A cloud's credentials and endpoint come from its usual environment variables, or from an AWS profile.
    pub fn open(text: &str, client: &Client) -> Result<Self, Error> {
        let invalid = |reason: &str| Error::InvalidAddress {
            text: plugindex_base::text::redact(text).into_owned(),
            reason: reason.to_owned(),
        };
        match crate::address::scheme(text) {
            None | Some("file") => {
                Ok(Self::in_folder(text.parse::<Address>()?.path().unwrap_or_default(), client))
            }
            #[cfg(feature = "cloud")]
            Some("s3" | "gs" | "az") => Ok(Self(Arc::new(bucket::Bucket::open(text, client)?))),
            #[cfg(not(feature = "cloud"))]
            Some("s3" | "gs" | "az") => Err(invalid("this build lacks the `cloud` feature")),
            Some(_) => {
                Err(invalid("a place to write to is a folder, or an s3://, gs:// or az:// URL"))
            }
        }
    }

    /// A folder, which is created by the first write.
    pub fn in_folder(path: PathBuf, client: &Client) -> Self {
        Self(Arc::new(folder::Folder { path, client: client.clone() }))
    }

    /// The folder, if this is one.
    pub fn folder(&self) -> Option<&std::path::Path> {
        self.0.folder()
    }

    /// A text that is the same for the same store, however that was named.
    pub fn identity(&self) -> String {
        self.0.identity()
    }

    /// Opens a file, or gives nothing if there is none.
    pub fn read(&self, name: &str, limit: Limit) -> Result<Option<Object>, Error> {
        self.0.read(name, limit)
    }

    /// Starts writing. A folder is locked, and an object store is tested for conditional writes.
    pub fn writer(&self) -> Result<StoreWriter, Error> {
        Ok(StoreWriter { store: self.clone(), turn: self.0.prepare()? })
    }
}

impl Client {
    /// Fetches a file whose address is in a bucket.
    pub(crate) fn read_object(&self, address: &Address, limit: Limit) -> Result<File, Error> {
        if self.config().offline {
            return Err(Error::Offline { address: address.clone() });
        }
        // A store's URL may be that of a single file, whose name is then empty.
        let object = Store::open(address.url().as_str(), self)?.read("", limit)?;
        object.map(|object| object.file).ok_or_else(|| Error::NotFound { address: address.clone() })
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

/// The right to write to a [`Store`].
#[derive(Debug)]
pub struct StoreWriter {
    store: Store,
    turn: Option<Turn>,
}

impl StoreWriter {
    /// The store.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Whether every other writer is kept out, and not merely detected.
    pub fn is_exclusive(&self) -> bool {
        self.turn.is_some()
    }

    /// Writes a file atomically, and returns its revision, or nothing if the condition did not hold.
    pub fn put(
        &self,
        name: &str,
        content: Content<'_>,
        condition: Condition<'_>,
    ) -> Result<Option<Revision>, Error> {
        self.store.0.put(name, content, condition)
    }

    /// Removes a file, if it is there.
    pub fn remove(&self, name: &str) -> Result<(), Error> {
        self.store.0.remove(name)
    }

    /// Waits until everything written so far would survive a power cut.
    pub fn sync(&self) -> Result<(), Error> {
        Ok(self.store.folder().map_or(Ok(()), plugindex_internal::files::sync_folder)?)
    }
}
