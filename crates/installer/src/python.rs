//! The plugins' Python packages. pip and uv resolve and install them, and we only ask and check.

mod environment;
mod inventory;
mod load;
mod packages;
mod resolve;
mod tool;

pub use self::environment::Environment;
pub(crate) use self::inventory::{Inventory, SCRIPT};
pub use self::packages::{InstalledPackages, Loaded, LockedPackages, PackageChange};
pub(crate) use self::packages::{install_packages, lacking, load_plugins, lock_packages};
