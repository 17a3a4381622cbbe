//! Validates, scaffolds and packs a plugin's source folder.
//!
//! ```
//! use plugindex_authoring::{Plugin, Scaffold};
//! use plugindex_base::Limits;
//! use plugindex_index_format::Trigger;
//!
//! let folder = tempfile::tempdir()?;
//! Scaffold::plugin(Trigger::Request, &"greeter".parse()?, &">=3.0.0".parse()?).write(folder.path(), false)?;
//!
//! let plugin = Plugin::load(folder.path(), &[], &Limits::default())?;
//! assert_eq!(plugin.entry_point().as_str(), "greeter.py");
//! let hash = plugin.pack(std::io::sink())?;
//! # assert!(hash.to_string().starts_with("sha256:"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod advice;
mod discover;
mod error;
mod init;
mod packages;
mod plugin;
mod problem;
mod python;
mod scaffold;
mod secrets;
mod select;

pub use discover::discover;
pub use error::Error;
pub use init::{Draft, Guess};
pub use plugin::{Packable, Plugin};
pub use problem::Problem;
pub use scaffold::Scaffold;
