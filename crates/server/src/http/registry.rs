//! The files of the plugin registry: its index, its signatures, the archives that it lists, and no others.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::HeaderMap;
use plugindex_base::Limit;
use plugindex_registry::{IndexDigest, SIGNERS_FILE};

use super::app::{App, Routed, not_found};
use crate::response::{Content, IMMUTABLE, IndexBody, JSON, Prepared, REVALIDATE, Resource};

pub(super) async fn index(State(app): State<Arc<App>>, request: HeaderMap) -> Routed {
    let snapshot = app.snapshot().await.ok_or_else(not_found)?;
    if snapshot.body.get().is_none() {
        let (_alone, shared) = (app.refreshing.lock().await, snapshot.clone());
        app.blocking(move |_| _ = shared.body.get_or_init(|| IndexBody::new(shared.index()))).await;
    }
    Ok(snapshot.body.get().ok_or_else(not_found)?.respond(&app.base_url(&request), &request))
}

pub(super) async fn file(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    request: HeaderMap,
) -> Routed {
    let plugins = app.sources.plugins.as_ref().ok_or_else(not_found)?;
    let path = plugins.folder.join(&name);
    if name == SIGNERS_FILE || IndexDigest::is_file_name(&name) {
        let bytes = (!path.is_symlink() && path.is_file()).then(|| {
            plugindex_transport::read_file(&path, Limit::ManifestSize, app.sources.client.limits())
                .ok()
        });
        return Ok(Prepared::new(bytes.flatten().flatten().ok_or_else(not_found)?)
            .respond(&request, JSON, REVALIDATE));
    }
    // An entry never leaves the index, so only a name that is not there calls for a look at the disk.
    let mut hash = plugins.snapshot().entry_of_archive(&name).map(|entry| entry.hash());
    if hash.is_none() {
        hash = app
            .snapshot()
            .await
            .and_then(|snapshot| Some(snapshot.entry_of_archive(&name)?.hash()));
    }
    let version = hash.ok_or_else(not_found)?.to_string();
    let content = Content::open(&path).ok_or_else(not_found)?;
    Ok(Resource {
        content,
        content_type: "application/gzip",
        cache_control: IMMUTABLE,
        version: &version,
        is_compressed: None,
    }
    .respond(&request))
}
