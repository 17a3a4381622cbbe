//! The Buildpack Registry index: a git repository with one file of JSON lines for each buildpack.
//!
//! [`Id`], [`Entry`] and [`Versions`] are the format, and do no I/O. [`Index`] reads and writes a
//! folder or a repository. Writing is strict; reading tolerates the faults in the public index.
//!
//! ```
//! use plugindex_buildpacks::{Reference, Versions};
//!
//! let reference: Reference = "urn:cnb:registry:example/java@latest".parse()?;
//! assert_eq!(reference.id.path(), "ja/va/example_java");
//!
//! let file = br#"{"ns":"example","name":"java","version":"0.9.0","yanked":false,"addr":"r.example/java@sha256:aa"}
//! {"ns":"example","name":"java","version":"0.10.0","yanked":true,"addr":"r.example/java@sha256:bb"}"#;
//! assert_eq!(Versions::parse(&reference.id, file)?.resolve(None)?.version, "0.9.0");
//! # Ok::<(), plugindex_buildpacks::Error>(())
//! ```

mod address;
mod check;
mod edit;
mod entry;
mod error;
mod id;
mod io;
mod versions;

pub use check::Checked;
pub use entry::Entry;
pub use error::Error;
pub use id::{Id, Reference};
pub use io::{Index, Written};
pub use versions::Versions;
