//! Plugin archives: packed reproducibly, and unpacked only after their hash is verified.
//!
//! Everything streams, so memory does not grow with the size of a file.
//!
//! ```
//! use plugindex_artifact::{Archive, SourceFile, pack};
//! use plugindex_base::{Limits};
//!
//! let folder = tempfile::tempdir()?;
//! std::fs::write(folder.path().join("hello.py"), "print('hello')\n")?;
//! let files = [SourceFile::new("hello.py".parse()?, folder.path().join("hello.py"))];
//!
//! let mut bytes = Vec::new();
//! let hash = pack("hello-1.0.0", &files, &mut bytes, &Limits::default())?;
//!
//! let mut archive = Archive::verify(std::io::Cursor::new(bytes), hash, &Limits::default())?;
//! let listing = archive.unpack(Some("hello-1.0.0"), &folder.path().join("unpacked"))?;
//! assert_eq!(listing.len(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod gzip;
mod hash;
mod pack;
mod path;
mod unpack;

pub use error::Error;
pub use hash::hash_reader;
pub use pack::{SourceFile, check_layout, pack};
pub use path::{FilePath, entry_points};
pub use unpack::{Archive, Contents, FileRecord, Listing};
