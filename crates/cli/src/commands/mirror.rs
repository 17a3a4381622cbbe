//! `mirror`: copies a registry, or some of its plugins.

use clap::Args;
use plugindex_internal::text::count;
use plugindex_registry::Registry;
use serde_json::json;

use crate::arguments::{Access, Destination};
use crate::context::Context;
use crate::output::Outcome;
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Mirror {
    /// The plugins to copy, with their dependencies [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// The registry to copy: the path or URL of its index.json or its folder, or a bucket's URL
    #[arg(long)]
    index: String,
    /// Where to write the copy: a folder, or an s3://, gs:// or az:// URL
    #[arg(long, value_name = "STORE")]
    out: String,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    access: Access,
}

impl Mirror {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let names = usage::parse_all("usage::invalid_name", "NAME", &self.names)?;
        let publisher = self.destination.publisher(&self.out, context)?;
        let source = Registry::open(
            self.access.source(&self.index)?.preferring_local_archives(),
            &context.client,
            context.now,
        )?;
        let mirrored = publisher.mirror(&source, &names)?;

        let index_path = format!("{}/{}", publisher.store(), plugindex_registry::INDEX_FILE);
        let result = json!({
            "index_path": index_path,
            "dry_run": self.destination.dry_run,
            "entries": mirrored.entries,
            "copied": mirrored.copied,
            "yanks_changed": mirrored.yanks_changed,
            "kept_signature": mirrored.kept_signature,
        });
        context.report(&result, |text| {
            text.status(
                if self.destination.dry_run { "Would mirror" } else { "Mirrored" },
                format!("{} to {index_path}", count(mirrored.entries, "version")),
            );
            text.field("copied", count(mirrored.copied, "archive"));
            text.field("yanks", format!("{} changed", mirrored.yanks_changed));
            if mirrored.kept_signature {
                text.field("signature", "the publisher's is kept");
            }
        })
    }
}
