//! The triggers of a running InfluxDB 3: reading them, planning changes, and carrying those out.
//!
//! [`Database::triggers`] reads the server, [`Plan::new`] works out the changes without I/O, and [`Database::apply`]
//! makes them. [`Log::health_of`] tells from a trigger's runs whether it is failing.
//!
//! A trigger's arguments may be secrets, so no plan, error or `Debug` output holds their values.
//!
//! ```
//! use plugindex_database::{Definition, Plan, Triggers};
//!
//! let hourly = Definition::new("metrics", "hourly", "roll_up/main.py", "every:1h".parse()?);
//! let server = Triggers::new(["metrics".to_owned()], []);
//!
//! let plan = Plan::new(&[hourly], &server, |_| false)?;
//! assert_eq!(plan.steps()[0].to_string(), "create hourly in metrics");
//! # Ok::<(), plugindex_database::Error>(())
//! ```

mod aftermath;
mod capabilities;
mod crontab;
mod database;
mod definition;
mod error;
mod health;
mod log;
mod nodes;
mod plan;
mod runs;
mod secrets;
mod spec;
mod wording;

pub use aftermath::Aftermath;
pub use capabilities::Capabilities;
pub use database::{Database, LogTail, PluginDirectory, Rollout};
pub use definition::{Definition, Difference, ErrorBehavior, TriggerId, Triggers};
pub use error::Error;
pub use health::{Cause, Evidence, Failure, Health, LoggedErrors, TableEvidence};
pub use log::{Log, LogLine};
pub use nodes::{Nodes, ProcessNode};
pub use plan::{Action, Plan, Step};
pub use runs::{Outcome, Run};
pub use spec::TriggerSpec;
pub use wording::Refusal;
