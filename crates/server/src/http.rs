//! The routes. `docs/reference/serving.md` lists them.

mod app;
mod cache;
mod gate;
mod oci;
mod pages;
mod registry;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;

pub(crate) use self::app::App;
use self::app::not_found;
pub(crate) use self::gate::Gate;

/// Builds the router, which maps each path to its handler.
pub(crate) fn router(app: Arc<App>) -> Router {
    Router::new()
        .route("/health", get(async || "ok\n"))
        .route("/index.json", get(registry::index))
        .route("/{file}", get(registry::file))
        .route("/", get(pages::first_page))
        .route("/page/{number}/", get(pages::catalogue_page))
        .route("/plugins/{name}/", get(pages::plugin))
        .route("/plugins/{name}", get(pages::redirect_to_slash))
        .route("/assets/{file}", get(pages::asset))
        .route("/index/static", get(oci::static_index))
        .route("/index/dynamic", get(oci::dynamic_index))
        .route("/v2/", get(oci::version_check))
        .route("/v2/{*path}", get(oci::distribution_api))
        .fallback(async || not_found())
        .with_state(app)
}
