//! Fetching and storing, against servers on loopback.
#![allow(clippy::unwrap_used)]

mod addresses;
#[cfg(all(unix, feature = "cloud"))]
mod buckets;
mod documents;
mod hosts;
