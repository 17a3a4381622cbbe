//! From `plugins.toml` to a database that runs it, and whether one does.
//!
//! A deploy reads the project into a `goal`, and the server into an `observation`. From those, one pure
//! `plan` covers packages, files and triggers. Its `execution` stages all that is new, proves it, and only
//! then changes what runs. If a later step fails, it undoes the earlier ones. `status` judges the same
//! two readings.
//!
//! Nothing is kept on our side. The next deploy compares anew, and so finishes any that was killed.

mod deployment;
mod differences;
mod execution;
mod following;
mod goal;
mod local_files;
mod observation;
mod observing;
mod packages;
mod place;
mod plan;
mod proof;
mod record;
mod run;
mod script;
mod secrets;
mod session;
mod status;
mod survey;
mod travel;
mod trigger_status;
mod verdict;

pub use self::deployment::{DeployOptions, Deployment, ValueChange};
pub use self::following::LogFollower;
pub(crate) use self::place::{to_compare_with, to_deploy_from, to_upload_from};
pub use self::run::DeployPlan;
pub(crate) use self::run::{apply_deploy, deploy, owners, plan_deploy};
pub(crate) use self::secrets::Secrets;
pub(crate) use self::status::{secrets_on, status};
pub use self::trigger_status::{LastRun, RecentRuns, State, TriggerStatus};
