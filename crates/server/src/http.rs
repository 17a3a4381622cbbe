//! The routes. `docs/serving.md` lists them.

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
