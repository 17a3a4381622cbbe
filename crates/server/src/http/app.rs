//! The state and the helpers that all handlers share.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use plugindex_index_format::ArchiveHash;
use plugindex_oci_index::Query;
use plugindex_transport::Address;

use super::cache::Cache;
use crate::pages::Details;
use crate::response::PreparedBody;
use crate::sources::Snapshot;
use crate::{Mirrored, Sources};

/// A handler's response. Both sides are sent: `Err` only lets `?` return an error response early.
pub(super) type HandlerResult = Result<Response, Response>;

/// The state of a running server.
pub(crate) struct App {
    pub(crate) sources: Sources,
    /// The configured public URL, without a final slash.
    pub(super) public_url: Option<String>,
    pub(super) mirrored: Option<Mirrored>,
    /// The address that we listen on, used when a request has no usable `Host`.
    own_host: String,
    /// Held while the sources are read again, so that other requests wait without taking a thread each.
    pub(super) refreshing: tokio::sync::Mutex<()>,
    /// Queries that are not cached are answered one at a time, which bounds their memory.
    pub(super) answering: tokio::sync::Mutex<()>,
    /// Answers to OCI queries, by the sources' [generation](Sources::generation) and the query.
    pub(super) answers: Cache<([u64; 3], Query), PreparedBody>,
    /// What plugin pages have read from archives.
    pub(super) details: Cache<ArchiveHash, Details>,
}

impl App {
    pub(crate) fn new(
        sources: Sources,
        public_url: Option<Address>,
        mirrored: Option<Mirrored>,
        address: Option<SocketAddr>,
    ) -> Self {
        Self {
            sources,
            public_url: public_url.map(|url| url.to_string().trim_end_matches('/').to_owned()),
            mirrored,
            own_host: address.map_or_else(|| "localhost".to_owned(), |address| address.to_string()),
            refreshing: Default::default(),
            answering: Default::default(),
            answers: Cache::new(),
            details: Cache::new(),
        }
    }

    /// Runs slow work on tokio's blocking threads. Returns `None` if it panics, or the runtime is shutting down.
    pub(crate) async fn run_blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Option<T> {
        let app = self.clone();
        tokio::task::spawn_blocking(move || work(&app)).await.ok()
    }

    /// Reloads the local sources if they may have changed, so that a response shows what was published before it.
    pub(super) async fn refresh(self: &Arc<Self>) {
        if self.sources.is_stale() {
            let _lock = self.refreshing.lock().await;
            if self.sources.is_stale() {
                self.run_blocking(|app| app.sources.refresh_local()).await;
            }
        }
    }

    /// Refreshes the sources, and returns the plugin registry's current state. `None` if none is served.
    pub(super) async fn snapshot(self: &Arc<Self>) -> Option<Arc<Snapshot>> {
        self.refresh().await;
        Some(self.sources.plugins.as_ref()?.snapshot())
    }

    /// Returns the server's URL for this request, without a final slash: the public URL, or else one from `Host`.
    pub(super) fn base_url(&self, headers: &HeaderMap) -> String {
        if let Some(public_url) = &self.public_url {
            return public_url.clone();
        }
        let host = headers
            .get(header::HOST)
            .and_then(|host| host.to_str().ok())
            .filter(|host| is_safe_host(host))
            .unwrap_or(&self.own_host);
        format!("http://{host}")
    }
}

/// Whether a `Host` header has only the characters of a host and port, so that it is safe to put in a URL.
fn is_safe_host(host: &str) -> bool {
    (1..=255).contains(&host.len())
        && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
}

pub(super) fn not_found() -> Response {
    (StatusCode::NOT_FOUND, "Not found.\n").into_response()
}
