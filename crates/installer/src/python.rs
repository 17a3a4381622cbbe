//! The plugins' Python packages. pip and uv resolve and install them, and we only ask and check.

mod demands;
mod environment;
mod error;
mod inventory;
mod load;
mod lock;
mod resolve;
mod tool;

pub(crate) use self::demands::{Constraint, Demands, PythonVersion, as_file, texts};
pub use self::environment::Environment;
pub use self::error::PythonError;
pub(crate) use self::inventory::Inventory;
pub(crate) use self::load::load;
pub(crate) use self::lock::{FILE_NAME as LOCK_FILE, PackageLock};
pub(crate) use self::resolve::resolve;

/// What `deploy` has the database run. Its function `inventory` also serves for any other Python.
pub(crate) const SCRIPT: &str = include_str!("python/deploy.py");
