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
    /// An index.json, its folder, its URL, or its bucket
    #[arg(long)]
    index: String,
    /// Where to write the pages; it may be the registry's own folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The URL of the index, for the install lines [default: --index, if that is on the web]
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
        // As it is displayed, an address has no query, which may be a secret.
        let on_the_web = source
            .address()
            .url()
            .scheme()
            .starts_with("http")
            .then(|| source.address().to_string());
        let index_url = usage::parse_optional(
            "usage::invalid_value",
            "--index-url",
            self.index_url.as_ref().or(on_the_web.as_ref()),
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
