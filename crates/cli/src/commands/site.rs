//! `site`: writes the pages for browsing a registry as static files.

use std::path::PathBuf;

use clap::Args;
use plugindex_internal::text::count;
use plugindex_registry::{Registry, Source};
use serde_json::json;

use crate::arguments::{Access, MirrorOf, absolute};
use crate::context::Context;
use crate::output::Outcome;
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Site {
    /// The registry: the path or URL of its index.json or its folder, or a bucket's URL
    #[arg(long)]
    index: String,
    /// Where to write the pages; it may be the registry's own folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The registry's URL to show in the pages' install commands [default: --index, if that is an http(s) URL]
    #[arg(long, value_name = "URL")]
    index_url: Option<String>,
    #[command(flatten)]
    mirror_of: MirrorOf,
    #[command(flatten)]
    access: Access,
}

impl Site {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let source: Source = self.access.source(&self.index)?;
        let address = source.address();
        // `to_string` leaves out the URL's query, which may be a secret.
        let web_url = address.url().scheme().starts_with("http").then(|| address.to_string());
        let index_url = usage::parse_optional(
            "usage::invalid_value",
            "--index-url",
            self.index_url.as_ref().or(web_url.as_ref()),
        )?;
        let site = plugindex_server::Site::default()
            .index_url(index_url)
            .mirror_of(self.mirror_of.mirrored()?);
        let registry =
            Registry::open(source.preferring_local_archives(), &context.client, context.now)?;

        let out = absolute(&self.out);
        let pages = site.write(&registry, &out, &context.client)?;
        context.report(&json!({ "out": out.to_string_lossy(), "pages": pages }), |text| {
            text.status("Wrote", format!("{} to {}", count(pages, "page"), out.display()));
        })
    }
}
