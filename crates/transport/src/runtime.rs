//! Lets blocking code use asynchronous clients, on any thread.

use std::path::PathBuf;
use std::time::Duration;
use std::{io, thread};

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::{Error, tls};

/// The HTTP client, and a tokio runtime on a background thread that drives it.
pub(crate) struct Network {
    pub(crate) http: reqwest::Client,
    runtime: Handle,
    /// Dropping this ends the runtime's thread. Dropping a runtime itself panics inside another.
    _running: oneshot::Sender<()>,
}

impl Network {
    /// Builds the HTTP client, and starts the runtime's thread.
    pub(crate) fn start(ca_files: &[PathBuf], connect_timeout: Duration) -> Result<Self, Error> {
        let http = reqwest::Client::builder()
            .user_agent(concat!("plugindex/", env!("CARGO_PKG_VERSION")))
            .tls_backend_preconfigured(tls::config(ca_files)?)
            // We follow redirects ourselves, to decide for each one whether it gets the credentials.
            .redirect(reqwest::redirect::Policy::none())
            // An application's build may enable these, and an archive must be hashed as it was sent.
            .no_gzip()
            .no_brotli()
            .no_zstd()
            .no_deflate()
            .connect_timeout(connect_timeout)
            .build()
            .map_err(io::Error::other)?;

        let (running, stopped) = oneshot::channel();
        let (started, handle) = std::sync::mpsc::channel();
        thread::Builder::new().name("plugindex-network".to_owned()).spawn(move || {
            match Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => {
                    let _ = started.send(Ok(runtime.handle().clone()));
                    let _ = runtime.block_on(stopped);
                }
                Err(error) => drop(started.send(Err(error))),
            }
        })?;
        Ok(Self { http, runtime: handle.recv().map_err(io::Error::other)??, _running: running })
    }

    /// Polls the future on the calling thread, while the runtime's thread drives its sockets and timers.
    ///
    /// tokio's own `block_on` would panic if the caller is inside a runtime.
    pub(crate) fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        let _context = self.runtime.enter();
        // If the caller is a tokio task, its budget would otherwise run out, and not be refilled while we block it.
        pollster::block_on(tokio::task::unconstrained(future))
    }
}
