//! The registry index protocol, and the read-only part of the OCI distribution API.

use std::sync::Arc;

use axum::extract::{Path, RawQuery, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use bytes::Bytes;
use plugindex_oci_index::{Blob, Digest, Hosted, Query};
use serde_json::json;

use super::app::{App, Routed};
use crate::response::{Content, IMMUTABLE, JSON, Prepared, REVALIDATE, Resource};

pub(super) async fn repeated_query(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
    request: HeaderMap,
) -> Routed {
    let key = {
        let query = parse(query)?;
        app.refresh().await;
        (app.sources.generation(), query)
    };
    if let Some(answer) = app.answers.get(&key) {
        return Ok(answer.respond(&request, JSON, REVALIDATE));
    }
    let _alone = app.answering.lock().await;
    let cached = move |app: &App| {
        app.answers.get(&key).unwrap_or_else(|| {
            let (answer, generation) = (answer(app, &key.1), key.0);
            let size = answer.len() + answer.compressed().len() + key.1.to_string().len();
            app.answers.insert(key, answer, size, |(other, _)| *other != generation)
        })
    };
    Ok(app.blocking(cached).await.ok_or_else(failed)?.respond(&request, JSON, REVALIDATE))
}

pub(super) async fn rare_query(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
    request: HeaderMap,
) -> Routed {
    let query = parse(query)?;
    app.refresh().await;
    let _alone = app.answering.lock().await;
    app.blocking(move |app| answer(app, &query).respond(&request, JSON, "no-store"))
        .await
        .ok_or_else(failed)
}

fn parse(query: Option<String>) -> Result<Query, Response> {
    query
        .unwrap_or_default()
        .parse()
        .map_err(|error| (StatusCode::BAD_REQUEST, format!("{error}\n")).into_response())
}

/// An answer names one registry. With several sources that is this server, which redirects for crawled images.
fn answer(app: &App, query: &Query) -> Prepared {
    let own = || format!("{}/", app.public_url.as_deref().unwrap_or_default());
    let registry = app.sources.sole_upstream().map_or_else(own, ToString::to_string);
    Prepared::new(serde_json::to_vec(&app.sources.answer(query, &registry)).unwrap_or_default())
}

pub(super) async fn version_check() -> Response {
    ([("content-type", JSON), ("docker-distribution-api-version", "registry/2.0")], "{}")
        .into_response()
}

pub(super) async fn pull(
    State(app): State<Arc<App>>,
    Path(path): Path<String>,
    RawQuery(query): RawQuery,
    request: HeaderMap,
) -> Routed {
    app.refresh().await;
    app.blocking(move |app| route(app, &path, query.as_deref().unwrap_or_default(), &request))
        .await
        .ok_or_else(failed)
}

fn route(app: &App, path: &str, query: &str, request: &HeaderMap) -> Response {
    let crawled =
        app.sources.crawled.as_ref().map(|crawled| (&crawled.registry, crawled.current()));
    if path == "_catalog" {
        let others = crawled.iter().flat_map(|(_, crawled)| crawled.value.keys().cloned());
        let names: std::collections::BTreeSet<_> =
            app.sources.hosted_names().into_iter().chain(others).collect();
        return paged(names.iter(), query, |names| json!({ "repositories": names }));
    }
    let mut parts = path.rsplitn(3, '/');
    let [reference, kind, name] = [(); 3].map(|()| parts.next().unwrap_or_default());
    match (app.sources.hosted(name), crawled) {
        (Some(hosted), _) => match (kind, reference) {
            ("tags", "list") => {
                paged(hosted.tags().keys(), query, |tags| json!({ "name": name, "tags": tags }))
            }
            ("manifests", _) => {
                manifest(&hosted, reference, request).unwrap_or_else(|| unknown("MANIFEST_UNKNOWN"))
            }
            ("blobs", _) => {
                blob(&hosted, reference, request).unwrap_or_else(|| unknown("BLOB_UNKNOWN"))
            }
            _ => unknown("UNSUPPORTED"),
        },
        (None, Some((registry, crawled))) if crawled.value.contains_key(name) => {
            let target =
                path.split('/').fold(registry.child("v2"), |address, part| address.child(part));
            Redirect::temporary(format!("{target}?{query}").trim_end_matches('?')).into_response()
        }
        _ => unknown("NAME_UNKNOWN"),
    }
}

fn manifest(hosted: &Hosted, reference: &str, request: &HeaderMap) -> Option<Response> {
    let tagged = hosted.tags().get(reference);
    let digest = tagged.cloned().or_else(|| reference.parse().ok())?;
    let manifest = hosted.manifests().get(&digest)?;
    let content = Content::Parts(vec![Bytes::from_owner(manifest.bytes.clone())]);
    Some(send(
        &digest,
        content,
        manifest.media_type,
        if tagged.is_some() { REVALIDATE } else { IMMUTABLE },
        request,
    ))
}

fn blob(hosted: &Hosted, reference: &str, request: &HeaderMap) -> Option<Response> {
    let digest = reference.parse().ok()?;
    let content = match hosted.blobs().get(&digest)? {
        Blob::Bytes(bytes) => Content::Parts(vec![Bytes::from_owner(bytes.clone())]),
        Blob::File(path) => Content::open(path)?,
    };
    Some(send(&digest, content, "application/octet-stream", IMMUTABLE, request))
}

fn send(
    digest: &Digest,
    content: Content,
    content_type: &'static str,
    cache_control: &'static str,
    request: &HeaderMap,
) -> Response {
    let response = Resource {
        content,
        content_type,
        cache_control,
        version: digest.as_str(),
        is_compressed: None,
    }
    .respond(request);
    ([("docker-content-digest", digest.as_str())], response).into_response()
}

/// The first `n` of the sorted names that follow `last`, with a link to the next page if there is one.
fn paged<'a>(
    names: impl Iterator<Item = &'a String>,
    query: &str,
    wrap: impl Fn(&[&String]) -> serde_json::Value,
) -> Response {
    let parameter = |name| {
        url::form_urlencoded::parse(query.as_bytes())
            .find(|(key, _)| key == name)
            .map(|(_, value)| value)
    };
    let (last, most) = (
        parameter("last").unwrap_or_default(),
        parameter("n").and_then(|n| n.parse().ok()).unwrap_or(usize::MAX),
    );
    let mut rest = names.filter(|name| name.as_str() > &*last);
    let page: Vec<_> = rest.by_ref().take(most).collect();

    let mut response = ([(header::CONTENT_TYPE, JSON)], wrap(&page).to_string()).into_response();
    let next = page.last().filter(|_| rest.next().is_some()).and_then(|last| {
        HeaderValue::try_from(format!("<?n={most}&last={last}>; rel=\"next\"")).ok()
    });
    response.headers_mut().extend(next.map(|next| (header::LINK, next)));
    response
}

fn unknown(code: &str) -> Response {
    let body = json!({ "errors": [{ "code": code, "message": "not in this registry" }] });
    (StatusCode::NOT_FOUND, [(header::CONTENT_TYPE, JSON)], body.to_string()).into_response()
}

fn failed() -> Response {
    StatusCode::INTERNAL_SERVER_ERROR.into_response()
}
