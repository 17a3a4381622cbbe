//! Registries, through the crate's public interface.
#![allow(clippy::unwrap_used)]

mod archives;
mod hosts;
mod mirrors;
mod signatures;
mod support;
