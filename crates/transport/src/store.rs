//! A place to write to: a folder, or a prefix in an object store.

#[cfg(feature = "cloud")]
mod aws;
mod backend;
#[cfg(feature = "cloud")]
mod bucket;
#[cfg(feature = "cloud")]
mod connect;
#[cfg(feature = "cloud")]
mod connection;
#[cfg(feature = "cloud")]
mod environment;
mod folder;

use std::fmt;
use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use plugindex_base::Limit;

use self::backend::Backend;
pub use self::backend::{Condition, Content, Object, Revision};
#[cfg(feature = "cloud")]
pub(crate) use self::connection::Connection;
use plugindex_base::Diagnostic;

use crate::address::parse::scheme;
use crate::{Address, Client, Error, Turn};

/// Files under one folder or prefix, by name.
///
/// It knows no format. A registry's files are changed through `plugindex-registry`, which keeps
/// them consistent with each other.
#[derive(Debug, Clone)]
pub struct Store(Arc<dyn Backend>);

impl Store {
    /// Opens a folder, a `file` URL, or with the `cloud` feature an `s3://`, `gs://` or `az://` URL.
    ///
    /// A cloud's credentials and endpoint come from its usual environment variables, or from an AWS profile.
    pub fn open(text: &str, client: &Client) -> Result<Self, Error> {
        let invalid = |reason: &str| Error::InvalidAddress {
            text: plugindex_base::text::redact(text).into_owned(),
            reason: reason.to_owned(),
        };
        let text = if scheme(text.trim()).is_some() { text.trim() } else { text };
        match scheme(text) {
            None | Some("file") => {
                if let Some(warning) = doubtful_folder_warning(text) {
                    client.warn(&warning);
                }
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

    /// Returns the store in a folder. The folder is created when writing starts.
    pub fn in_folder(path: PathBuf, client: &Client) -> Self {
        Self(Arc::new(folder::Folder { path, client: client.clone() }))
    }

    /// Returns the store's folder, or `None` for a bucket.
    pub fn folder(&self) -> Option<&std::path::Path> {
        self.0.folder()
    }

    /// Returns a string that identifies the store, however its path was spelled.
    pub fn identity(&self) -> String {
        self.0.identity()
    }

    /// Opens a file, or returns `None` if it does not exist.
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

/// A handle that writes to a [`Store`]. For a folder, it holds the lock until it is dropped.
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

    /// Whether a lock keeps other writers out. In a bucket, their writes are only detected, by a failed condition.
    pub fn is_exclusive(&self) -> bool {
        self.turn.is_some()
    }

    /// Writes a file atomically, and returns its new revision, or `None` if the condition did not hold.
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
        if let Some(folder) = self.store.folder() {
            plugindex_internal::files::sync_folder(folder)?;
        }
        Ok(())
    }
}

/// Returns a warning if a folder's path looks like a slip, which would otherwise create a folder of that name.
fn doubtful_folder_warning(path: &str) -> Option<Diagnostic> {
    let hint =
        if ["s3:", "gs:", "az:", "http:", "https:"].iter().any(|start| path.starts_with(start)) {
            "a URL has two slashes after its colon, as in s3://BUCKET/PREFIX"
        } else if path.starts_with("~/") {
            "the shell has not expanded the `~`: write $HOME"
        } else if path.ends_with('\r') {
            "it ends in a carriage return: save the script with Unix line endings"
        } else if path.ends_with("/index.json") {
            "name the folder that the index is in"
        } else {
            return None;
        };
    let message = format!("{path:?} is taken as the path of a folder");
    Some(Diagnostic::new("store::doubtful_location", message).with_hint(hint))
}
