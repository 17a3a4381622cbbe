//! `oci export`: writes an index of OCI images as static files.

use std::path::PathBuf;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_internal::text::count;
use serde_json::json;

use super::filters::Filters;
use crate::arguments::{ContentSources, absolute, web_address};
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Export {
    #[command(flatten)]
    content: ContentSources,
    /// Where to write the index (index/static) and the images (v2/); those of a live registry are not copied
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The registry that clients pull the images from [default: --oci-registry, or the exported folder]
    #[arg(long, value_name = "URL")]
    registry_url: Option<String>,
    #[command(flatten)]
    filters: Filters,
}

impl Export {
    pub(super) fn run(self, context: &Context<'_>) -> Outcome {
        if self.content.is_mixed() && self.registry_url.is_none() {
            let message = "an export can point to only one registry, but --oci-registry is combined with local images";
            let hint =
                "export them separately, or name a registry that has them all with --registry-url";
            return Err(
                Diagnostic::new("usage::missing_required_argument", message).with_hint(hint)
            );
        }
        let registry = match &self.registry_url {
            Some(url) => Some(web_address("--registry-url", url)?.to_string()),
            None => None,
        };
        let out = absolute(&self.out);
        let exported = self.content.load(context)?.export(
            &self.filters.query()?,
            registry.as_deref(),
            &out,
        )?;

        let path = out.join("index/static").display().to_string();
        let result = json!({ "path": path, "repositories": exported.repositories, "images": exported.images });
        context.report(&result, |text| {
            text.status("Exported", format!("{} to {path}", count(exported.images, "image")));
        })
    }
}
