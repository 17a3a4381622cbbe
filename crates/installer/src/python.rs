//! The plugins' Python packages: locking them, installing them, and checking that plugins load with them.
//!
//! pip and uv do the resolving and installing. This module runs them, and checks the result.

mod environment;
mod install;
mod inventory;
mod load;
mod packages;
mod report;
mod resolve;
mod tool;

pub use self::environment::Environment;
pub(crate) use self::install::{InstallPlan, Pip, PipJob};
pub(crate) use self::inventory::{INVENTORY_SOURCE, Inventory};
pub(crate) use self::load::{LOADER_SOURCE, LoadFailure};
pub use self::packages::{InstalledPackages, Loaded, LockedPackages, PackageChange};
pub(crate) use self::packages::{install_packages, load_plugins, lock_packages};
pub(crate) use self::report::ResolvedPackage;
pub(crate) use self::tool::without_secrets;
