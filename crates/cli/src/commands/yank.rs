//! `yank`: withdraws a version or brings it back, in a registry or in a copy of an index.

use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::{Entry, PluginName, Timestamp, Version, YankOutcome};
use plugindex_registry::INDEX_FILE;
use serde::Serialize;

use super::out_folder::OutFolder;
use super::upstream_errors::{self, IndexErrorCodes};
use crate::arguments::Signing;
use crate::context::Context;
use crate::output::Outcome;
use crate::usage;

const INDEX_ERROR_CODES: IndexErrorCodes =
    IndexErrorCodes { unreadable: "io::read_failed", invalid: "yank::index_parse_failed" };

#[derive(Debug, Args)]
pub(crate) struct Yank {
    /// The plugin and its version
    #[arg(value_name = "NAME@VERSION")]
    target: String,
    /// Make a yanked version available again
    #[arg(long)]
    undo: bool,
    /// The registry to change in place: a folder, or an s3://, gs:// or az:// URL
    #[arg(long, value_name = "STORE", conflicts_with_all = ["index", "out"])]
    registry: Option<String>,
    /// Instead of --registry: read this index, leave it as it is, and write a changed copy to --out
    #[arg(long, value_name = "FILE", required_unless_present = "registry")]
    #[arg(conflicts_with_all = ["sign_keys", "expires_in"])]
    index: Option<String>,
    /// Where to write the changed copy of --index
    #[arg(long, value_name = "DIR", required_unless_present = "registry")]
    out: Option<PathBuf>,
    #[command(flatten)]
    signing: Signing,
}

/// The JSON result.
#[derive(Serialize)]
struct Yanked<'a> {
    name: &'a PluginName,
    version: &'a Version,
    published_at: Option<Timestamp>,
    outcome: YankOutcome,
    index_path: String,
}

/// What a yank did, in either kind of place.
struct Change {
    /// The version's entry afterwards.
    entry: Option<Entry>,
    outcome: YankOutcome,
    /// The index that was written.
    index_path: String,
}

impl Yank {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let (name, version) = self.parse_target()?;
        let Change { entry, outcome, index_path } = match (&self.index, &self.out) {
            (Some(index), Some(out)) => self.change_copy(index, out, &name, &version, context)?,
            _ => self.change_registry(&name, &version, context)?,
        };
        // The result has the index's spelling of the name and the version.
        let (name, version) =
            entry.as_ref().map_or((&name, &version), |entry| (entry.name(), entry.version()));
        let yanked = Yanked {
            name,
            version,
            published_at: entry.as_ref().map(Entry::published_at),
            outcome,
            index_path,
        };
        context.report(&yanked, |text| {
            let verb = match outcome {
                YankOutcome::Yanked => "Yanked",
                YankOutcome::Unyanked => "Unyanked",
                _ => "Unchanged",
            };
            text.status(verb, format!("{name}@{version} in {}", yanked.index_path));
        })
    }

    /// Yanks or unyanks the version in a copy of `index`, and writes that copy to the folder `out`.
    fn change_copy(
        &self,
        index: &str,
        out: &Path,
        name: &PluginName,
        version: &Version,
        context: &Context<'_>,
    ) -> Result<Change, Diagnostic> {
        let out = OutFolder::new(out, index)?;
        let mut index = upstream_errors::read_index(index, INDEX_ERROR_CODES, context)?;
        let outcome =
            if self.undo { index.unyank(name, version)? } else { index.yank(name, version)? };
        out.require_no_version_lost(&index, context)?;
        let entry = index.get(name, version).cloned();
        Ok(Change { entry, outcome, index_path: out.write_index(index)? })
    }

    /// Yanks or unyanks the version in `--registry` itself.
    fn change_registry(
        &self,
        name: &PluginName,
        version: &Version,
        context: &Context<'_>,
    ) -> Result<Change, Diagnostic> {
        let publisher =
            self.signing.publisher(self.registry.as_deref().unwrap_or_default(), context)?;
        let yanked = if self.undo {
            publisher.unyank(name, version)?
        } else {
            publisher.yank(name, version)?
        };
        let index_path = format!("{}/{INDEX_FILE}", publisher.store());
        Ok(Change { entry: Some(yanked.entry), outcome: yanked.outcome, index_path })
    }

    /// Parses the `NAME@VERSION` argument.
    fn parse_target(&self) -> Result<(PluginName, Version), Diagnostic> {
        let code = "usage::invalid_target";
        let argument = "NAME@VERSION";
        let (name, version) = self.target.split_once('@').ok_or_else(|| {
            Diagnostic::new(code, format!("{:?} names no version", self.target))
                .with_field(argument)
                .with_hint("write it as downsampler@1.2.0")
        })?;
        Ok((usage::parse(code, argument, name)?, usage::parse(code, argument, version)?))
    }
}
