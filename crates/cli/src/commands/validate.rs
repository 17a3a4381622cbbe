use std::path::PathBuf;

use clap::Args;
use plugindex_authoring::Plugin;
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{AppendError, Index, Metadata};
use plugindex_internal::text::count;
use serde_json::json;

use super::detached;
use crate::arguments::absolute;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Validate {
    /// The plugin's directory
    #[arg(default_value = ".", value_name = "DIR")]
    folder: PathBuf,
    /// Also check that this index could take the plugin
    #[arg(long)]
    index: Option<String>,
    /// List the files that would be packed
    #[arg(long)]
    list_files: bool,
}

impl Validate {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let index = self.index.as_ref().map(|index| {
            detached::read_index(index, "validate::index_read_failed", "validate::failed", context)
        });
        let index = index.transpose().map_err(|error| {
            if error.code == "validate::failed" { error } else { failed(error) }
        })?;
        let plugin = Plugin::load(&absolute(&self.folder), &[], context.limits())
            .map_err(|error| detached::as_spelt(error.diagnose(), &self.folder))?;
        context.warn_all(plugin.warnings());
        index.map_or(Ok(()), |index| check_free(&index, plugin.metadata()).map_err(failed))?;

        let files: Vec<_> = plugin.files().iter().map(|file| &file.path).collect();
        context.report(
            &if self.list_files { json!({ "files": files }) } else { json!({}) },
            |text| {
                files.iter().filter(|_| self.list_files).for_each(|file| text.line(file));
                let Metadata { name, version, .. } = plugin.metadata();
                text.status(
                    "Valid",
                    format!(
                        "{name}@{version}: {}, starting at {}",
                        count(files.len(), "file"),
                        plugin.entry_point()
                    ),
                );
            },
        )
    }
}

fn check_free(index: &Index, Metadata { name, version, .. }: &Metadata) -> Result<(), Diagnostic> {
    index.check_append(name, version).map_err(|error: AppendError| {
        let mut conflict = error
            .diagnose()
            .with_code("validate::name_version_conflict")
            .with_field(format!("{name}@{version}"));
        conflict.details.clear();
        conflict.with_detail("name", name).with_detail("version", version)
    })
}

fn failed(problem: Diagnostic) -> Diagnostic {
    Diagnostic::new("validate::failed", "the plugin cannot go into that index")
        .with_diagnostics([problem])
}
