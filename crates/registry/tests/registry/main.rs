//! Registries, through the crate's public interface.
#![allow(clippy::unwrap_used)]

mod archives;
mod consumers;
mod copies;
mod hosts;
mod mirrors;
mod publishing;
#[cfg(all(unix, feature = "cloud"))]
mod retries;
mod signatures;
mod support;
