//! The InfluxDB 3 plugin registry index, `index.json`, in schema 2.
//!
//! Every value here is valid by construction, so an [`Index`] always writes a valid file, and the
//! only change that it allows to a published [`Entry`] is a yank. Values keep their spelling, and
//! fields that this crate does not know survive a rewrite. It opens no file and reads no clock.
//!
//! ```
//! use plugindex_index_format::{Dependencies, Entry, Index, Metadata, Query, Trigger, Triggers};
//!
//! let metadata = Metadata::new(
//!     "downsampler".parse()?,
//!     "1.2.0".parse()?,
//!     "Keeps one point a minute.".parse()?,
//!     Triggers::new([Trigger::ScheduledCall])?,
//!     Dependencies::new(">=3.2.0".parse()?),
//! );
//! let hash = format!("sha256:{}", "0".repeat(64)).parse()?;
//!
//! let mut index = Index::new("https://plugins.example.com/artifacts".parse()?);
//! index.append(Entry::new(metadata, "2026-04-29T18:45:12Z".parse()?, hash))?;
//!
//! let index: Index = index.to_json().parse()?;
//! let hits = index.search(&Query::new().text("minute"));
//! assert_eq!(
//!     index.artifact_url(hits[0]).as_str(),
//!     "https://plugins.example.com/artifacts/downsampler-1.2.0.tar.gz",
//! );
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod dependencies;
mod entry;
mod field;
mod history;
mod index;
mod metadata;
mod problem;
mod read;
mod search;
mod unknown;
mod write;

pub use plugindex_base::text::DecodeError;
pub use plugindex_base::{Diagnose, Diagnostic, Limit, LimitExceeded, Limits, Location};

pub use dependencies::{Dependencies, PluginDependency};
pub use entry::Entry;
pub use field::{
    ArchiveHash, ArtifactsUrl, DatabaseVersion, Description, FieldError, IndexUrl, PluginName,
    PythonRequirement, SchemaVersion, Timestamp, Trigger, Triggers, Version, VersionReq, WebUrl,
};
pub use history::Rewrite;
pub use index::{AppendError, EntryNotFound, Index, YankOutcome};
pub use metadata::Metadata;
pub use problem::{ParseError, Problem, ProblemKind, ReadError};
pub use search::{HiddenReason, Lookup, Query};
