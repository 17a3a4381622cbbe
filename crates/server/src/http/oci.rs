//! The registry index protocol, and the read-only part of the OCI distribution API.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::{Path, RawQuery, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use bytes::Bytes;
use plugindex_oci_index::{Blob, Digest, Hosted, Query};
use serde_json::json;

use super::app::{App, HandlerResult};
use crate::response::{Content, Encoding, IMMUTABLE, JSON, PreparedBody, REVALIDATE, Resource};

/// Handles `/index/static`: answers a query, and caches the answer until a source changes.
pub(super) async fn static_index(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
    request: HeaderMap,
) -> HandlerResult {
    let query = parse_query(query)?;
    app.refresh().await;
    let generation = app.sources.generation();
    let key = (generation, query);
    if let Some(answer) = app.answers.get(&key) {
        return Ok(answer.respond(&request, JSON, REVALIDATE));
    }
    let _lock = app.answering.lock().await;
    let get_or_compute = move |app: &App| {
        // Another request may have cached it while this one waited for the lock.
        app.answers.get(&key).unwrap_or_else(|| {
            let (_, query) = &key;
            let answer = compute_answer(app, query);
            let size = answer.len() + answer.compressed().len() + query.to_string().len();
            app.answers.insert(key, answer, size, |(other, _)| *other != generation)
        })
    };
    let answer = app.run_blocking(get_or_compute).await.ok_or_else(internal_error)?;
    Ok(answer.respond(&request, JSON, REVALIDATE))
}

/// Handles `/index/dynamic`: answers a query, and lets nobody cache the answer.
pub(super) async fn dynamic_index(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
    request: HeaderMap,
) -> HandlerResult {
    let query = parse_query(query)?;
    app.refresh().await;
    let _lock = app.answering.lock().await;
    app.run_blocking(move |app| compute_answer(app, &query).respond(&request, JSON, "no-store"))
        .await
        .ok_or_else(internal_error)
}

/// Parses a URL's query string, or returns a 400 response that says what is wrong with it.
fn parse_query(query: Option<String>) -> Result<Query, Response> {
    query
        .unwrap_or_default()
        .parse()
        .map_err(|error| (StatusCode::BAD_REQUEST, format!("{error}\n")).into_response())
}

/// Runs a query against all sources, and returns the answer as JSON.
///
/// An answer names only one registry. That is the crawled registry if it is the only source, and
/// otherwise this server, which redirects pulls of crawled images.
fn compute_answer(app: &App, query: &Query) -> PreparedBody {
    let registry = match app.sources.sole_upstream() {
        Some(upstream) => upstream.to_string(),
        None => format!("{}/", app.public_url.as_deref().unwrap_or_default()),
    };
    PreparedBody::new(serde_json::to_vec(&app.sources.answer(query, &registry)).unwrap_or_default())
}

/// Handles `/v2/`, by which clients check that this is an OCI registry.
pub(super) async fn version_check() -> Response {
    ([("content-type", JSON), ("docker-distribution-api-version", "registry/2.0")], "{}")
        .into_response()
}

/// Handles everything under `/v2/`: the catalogue, tag lists, manifests and blobs.
pub(super) async fn distribution_api(
    State(app): State<Arc<App>>,
    Path(path): Path<String>,
    RawQuery(query): RawQuery,
    request: HeaderMap,
) -> HandlerResult {
    app.refresh().await;
    app.run_blocking(move |app| route(app, &path, query.as_deref().unwrap_or_default(), &request))
        .await
        .ok_or_else(internal_error)
}

/// Responds to `/v2/{path}` from a local repository, or with a redirect if the repository is a crawled one.
fn route(app: &App, path: &str, query: &str, request: &HeaderMap) -> Response {
    if path == "_catalog" {
        return catalogue(app, query);
    }
    let mut parts = path.rsplitn(3, '/');
    let reference = parts.next().unwrap_or_default();
    let kind = parts.next().unwrap_or_default();
    let name = parts.next().unwrap_or_default();
    if let Some(hosted) = app.sources.hosted(name) {
        return match (kind, reference) {
            ("tags", "list") => {
                paginate(hosted.tags().keys(), query, |tags| json!({ "name": name, "tags": tags }))
            }
            ("manifests", _) => manifest(&hosted, reference, request)
                .unwrap_or_else(|| oci_not_found("MANIFEST_UNKNOWN")),
            ("blobs", _) => {
                blob(&hosted, reference, request).unwrap_or_else(|| oci_not_found("BLOB_UNKNOWN"))
            }
            _ => oci_not_found("UNSUPPORTED"),
        };
    }
    if let Some(crawled) = &app.sources.crawled
        && crawled.current().value.contains_key(name)
    {
        let api = crawled.registry.child("v2");
        let target = path.split('/').fold(api, |address, part| address.child(part));
        let url = format!("{target}?{query}");
        return Redirect::temporary(url.trim_end_matches('?')).into_response();
    }
    oci_not_found("NAME_UNKNOWN")
}

/// Responds with one page of the names of all repositories, local and crawled.
fn catalogue(app: &App, query: &str) -> Response {
    let mut names = BTreeSet::from_iter(app.sources.hosted_names());
    if let Some(crawled) = &app.sources.crawled {
        names.extend(crawled.current().value.keys().cloned());
    }
    paginate(names.iter(), query, |names| json!({ "repositories": names }))
}

/// Responds with the manifest that a tag or a digest names. Returns `None` if the repository lacks it.
fn manifest(hosted: &Hosted, reference: &str, request: &HeaderMap) -> Option<Response> {
    let (digest, cache_control) = match hosted.tags().get(reference) {
        Some(digest) => (digest.clone(), REVALIDATE),
        None => (reference.parse().ok()?, IMMUTABLE),
    };
    let manifest = hosted.manifests().get(&digest)?;
    let content = Content::Parts(vec![Bytes::from_owner(manifest.bytes.clone())]);
    Some(respond_with_digest(&digest, content, manifest.media_type, cache_control, request))
}

/// Responds with the blob that a digest names. Returns `None` if the repository lacks it, or its file is gone.
fn blob(hosted: &Hosted, reference: &str, request: &HeaderMap) -> Option<Response> {
    let digest = reference.parse().ok()?;
    let content = match hosted.blobs().get(&digest)? {
        Blob::Bytes(bytes) => Content::Parts(vec![Bytes::from_owner(bytes.clone())]),
        Blob::File(path) => Content::open(path)?,
    };
    Some(respond_with_digest(&digest, content, "application/octet-stream", IMMUTABLE, request))
}

/// Responds with a manifest or a blob, whose digest becomes its `ETag` and its `Docker-Content-Digest`.
fn respond_with_digest(
    digest: &Digest,
    content: Content,
    content_type: &'static str,
    cache_control: &'static str,
    request: &HeaderMap,
) -> Response {
    let resource = Resource {
        content,
        content_type,
        cache_control,
        version: digest.as_str(),
        encoding: Encoding::AlwaysPlain,
    };
    ([("docker-content-digest", digest.as_str())], resource.respond(request)).into_response()
}

/// Responds with one page of sorted names, which `to_json` wraps, and a `Link` to the next page if there is one.
///
/// The query's `n` is the size of a page, and its `last` is the name that the page starts after.
fn paginate<'a>(
    names: impl Iterator<Item = &'a String>,
    query: &str,
    to_json: impl Fn(&[&String]) -> serde_json::Value,
) -> Response {
    let parameter = |name| {
        url::form_urlencoded::parse(query.as_bytes())
            .find(|(key, _)| key == name)
            .map(|(_, value)| value)
    };
    let start_after = parameter("last").unwrap_or_default();
    let page_size = parameter("n").and_then(|n| n.parse().ok()).unwrap_or(usize::MAX);
    let mut rest = names.filter(|name| name.as_str() > &*start_after);
    let page: Vec<_> = rest.by_ref().take(page_size).collect();

    let mut response = ([(header::CONTENT_TYPE, JSON)], to_json(&page).to_string()).into_response();
    if let Some(last) = page.last()
        && rest.next().is_some()
        && let Ok(link) =
            format!("<?n={page_size}&last={last}>; rel=\"next\"").parse::<HeaderValue>()
    {
        response.headers_mut().insert(header::LINK, link);
    }
    response
}

/// Builds a 404 response with this error code, in the JSON that OCI clients expect.
fn oci_not_found(code: &str) -> Response {
    let body = json!({ "errors": [{ "code": code, "message": "not in this registry" }] });
    (StatusCode::NOT_FOUND, [(header::CONTENT_TYPE, JSON)], body.to_string()).into_response()
}

fn internal_error() -> Response {
    StatusCode::INTERNAL_SERVER_ERROR.into_response()
}
