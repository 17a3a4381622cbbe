//! The files that a user keeps in git: `plugins.toml`, `plugins.lock` and `requirements.lock`.

mod config;
mod demands;
mod edit;
mod git;
mod lockfile;
mod name;
mod package_lock;
pub(crate) mod paths;
mod registry;
mod requirement;
mod spec;
mod target;
mod trigger;
mod verbatim;

pub(crate) use self::config::{Config, FILE_NAME as CONFIG_FILE, WantedPlugin};
pub(crate) use self::demands::{Demands, as_file, texts};
pub(crate) use self::git::{Ancestry, Commit, Repository, Uncommitted};
pub(crate) use self::lockfile::{FILE_NAME as LOCK_FILE, Lockfile, url_of_folder};
pub use self::lockfile::{LockedDependency, LockedPlugin};
pub(crate) use self::name::{Owner, ProjectName};
pub(crate) use self::package_lock::{FILE_NAME as PACKAGE_LOCK_FILE, PackageLock, Pin};
pub(crate) use self::registry::ConfiguredRegistry;
pub use self::registry::RegistryConfig;
pub(crate) use self::requirement::{
    Constraint, Demand, PythonVersion, Requirement, location, parse_requirement, specifiers,
};
pub use self::spec::Spec;
pub use self::target::Target;
pub(crate) use self::trigger::FileKind;
pub use self::trigger::{ArgumentValue, TriggerConfig};
