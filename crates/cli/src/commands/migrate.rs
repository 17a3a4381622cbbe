use std::path::PathBuf;

use clap::Args;
use plugindex_base::{Diagnose, Diagnostic, Limit};
use plugindex_index_format::{Entry, Index};
use plugindex_internal::text::count;
use plugindex_registry::Source;
use plugindex_transport::Credentials;
use serde_json::json;

use super::detached::OutFolder;
use crate::context::Context;
use crate::output::Outcome;
use crate::usage;

const SET_ASIDE_FILE: &str = "set-aside.json";

#[derive(Debug, Args)]
pub(crate) struct Migrate {
    /// The index to read, which is not changed
    #[arg(long, value_name = "FILE")]
    index: String,
    /// Where to write the new index.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The time for entries of schema 1 that have none, such as 2026-04-29T18:45:12Z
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
        let (index, twins) = context
            .client
            .request(source.address(), &credentials, Limit::IndexSize)
            .read(|document| {
                Index::migrate_twins(&document.to_vec()?, published_at, context.limits())
                    .map_err(|error| error.diagnose().in_file(&source.address().to_string()))
            })?;
        out.require_room_for(&index, context)?;
        let (schema, entries) = (index.schema_version(), index.len());
        if !twins.is_empty() {
            let write = |file: &mut _| {
                Ok(serde_json::to_writer_pretty(file, &twins).map_err(std::io::Error::from)?)
            };
            let (path, ()) = out.write(SET_ASIDE_FILE, write)?;
            twins.iter().for_each(|twin| context.client.warn(&set_aside(twin, &index, &path)));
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

fn set_aside(twin: &Entry, index: &Index, path: &str) -> Diagnostic {
    let kept = index.get(twin.name(), twin.version()).map(Entry::to_string).unwrap_or_default();
    let hint = "put the new index.json in place of the old; leave this archive there, and publish its \
         content under a new version if it is needed; \
                to keep this one instead, first yank the other with InfluxData's tool";
    Diagnostic::new(
        "migrate::set_aside",
        format!("{twin} is the same version as {kept}, and is now in {path}"),
    )
    .with_field(twin)
    .with_hint(hint)
}
