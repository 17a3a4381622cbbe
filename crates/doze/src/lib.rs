//! doze's signed module index, `index.yaml`, in schema 1.
//!
//! [`ModuleIndex`] is the format, with its signatures and its selection rules, and does no I/O.
//! [`Registry`] reads a registry as a client does, [`Maintainer`] writes one, and [`check`] audits one.
//!
//! ```
//! use plugindex_base::Limits;
//! use plugindex_doze::{ModuleIndex, Needs};
//!
//! let yaml = b"
//! schema: 1
//! module: cache
//! namespace: team
//! releases:
//!   1.9: {protocol: 1, artifacts: {}}
//!   1.10: {protocol: 1, artifacts: {}}
//!   2.0: {protocol: 2, artifacts: {}}
//! channels: {stable: 2.0}
//! ";
//! let index = ModuleIndex::parse(yaml, &Limits::default())?;
//! assert_eq!(index.select(&Needs::new(1))?.0, "1.10");
//! # Ok::<(), plugindex_doze::Error>(())
//! ```

mod audit;
mod error;
mod id;
mod index;
mod io;
mod rules;
mod select;
mod signature;
mod yaml;

pub use audit::{Checked, check};
pub use error::Error;
pub use id::ModuleId;
pub use index::{Artifact, ModuleIndex, Release};
pub use io::{Added, Addition, ChannelMove, KeyTrust, Maintainer, Module, Registry};
pub use select::Needs;
