//! One plugin registry: read it, trust it, publish to it, audit it and mirror it.
//!
//! A [`Registry`] reads from a folder or a URL. A [`Publisher`] writes to a folder or an object
//! store, in an order that leaves a working registry at every moment.
//!
//! ```
//! use plugindex_registry::{Publisher, Registry, Source};
//! use plugindex_signing::SecretKey;
//! use plugindex_transport::{Address, Client, Config, Store};
//!
//! let folder = tempfile::tempdir()?;
//! let client = Client::new(Config::default());
//! let now = std::time::SystemTime::now().try_into()?;
//! let key = SecretKey::generate()?;
//!
//! let store = Store::in_folder(folder.path().to_owned(), &client);
//! Publisher::new(store, &client, now).sign_with([key.clone()]).publish(&[])?;
//!
//! let source = Source::new(Address::from_path(folder.path())?).with_keys([key.public_key()]);
//! assert!(Registry::open(source, &client, now)?.index().is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod check;
mod error;
mod excerpts;
mod record;
mod registry;
mod signature;
mod source;
mod trust;
mod verification;
mod write;

pub use check::{Audit, AuditReport};
pub use error::Error;
pub use record::SIGNERS_FILE;
pub use registry::{Registry, check_manifest};
pub use signature::{Attestation, IndexDigest};
pub use source::{INDEX_FILE, Source};
pub use trust::Seen;
pub use write::{Mirrored, Published, Publisher, Release, Yanked};
