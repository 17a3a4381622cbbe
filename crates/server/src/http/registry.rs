//! The files of the plugin registry: its index, its signatures, the archives that it lists, and no others.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::HeaderMap;
use plugindex_base::{Limit, Limits};
use plugindex_registry::{IndexDigest, SIGNERS_FILE};

use super::app::{App, HandlerResult, not_found};
use crate::response::{
    Content, Encoding, IMMUTABLE, IndexBody, JSON, PreparedBody, REVALIDATE, Resource,
};

/// Handles `/index.json`: the current index, with `artifacts_url` pointing at this server.
pub(super) async fn index(State(app): State<Arc<App>>, request: HeaderMap) -> HandlerResult {
    let snapshot = app.snapshot().await.ok_or_else(not_found)?;
    if snapshot.body.get().is_none() {
        let _lock = app.refreshing.lock().await;
        let snapshot = snapshot.clone();
        app.run_blocking(move |_| {
            snapshot.body.get_or_init(|| IndexBody::new(snapshot.index()));
        })
        .await;
    }
    Ok(snapshot.body.get().ok_or_else(not_found)?.respond(&app.base_url(&request), &request))
}

/// Handles `/{file}`: a signature, the signers file, or an archive that the index lists. Any other name is a 404.
pub(super) async fn file(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    request: HeaderMap,
) -> HandlerResult {
    let plugins = app.sources.plugins.as_ref().ok_or_else(not_found)?;
    let path = plugins.folder.join(&name);
    if name == SIGNERS_FILE || IndexDigest::is_file_name(&name) {
        let bytes = read_small_file(&path, app.sources.client.limits()).ok_or_else(not_found)?;
        return Ok(PreparedBody::new(bytes).respond(&request, JSON, REVALIDATE));
    }
    // An entry never leaves the index, so the index is refreshed only for a name that it lacks.
    let known = plugins.snapshot().entry_of_archive(&name).map(|entry| entry.hash());
    let hash = match known {
        Some(hash) => hash,
        None => {
            let refreshed = app.snapshot().await.ok_or_else(not_found)?;
            refreshed.entry_of_archive(&name).ok_or_else(not_found)?.hash()
        }
    };
    let archive = Resource {
        content: Content::open(&path).ok_or_else(not_found)?,
        content_type: "application/gzip",
        cache_control: IMMUTABLE,
        version: &hash.to_string(),
        encoding: Encoding::AlwaysPlain,
    };
    Ok(archive.respond(&request))
}

/// Reads a regular file. Returns `None` if it is a symbolic link, unreadable, or over the size limit for manifests.
fn read_small_file(path: &std::path::Path, limits: &Limits) -> Option<Vec<u8>> {
    if path.is_symlink() || !path.is_file() {
        return None;
    }
    plugindex_transport::read_file(path, Limit::ManifestSize, limits).ok()?
}
