//! The handlers for the web pages and their assets.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Redirect, Response};
use plugindex_index_format::PluginName;

use super::app::{App, HandlerResult, not_found};
use crate::pages::{self, Details, Pages};
use crate::response::{PreparedBody, REVALIDATE};

const JAVASCRIPT: &str = "text/javascript; charset=utf-8";

/// Handles `/`: the catalogue's first page, or a line of text if only images are served.
pub(super) async fn first_page(State(app): State<Arc<App>>, request: HeaderMap) -> HandlerResult {
    if app.sources.plugins.is_none() {
        return Ok("This is an OCI registry index. Ask /index/static.\n".into_response());
    }
    catalogue_page(State(app), Path("1".to_owned()), request).await
}

/// Handles `/page/{number}/`: one page of the catalogue.
pub(super) async fn catalogue_page(
    State(app): State<Arc<App>>,
    Path(number): Path<String>,
    request: HeaderMap,
) -> HandlerResult {
    let snapshot = app.snapshot().await.ok_or_else(not_found)?;
    let number = number.parse().map_err(|_| not_found())?;
    let pages =
        Pages::new(snapshot.index(), Some(index_url(&app, &request)), app.mirrored.as_ref());
    Ok(html_response(pages.catalogue(number).ok_or_else(not_found)?, &request))
}

/// Handles `/plugins/{name}/`: a plugin's page.
pub(super) async fn plugin(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    request: HeaderMap,
) -> HandlerResult {
    let snapshot = app.snapshot().await.ok_or_else(not_found)?;
    let name: PluginName = name.parse().map_err(|_| not_found())?;
    let index_url = index_url(&app, &request);
    let html = app.run_blocking(move |app| {
        let entry = pages::featured(snapshot.index().versions(&name))?;
        // A failed read is not cached, so the README appears as soon as the archive is readable.
        let details = app.details.get(&entry.hash()).or_else(|| {
            let details = Details::read_or_warn(&snapshot.registry, entry, &app.sources.client)?;
            let size = details.size();
            Some(app.details.insert(entry.hash(), details, size, |_| false))
        });
        let pages = Pages::new(snapshot.index(), Some(index_url), app.mirrored.as_ref());
        Some(pages.plugin(entry, &details.unwrap_or_default()))
    });
    Ok(html_response(html.await.flatten().ok_or_else(not_found)?, &request))
}

/// Redirects `/plugins/{name}` to `/plugins/{name}/`. The page's relative links need the final slash.
pub(super) async fn redirect_to_slash(Path(name): Path<String>) -> HandlerResult {
    let name: PluginName = name.parse().map_err(|_| not_found())?;
    Ok(Redirect::permanent(&format!("{name}/")).into_response())
}

/// Handles `/assets/{file}`: the style sheet, the script, or the search data of the current index.
pub(super) async fn asset(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    request: HeaderMap,
) -> HandlerResult {
    let snapshot = app.snapshot().await.ok_or_else(not_found)?;
    if name != pages::SEARCH_DATA {
        let (_, content) =
            pages::ASSETS.iter().find(|(known, _)| *known == name).ok_or_else(not_found)?;
        let content_type =
            if name.ends_with(".css") { "text/css; charset=utf-8" } else { JAVASCRIPT };
        return Ok(PreparedBody::new(*content).respond(&request, content_type, REVALIDATE));
    }
    let respond = move |_: &App| {
        snapshot
            .search_data
            .get_or_init(|| PreparedBody::new(pages::search_data(snapshot.index())))
            .respond(&request, JAVASCRIPT, REVALIDATE)
    };
    app.run_blocking(respond).await.ok_or_else(not_found)
}

/// Returns the URL of this server's `index.json`, for the commands on the pages.
fn index_url(app: &App, request: &HeaderMap) -> String {
    format!("{}/{}", app.base_url(request), plugindex_registry::INDEX_FILE)
}

/// Responds with an HTML page and its content security policy.
fn html_response(html: String, request: &HeaderMap) -> Response {
    let response = PreparedBody::new(html).respond(request, "text/html; charset=utf-8", REVALIDATE);
    ([(header::CONTENT_SECURITY_POLICY, pages::CONTENT_POLICY)], response).into_response()
}
