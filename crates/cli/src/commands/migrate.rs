//! `migrate`: writes a copy of an index in the canonical form of schema 2.

use std::path::PathBuf;

use clap::Args;
use plugindex_base::{Diagnose, Diagnostic, Limit};
use plugindex_index_format::{Entry, Index};
use plugindex_internal::text::count;
use plugindex_registry::Source;
use plugindex_transport::Credentials;
use serde_json::json;

use super::out_folder::OutFolder;
use crate::context::Context;
use crate::output::Outcome;
use crate::usage;

/// The file for entries that are dropped because they differ from another only in build metadata.
const SET_ASIDE_FILE: &str = "set-aside.json";

#[derive(Debug, Args)]
pub(crate) struct Migrate {
    /// The index to read, which is not changed
    #[arg(long, value_name = "FILE")]
    index: String,
    /// Where to write the new index.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The publication time for versions in a schema 1 index that have none, such as 2026-04-29T18:45:12Z
    #[arg(long, value_name = "TIME")]
    published_at: Option<String>,
}

impl Migrate {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let published_at = usage::parse_optional(
            "usage::invalid_value",
            "--published-at",
            self.published_at.as_ref(),
        )?;
        let out = OutFolder::new(&self.out, &self.index)?;
        let source = Source::new(self.index.parse()?);
        let credentials = Credentials::none();
        let (index, duplicates) = context
            .client
            .request(source.address(), &credentials, Limit::IndexSize)
            .read(|document| {
                Index::migrate_twins(&document.to_vec()?, published_at, context.limits())
                    .map_err(|error| error.diagnose().in_file(&source.address().to_string()))
            })?;
        out.require_no_version_lost(&index, context)?;
        let schema = index.schema_version();
        let entries = index.len();
        if !duplicates.is_empty() {
            let write = |file: &mut _| {
                Ok(serde_json::to_writer_pretty(file, &duplicates).map_err(std::io::Error::from)?)
            };
            let (path, ()) = out.write(SET_ASIDE_FILE, write)?;
            for duplicate in &duplicates {
                context.client.warn(&set_aside_warning(duplicate, &index, &path));
            }
        }
        let index_path = out.write_index(index)?;

        let result =
            json!({ "index_path": index_path, "index_schema_version": schema, "entries": entries });
        context.report(&result, |text| {
            text.status(
                "Wrote",
                format!("{index_path}: {} in schema {schema}", count(entries, "version")),
            );
        })
    }
}

/// Returns the warning for an entry that was moved to the file at `path`, because `index` has the same version.
fn set_aside_warning(duplicate: &Entry, index: &Index, path: &str) -> Diagnostic {
    let kept =
        index.get(duplicate.name(), duplicate.version()).map(Entry::to_string).unwrap_or_default();
    let message = format!(
        "{duplicate} counts as the same version as {kept}, so its entry was moved to {path}"
    );
    let hint = "replace the old index.json with the new one, and leave this version's archive where it is\n\
                if its content is still needed, publish that under a new version\n\
                to keep this version instead, yank the other with InfluxData's tool, and migrate again";
    Diagnostic::new("migrate::set_aside", message).with_field(duplicate).with_hint(hint)
}
