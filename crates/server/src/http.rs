//! The routes. `docs/serving.md` lists them.

mod gate;
mod oci;
mod pages;
mod registry;

use std::collections::HashMap;
use std::hash::Hash;
use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use parking_lot::Mutex;
use plugindex_index_format::ArchiveHash;
use plugindex_oci_index::Query;
use plugindex_transport::Address;

pub(crate) use self::gate::Gate;
use crate::pages::Details;
use crate::response::{IndexBody, Prepared};
use crate::sources::Snapshot;
use crate::{Mirrored, Sources};

/// The bytes that each cache of the server may hold.
const CACHE_BUDGET: usize = 64 << 20;

/// A handler's answer. The error side lets `?` end it early with a refusal.
type Routed = Result<Response, Response>;

pub(crate) struct App {
    pub(crate) sources: Sources,
    public_url: Option<String>,
    mirrored: Option<Mirrored>,
    own_host: String,
    /// Held while the sources are read again, so that other requests wait without taking a thread each.
    refreshing: tokio::sync::Mutex<()>,
    /// Queries that are not cached are answered one at a time, which bounds their memory.
    answering: tokio::sync::Mutex<()>,
    answers: Cache<([u64; 3], Query), Prepared>,
    details: Cache<ArchiveHash, Details>,
}

pub(crate) fn router(app: Arc<App>) -> Router {
    Router::new()
        .route("/health", get(async || "ok\n"))
        .route("/index.json", get(registry::index))
        .route("/{file}", get(registry::file))
        .route("/", get(pages::first_page))
        .route("/page/{number}/", get(pages::later_page))
        .route("/plugins/{name}/", get(pages::plugin))
        .route("/plugins/{name}", get(pages::add_slash))
        .route("/assets/{file}", get(pages::asset))
        .route("/index/static", get(oci::repeated_query))
        .route("/index/dynamic", get(oci::rare_query))
        .route("/v2/", get(oci::version_check))
        .route("/v2/{*path}", get(oci::pull))
        .fallback(async || not_found())
        .with_state(app)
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
    async fn refresh(self: &Arc<Self>) {
        if self.sources.is_stale() {
            let _alone = self.refreshing.lock().await;
            if self.sources.is_stale() {
                self.blocking(|app| app.sources.refresh_local()).await;
            }
        }
    }

    async fn snapshot(self: &Arc<Self>) -> Option<Arc<Snapshot>> {
        self.refresh().await;
        Some(self.sources.plugins.as_ref()?.snapshot())
    }

    /// Where this client reaches us, without a final slash.
    fn base_url(&self, headers: &HeaderMap) -> String {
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

fn not_found() -> Response {
    (StatusCode::NOT_FOUND, "Not found.\n").into_response()
}

/// Forgets everything when it is full. What is still in use comes back at once, and nothing needs tracking.
struct Cache<K, V>(Mutex<(HashMap<K, Arc<V>>, usize)>);

impl<K: Hash + Eq, V> Cache<K, V> {
    fn new() -> Self {
        Self(Mutex::default())
    }

    fn get(&self, key: &K) -> Option<Arc<V>> {
        self.0.lock().0.get(key).cloned()
    }

    /// Also forgets everything if `is_outdated` says so of any key.
    fn insert(&self, key: K, value: V, size: usize, is_outdated: impl Fn(&K) -> bool) -> Arc<V> {
        let (value, mut state) = (Arc::new(value), self.0.lock());
        if state.1 + size > CACHE_BUDGET || state.0.keys().next().is_some_and(is_outdated) {
            *state = Default::default();
        }
        state.0.insert(key, value.clone());
        state.1 += size + 1024;
        value
    }
}
