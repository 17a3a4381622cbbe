//! What every handler shares: the server's state, and the way to refuse a request.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use plugindex_index_format::ArchiveHash;
use plugindex_oci_index::Query;
use plugindex_transport::Address;

use super::cache::Cache;
use crate::pages::Details;
use crate::response::Prepared;
use crate::sources::Snapshot;
use crate::{Mirrored, Sources};

/// A handler's answer. The error side lets `?` end it early with a refusal.
pub(super) type Routed = Result<Response, Response>;

pub(crate) struct App {
    pub(crate) sources: Sources,
    pub(super) public_url: Option<String>,
    pub(super) mirrored: Option<Mirrored>,
    own_host: String,
    /// Held while the sources are read again, so that other requests wait without taking a thread each.
    pub(super) refreshing: tokio::sync::Mutex<()>,
    /// Queries that are not cached are answered one at a time, which bounds their memory.
    pub(super) answering: tokio::sync::Mutex<()>,
    pub(super) answers: Cache<([u64; 3], Query), Prepared>,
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

    /// Runs work that may take long off the threads that answer requests.
    pub(crate) async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Option<T> {
        let app = self.clone();
        tokio::task::spawn_blocking(move || work(&app)).await.ok()
    }

    /// Makes sure that the next answer shows all that was published before its request.
    pub(super) async fn refresh(self: &Arc<Self>) {
        if self.sources.is_stale() {
            let _alone = self.refreshing.lock().await;
            if self.sources.is_stale() {
                self.blocking(|app| app.sources.refresh_local()).await;
            }
        }
    }

    pub(super) async fn snapshot(self: &Arc<Self>) -> Option<Arc<Snapshot>> {
        self.refresh().await;
        Some(self.sources.plugins.as_ref()?.snapshot())
    }

    /// Where this client reaches us, without a final slash.
    pub(super) fn base_url(&self, headers: &HeaderMap) -> String {
        let is_plain = |host: &&str| {
            (1..=255).contains(&host.len())
                && host
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
        };
        let host = || {
            headers
                .get(header::HOST)
                .and_then(|host| host.to_str().ok())
                .filter(is_plain)
                .unwrap_or(&self.own_host)
        };
        self.public_url.clone().unwrap_or_else(|| format!("http://{}", host()))
    }
}

pub(super) fn not_found() -> Response {
    (StatusCode::NOT_FOUND, "Not found.\n").into_response()
}
