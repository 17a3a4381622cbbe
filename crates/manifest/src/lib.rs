//! The `manifest.toml` of an InfluxDB 3 plugin, in schema 1.
//!
//! ```
//! use plugindex_manifest::Manifest;
//!
//! let manifest = Manifest::parse(
//!     br#"
//!     manifest_schema_version = "1.3"
//!
//!     [plugin]
//!     name = "greeter"
//!     version = "0.1.0"
//!     description = "Says hello."
//!     triggers = ["process_request"]
//!
//!     [dependencies]
//!     database_version = ">=3.0.0"
//!     "#,
//! )?;
//! assert_eq!(manifest.metadata().archive_name(), "greeter-0.1.0.tar.gz");
//! # Ok::<(), plugindex_manifest::Error>(())
//! ```

mod check;
mod declaration;
mod docstring;
mod docstring_warnings;
mod error;
mod keys;
mod manifest;

pub use check::ExcludePattern;
pub use declaration::{Argument, Declaration};
pub use docstring::docstring;
pub use error::Error;
pub use manifest::Manifest;

/// The name of the file, at the top of a plugin.
pub const FILE_NAME: &str = "manifest.toml";
