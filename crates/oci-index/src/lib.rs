//! The registry index protocol, by which Flatpak finds images in an OCI registry.
//!
//! [`Query`] and [`Answer`] are the protocol, and do no I/O. [`Layouts`] and [`Crawler`] gather
//! images to answer from, and [`query`] asks a server. [`Hosted`] holds what clients pull from a layout.
//!
//! ```
//! use plugindex_oci_index::Query;
//!
//! let query: Query = "tag=latest&label:org.flatpak.ref:exists=1&architecture=amd64".parse()?;
//! assert_eq!(query.to_string(), "architecture=amd64&label%3Aorg.flatpak.ref%3Aexists=1&tag=latest");
//! assert!(query.answer("/", []).results.is_empty());
//! # Ok::<(), plugindex_oci_index::Error>(())
//! ```

mod answer;
mod compose;
mod content;
mod describe;
mod digest;
mod error;
mod hosted;
mod io;
mod names;
mod query;

pub use answer::{Answer, Image, ImageList, Repository};
pub use content::{Blob, Manifest};
pub use digest::Digest;
pub use error::Error;
pub use hosted::{Hosted, Layer};
pub use io::{Crawler, Gap, Layouts, query};
pub use query::Query;
