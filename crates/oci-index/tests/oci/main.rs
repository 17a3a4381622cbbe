//! The index protocol and its sources, through the crate's public interface.
#![allow(clippy::unwrap_used)]

mod crawl;
mod digest;
mod layouts;
mod query;
