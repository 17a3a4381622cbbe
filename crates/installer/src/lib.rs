//! Keeps a database's plugin directory in step with `plugins.toml` and `plugins.lock`.
//!
//! A run looks, decides and acts. [`Installer::plan`] does the first two, and changes nothing.
//! [`Installer::apply`] does the last, if what was read still holds. [`Installer::install`] and its
//! like do all three. None ever destroys a file that the user edited or added.
//!
//! ```
//! use plugindex_installer::{Installer, Request};
//! use plugindex_transport::{Client, Config};
//!
//! let plugin_dir = tempfile::tempdir()?;
//! std::fs::write(plugin_dir.path().join("plugins.toml"), "version = 1")?;
//!
//! let mut config = Config::default();
//! config.max_wait = Some(std::time::Duration::from_secs(60));
//! let now = std::time::SystemTime::now().try_into()?;
//! let installer = Installer::new(plugin_dir.path(), &Client::new(config), now)?;
//!
//! let plan = installer.plan(&Request::Sync)?;
//! assert!(plan.is_empty());
//! assert!(installer.apply(plan)?.changes.is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod act;
mod choose;
mod config;
mod decide;
mod deploy;
mod drift;
mod error;
mod host;
mod installer;
mod journal;
mod lockfile;
mod look;
mod plan;
mod python;
mod receipts;
mod registries;
mod report;
mod request;
mod seen;
mod spec;
mod stored;
mod trigger_command;
mod trigger_error;

pub use config::{ArgumentValue, RegistryConfig, TriggerConfig, Variable};
pub use deploy::{DeployOptions, Deployment, LastRun, RecentRuns, State, TriggerStatus};
pub use drift::Drift;
pub use error::Error;
pub use host::database_version;
pub use installer::{
    Imported, InstalledPackages, Installer, Listed, Loaded, LockedPackages, Outdated,
    PackageChange, Skipped, Verified,
};
pub use lockfile::{LockedDependency, LockedPlugin};
pub use plan::Plan;
pub use python::{Environment, PythonError};
pub use report::{Action, Change, Report};
pub use request::Request;
pub use spec::{Alias, Spec};
pub use trigger_command::TriggerCommand;
pub use trigger_error::TriggerError;
