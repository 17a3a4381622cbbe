//! The rules that need no server. Those that do are tested through the installer's `deploy`.
#![allow(clippy::unwrap_used)]

mod health;
mod plans;
mod specs;
