//! Helpers that plugindex's crates share.
//!
//! This crate is no part of plugindex's API. It changes with any release, the other crates depend
//! on exactly their own version of it, and none of its types appears in theirs.

pub mod backups;
#[cfg(feature = "files")]
pub mod files;
pub mod git;
pub mod index_url;
pub mod messages;
#[cfg(feature = "toml")]
pub mod newer_toml;
pub mod oci;
pub mod parallel;
pub mod paths;
pub mod python;
pub mod requirements;
pub mod secret_files;
pub mod text;
