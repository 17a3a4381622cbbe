//! The server and what it writes for static hosts, through the crate's public interface.
#![allow(clippy::unwrap_used)]

mod export;
mod images;
mod pages;
mod registry;
mod support;
