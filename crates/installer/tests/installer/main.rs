//! The installer, through its public interface. One test binary keeps the build short.
#![allow(clippy::unwrap_used)]

mod adoption;
mod lockfile;
mod model;
mod plans;
mod registries;
mod scope;
mod seen;
#[cfg(target_os = "linux")]
mod servers;
mod support;
mod user_files;
