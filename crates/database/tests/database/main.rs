//! The rules that need no database. Those that do are tested through the installer's `deploy`.
#![allow(clippy::unwrap_used)]

mod capabilities;
mod health;
mod plans;
mod secrets;
mod specs;
