//! The triggers of a running InfluxDB 3: reading them, planning changes, and carrying those out.
//!
//! [`Database::triggers`] looks, [`Plan::new`] decides without I/O, and [`Database::apply`] acts.
//! No plan, error or `Debug` output holds the value of an argument.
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

mod database;
mod definition;
mod error;
mod log;
mod plan;
mod spec;

pub use database::Database;
pub use definition::{Definition, Difference, ErrorBehavior, TriggerId, Triggers};
pub use error::Error;
pub use log::{Failure, Log, LogLine};
pub use plan::{Action, Plan, Step};
pub use spec::TriggerSpec;
