//! Makes a database run what `plugins.toml` declares (`deploy`), and reports whether it does (`status`).
//!
//! A deploy reads the project into a `Goal`, and the server into an `Observation`. From those two it works out, without
//! I/O, one `Plan` for packages, files and triggers. Its `Execution` stages everything new, proves it, and only then
//! changes what runs. After a failure it undoes the earlier steps. `status` compares the same goal and observation.
//!
//! Nothing is stored on our side. Each deploy compares afresh, and so finishes one that was killed.
//!
//! These terms are used throughout:
//!
//! | Term | Meaning |
//! |---|---|
//! | the script | Our Python file that the server runs on request, to do what its API cannot. A server may refuse it. |
//! | the lease | A lock in the server's memory that lets one deploy work at a time. It expires unless it is renewed. |
//! | the record | `deployed.json` on the server, in which deploys remember what the server does not list. |
//! | a claim, a note | The record's entries on which project owns something, and on how a trigger was started. |
//! | a survey | One call of the script that hashes files on the server, reads the record and inspects threads. |
//! | the inbox | A deploy's temporary folder on the server, for the files that it sends. |
//! | to prove | To have the server load a plugin as it will be, before anything that runs has changed. |
//! | the sync | Bringing the local plugin directory in line with `plugins.toml`, as `plugindex sync` does. |
//! | an upload | A deploy that sends files through the API, because the server has a plugin directory of its own. |
//! | a route | The way to the server's files: the local disk, or an upload with or without the script. |
//! | wanted, listed | A trigger as the project declares it, and as the server lists it. |
//! | a named file | A file in the plugin directory that a trigger's argument names, such as its config file. |
//! | an output | A named file that the plugin writes itself. |

mod access;
mod call;
mod checkout;
mod control;
mod deployment;
mod drift;
mod execution;
mod goal;
mod live;
mod local_files;
mod log_follower;
mod observation;
mod observing;
mod packages;
mod plan;
mod plugin_dir;
mod proof;
mod provenance;
mod record;
mod route;
mod run;
mod script;
mod secrets;
mod session;
mod status;
mod survey;
mod time;
mod trigger_status;
mod verdict;

pub(crate) use self::call::call_trigger;
pub use self::call::{
    CallFailure, CallOptions, CallReport, CallResponse, FailureKind, LoggedLine, WrittenLine,
};
pub use self::deployment::{DeployOptions, Deployment, ValueChange};
pub use self::live::Live;
pub use self::log_follower::LogFollower;
pub(crate) use self::plugin_dir::{
    directory_to_compare_with, directory_to_deploy_from, directory_to_upload_from,
};
pub(crate) use self::provenance::provenance;
pub(crate) use self::record::InUse;
pub use self::run::DeployPlan;
pub(crate) use self::run::{apply_deploy, deploy, plan_deploy};
pub(crate) use self::secrets::Secrets;
pub(crate) use self::status::{secrets_to_hide, status};
pub use self::trigger_status::{LastRun, RecentRuns, State, TriggerStatus};
