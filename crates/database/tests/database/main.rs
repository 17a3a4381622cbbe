//! The rules that need no database. Those that do are tested through the installer's `deploy`.
#![allow(clippy::unwrap_used)]

mod aftermath;
mod capabilities;
mod health;
mod nodes;
mod plans;
mod refusals;
mod secrets;
mod specs;
