//! Chooses one version of each plugin, across registries, or explains why none will do.
//!
//! It does no I/O: the caller loads the indexes.
//!
//! ```
//! use plugindex_index_format::{Index, IndexUrl};
//! use plugindex_resolver::{PluginId, Resolver};
//!
//! let url: IndexUrl = "https://plugins.example.com/index.json".parse()?;
//! let index = Index::new("https://plugins.example.com".parse()?);
//!
//! let error = Resolver::new()
//!     .registry(&url, &index)
//!     .require(PluginId::new(url.clone(), "notifier".parse()?), "^1".parse()?)
//!     .resolve()
//!     .unwrap_err();
//! assert!(error.to_string().contains("has no plugin named notifier"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod explain;
mod provider;
mod resolver;
mod solve;
mod version_set;

pub use error::Error;
pub use resolver::{PluginId, Resolver, Solution};
