use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Redirect, Response};
use plugindex_index_format::PluginName;

use super::app::{App, Routed, not_found};
use crate::pages::{self, Details, Pages};
use crate::response::{Prepared, REVALIDATE};

const SCRIPT: &str = "text/javascript; charset=utf-8";

pub(super) async fn first_page(State(app): State<Arc<App>>, request: HeaderMap) -> Routed {
    if app.sources.plugins.is_none() {
        return Ok("This is an OCI registry index. Ask /index/static.\n".into_response());
    }
    later_page(State(app), Path("1".to_owned()), request).await
}

pub(super) async fn later_page(
    State(app): State<Arc<App>>,
    Path(number): Path<String>,
    request: HeaderMap,
) -> Routed {
    let snapshot = app.snapshot().await.ok_or_else(not_found)?;
    let html = number.parse().ok().and_then(|number| {
        Pages::new(snapshot.index(), Some(index_url(&app, &request)), app.mirrored.as_ref())
            .catalogue(number)
    });
    Ok(page(html.ok_or_else(not_found)?, &request))
}

pub(super) async fn plugin(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    request: HeaderMap,
) -> Routed {
    let snapshot = app.snapshot().await.ok_or_else(not_found)?;
    let (name, index_url): (PluginName, _) =
        (name.parse().map_err(|_| not_found())?, index_url(&app, &request));
    let html = app.blocking(move |app| {
        let entry = pages::featured(snapshot.index().versions(&name))?;
        // A failed read is not remembered, so the README is back when its archive is.
        let details = app.details.get(&entry.hash()).or_else(|| {
            let details = Details::of(&snapshot.registry, entry, &app.sources.client)?;
            let size = details.size();
            Some(app.details.insert(entry.hash(), details, size, |_| false))
        });
        let pages = Pages::new(snapshot.index(), Some(index_url), app.mirrored.as_ref());
        Some(pages.plugin(entry, &details.unwrap_or_default()))
    });
    Ok(page(html.await.flatten().ok_or_else(not_found)?, &request))
}

/// The pages' links are relative, so their folder must be part of the URL.
pub(super) async fn add_slash(Path(name): Path<String>) -> Routed {
    let name: PluginName = name.parse().map_err(|_| not_found())?;
    Ok(Redirect::permanent(&format!("{name}/")).into_response())
}

pub(super) async fn asset(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    request: HeaderMap,
) -> Routed {
    let snapshot = app.snapshot().await.ok_or_else(not_found)?;
    if name != pages::SEARCH_DATA {
        let (_, content) =
            pages::ASSETS.iter().find(|(known, _)| *known == name).ok_or_else(not_found)?;
        let content_type = if name.ends_with(".css") { "text/css; charset=utf-8" } else { SCRIPT };
        return Ok(Prepared::new(*content).respond(&request, content_type, REVALIDATE));
    }
    let respond = move |_: &App| {
        snapshot
            .search_data
            .get_or_init(|| Prepared::new(pages::search_data(snapshot.index())))
            .respond(&request, SCRIPT, REVALIDATE)
    };
    app.blocking(respond).await.ok_or_else(not_found)
}

fn index_url(app: &App, request: &HeaderMap) -> String {
    format!("{}/{}", app.base_url(request), plugindex_registry::INDEX_FILE)
}

fn page(html: String, request: &HeaderMap) -> Response {
    let response = Prepared::new(html).respond(request, "text/html; charset=utf-8", REVALIDATE);
    ([(header::CONTENT_SECURITY_POLICY, pages::CONTENT_POLICY)], response).into_response()
}
