//! A read-only server for a plugin registry, its web pages, and the OCI registry index protocol.
//!
//! [`Sources`] holds the content, and [`Server`] serves it. For a static web host, [`write_site`] writes
//! the pages as files, and [`Sources::export`] writes the OCI index.
//!
//! ```
//! use plugindex_server::{Server, Sources};
//! use plugindex_transport::{Client, Config};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let layouts = tempfile::tempdir()?;
//! let server = Server::new(Sources::new(&Client::new(Config::default())).layouts(layouts.path())?);
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
//! server.serve(listener, std::future::ready(())).await;
//! # Ok(())
//! # }
//! ```

mod error;
mod export;
mod http;
mod mirrored;
mod pages;
mod response;
mod server;
mod site;
mod sources;

pub use error::Error;
pub use export::Exported;
pub use mirrored::Mirrored;
pub use server::{Exchange, Server};
pub use site::{Site, write_site};
pub use sources::Sources;
