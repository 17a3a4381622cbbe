use std::path::PathBuf;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_internal::text::count;
use serde_json::json;

use super::filters::Filters;
use crate::arguments::{Content, absolute, web_address};
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Export {
    #[command(flatten)]
    content: Content,
    /// Where to write index/static, and the images under v2/ unless they are in a registry
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The registry that has the images [default: --oci-registry, or the exported folder]
    #[arg(long, value_name = "URL")]
    registry_url: Option<String>,
    #[command(flatten)]
    filters: Filters,
}

impl Export {
    pub(super) fn run(self, context: &Context<'_>) -> Outcome {
        if self.content.is_mixed() && self.registry_url.is_none() {
            return Err(Diagnostic::new(
                "usage::missing_required_argument",
                "an answer names one registry, and these images are in two places",
            )
            .with_hint(
                "export them separately, or name a registry that has them all with --registry-url",
            ));
        }
        let registry = self
            .registry_url
            .as_ref()
            .map(|url| web_address("--registry-url", url))
            .transpose()?
            .map(|url| url.to_string());
        let out = absolute(&self.out);
        let exported = self.content.load(context)?.export(
            &self.filters.query()?,
            registry.as_deref(),
            &out,
        )?;

        let path = out.join("index/static").display().to_string();
        context.report(
            &json!({
                "path": path,
                "repositories": exported.repositories,
                "images": exported.images,
            }),
            |text| {
                text.status("Exported", format!("{} to {path}", count(exported.images, "image")));
            },
        )
    }
}
