//! The installer, through its public interface. One test binary keeps the build short.
#![allow(clippy::unwrap_used)]

mod adoption;
#[cfg(unix)]
mod calling;
#[cfg(unix)]
mod deploy_model;
#[cfg(unix)]
mod deploying;
#[cfg(unix)]
mod editions;
#[cfg(unix)]
mod lab;
#[cfg(unix)]
mod loading;
mod lockfile;
mod model;
#[cfg(unix)]
mod needed_files;
#[cfg(unix)]
mod packages;
mod plans;
#[cfg(unix)]
mod protecting;
#[cfg(unix)]
mod proving;
mod registries;
mod requirements;
#[cfg(unix)]
mod right_code;
mod scope;
mod seen;
#[cfg(target_os = "linux")]
mod servers;
#[cfg(unix)]
mod sharing;
#[cfg(unix)]
mod starting;
mod support;
#[cfg(unix)]
mod swapping;
#[cfg(unix)]
mod team;
#[cfg(unix)]
mod trials;
mod triggers;
#[cfg(unix)]
mod undoing;
#[cfg(unix)]
mod uploading;
mod user_files;
mod versions;
#[cfg(unix)]
mod watching;
