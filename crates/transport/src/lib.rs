//! Reads local files and URLs, with a cache and credentials, and writes to folders and object stores.
//!
//! Every call blocks. The network runs on a thread of the [`Client`]'s own, so a call is safe inside
//! an application's tokio runtime, where it belongs in `spawn_blocking` like any blocking call.
//!
//! ```
//! use plugindex_base::{Limit};
//! use plugindex_transport::{Address, Client, Config, Credentials};
//!
//! let folder = tempfile::tempdir()?;
//! std::fs::write(folder.path().join("index.json"), "{}")?;
//!
//! let client = Client::new(Config::default());
//! let address = Address::from_path(folder.path())?.child("index.json");
//! assert_eq!(client.document(&address, &Credentials::none(), Limit::IndexSize)?.bytes()?, b"{}");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod cache;
mod cancellation;
mod client;
mod credentials;
mod document;
mod download;
mod error;
mod http;
mod local;
mod runtime;
mod speed;
mod store;
mod tls;
mod turn;

pub use address::Address;
pub use cancellation::Cancellation;
pub use client::{Client, Config, Event};
pub use credentials::{Credentials, Secret};
pub use document::{Document, DocumentRequest};
pub use error::Error;
pub use http::{Response, Verb};
pub use local::read_file;
pub use store::{Condition, Content, Object, Revision, Store, StoreWriter};
pub use turn::Turn;
