//! `validate`: checks a plugin's folder.

use std::path::PathBuf;

use clap::Args;
use plugindex_authoring::Plugin;
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{AppendError, Index, Metadata};
use plugindex_internal::text::count;
use serde_json::json;

use super::upstream_errors::{self, IndexErrorCodes};
use crate::arguments::absolute;
use crate::context::Context;
use crate::output::Outcome;

const INDEX_ERROR_CODES: IndexErrorCodes =
    IndexErrorCodes { unreadable: "validate::index_read_failed", invalid: "validate::failed" };

#[derive(Debug, Args)]
pub(crate) struct Validate {
    /// The plugin's directory
    #[arg(default_value = ".", value_name = "DIR")]
    folder: PathBuf,
    /// Also check that the plugin's name and version are still free in this index
    #[arg(long)]
    index: Option<String>,
    /// List the files that would be packed
    #[arg(long)]
    list_files: bool,
}

impl Validate {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let index = self.index.as_deref().map(|index| read_index(index, context)).transpose()?;
        let plugin = Plugin::load(&absolute(&self.folder), &[], context.limits())
            .map_err(|error| upstream_errors::with_path_as_typed(error.diagnose(), &self.folder))?;
        context.warn_all(plugin.warnings());
        if let Some(index) = index {
            require_version_free(&index, plugin.metadata()).map_err(validation_failure)?;
        }

        let files: Vec<_> = plugin.files().iter().map(|file| &file.path).collect();
        let result = if self.list_files { json!({ "files": files }) } else { json!({}) };
        context.report(&result, |text| {
            if self.list_files {
                for file in &files {
                    text.line(file);
                }
            }
            let Metadata { name, version, .. } = plugin.metadata();
            let files = count(files.len(), "file");
            text.status(
                "Valid",
                format!("{name}@{version}: {files}, starting at {}", plugin.entry_point()),
            );
        })
    }
}

/// Reads `--index`. Every failure is `validate::failed`, or is nested in one.
fn read_index(index: &str, context: &Context<'_>) -> Result<Index, Diagnostic> {
    upstream_errors::read_index(index, INDEX_ERROR_CODES, context).map_err(|error| {
        if error.code == "validate::failed" { error } else { validation_failure(error) }
    })
}

/// Fails if the index has this version already, or has the name in another spelling.
fn require_version_free(
    index: &Index,
    Metadata { name, version, .. }: &Metadata,
) -> Result<(), Diagnostic> {
    index.check_append(name, version).map_err(|error: AppendError| {
        let mut conflict = error
            .diagnose()
            .with_code("validate::name_version_conflict")
            .with_field(format!("{name}@{version}"));
        conflict.details.clear();
        conflict.with_detail("name", name).with_detail("version", version)
    })
}

/// Nests a problem with `--index` in a `validate::failed` error.
fn validation_failure(problem: Diagnostic) -> Diagnostic {
    Diagnostic::new("validate::failed", "the plugin cannot be added to the index given as --index")
        .with_diagnostics([problem])
}
