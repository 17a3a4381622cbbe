//! What the tests of plugindex's crates share. Every server here listens on loopback.
#![allow(missing_docs, clippy::unwrap_used, reason = "it is test code")]

mod child;
mod folder;
mod influxdb;
mod layout;
mod observed;
mod plugin;
mod python;
mod server;
mod tools;
mod visitor;

pub use child::{answer_parent, child_answer, this_test};
pub use folder::{Folder, files_under, utf16};
pub use influxdb::{Api, Imitation, Influxdb, TOKEN};
pub use layout::DOCKER_LIST;
pub use observed::{Observed, code, codes, failure, now};
pub use plugin::{Plugin, SOURCE};
pub use python::python;
pub use server::{Reply, Request, Server};
pub use tools::{Daemon, eventually, free_port, has_python_modules, has_tools, is_root, succeed};
pub use visitor::{Answer, Visitor};
