//! Keeps a database's plugin directory in step with `plugins.toml` and `plugins.lock`.
//!
//! A run reads the directory, decides what to change, and changes it. [`Installer::plan`] does the first two steps,
//! and writes nothing. [`Installer::apply`] does the last, unless what was read has changed since.
//! [`Installer::install`], [`Installer::sync`] and similar methods do all three. No run destroys a file that the user
//! edited or added.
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

mod alias;
mod arguments;
mod context;
mod deploy;
mod directory;
mod error;
mod hashing;
mod installer;
mod project;
mod python;
mod stored;
mod triggers;

pub use alias::Alias;
pub use arguments::Variable;
pub(crate) use context::Context;
pub use deploy::{
    CallFailure, CallOptions, CallReport, CallResponse, DeployOptions, DeployPlan, Deployment,
    FailureKind, LastRun, Live, LogFollower, LoggedLine, RecentRuns, State, TriggerStatus,
    ValueChange, WrittenLine,
};
pub use directory::{Action, Change, Drift, Plan, Report, Request, TriggerCommand};
pub use error::{Error, ProjectError, PythonError, TriggerError};
pub use installer::{Installer, Listed, Outdated, Verified, database_version};
pub use project::{
    ArgumentValue, LockedDependency, LockedPlugin, RegistryConfig, Spec, Target, TriggerConfig,
};
pub use python::{Environment, InstalledPackages, Loaded, LockedPackages, PackageChange};
pub use triggers::{Imported, Skipped};
