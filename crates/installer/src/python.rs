//! The plugins' Python packages. pip and uv resolve and install them, and we only ask and check.

mod environment;
mod install;
mod inventory;
mod load;
mod packages;
mod report;
mod resolve;
mod tool;

pub use self::environment::Environment;
pub(crate) use self::install::{Job, Order, Pip};
pub(crate) use self::inventory::{INVENTORY_SOURCE, Inventory};
pub(crate) use self::load::{Failure, LOADER_SOURCE};
pub use self::packages::{InstalledPackages, Loaded, LockedPackages, PackageChange};
pub(crate) use self::packages::{install_packages, load_plugins, lock_packages};
pub(crate) use self::report::Chosen;
pub(crate) use self::tool::without_secrets;
