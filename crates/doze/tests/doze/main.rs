//! doze registries, through the crate's public interface.
#![allow(clippy::unwrap_used)]

mod client;
mod maintainer;
mod payload;
mod select;
mod support;
