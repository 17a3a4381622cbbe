use std::path::PathBuf;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::{Entry, Index, PluginName, Timestamp, Version, YankOutcome};
use plugindex_registry::INDEX_FILE;
use serde::Serialize;

use super::detached::{self, OutFolder};
use crate::arguments::Signing;
use crate::context::Context;
use crate::output::Outcome;
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Yank {
    /// The version
    #[arg(value_name = "NAME@VERSION")]
    target: String,
    /// Make it available again
    #[arg(long)]
    undo: bool,
    /// The registry to change in place
    #[arg(long, value_name = "STORE", conflicts_with_all = ["index", "out"])]
    registry: Option<String>,
    /// An index to make a changed copy of
    #[arg(long, value_name = "FILE", required_unless_present = "registry")]
    #[arg(conflicts_with_all = ["sign_keys", "expires_in"])]
    index: Option<String>,
    /// Where to write that copy
    #[arg(long, value_name = "DIR", required_unless_present = "registry")]
    out: Option<PathBuf>,
    #[command(flatten)]
    signing: Signing,
}

#[derive(Serialize)]
struct Yanked<'a> {
    name: &'a PluginName,
    version: &'a Version,
    published_at: Option<Timestamp>,
    outcome: YankOutcome,
    index_path: String,
}

impl Yank {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let (name, version) = self.release()?;
        let (entry, outcome, index_path) = match (&self.index, &self.out) {
            (Some(index), Some(out)) => {
                let out = OutFolder::new(out, index)?;
                let mut index = detached::read_index(
                    index,
                    "io::read_failed",
                    "yank::index_parse_failed",
                    context,
                )?;
                let outcome = if self.undo { Index::unyank } else { Index::yank }(
                    &mut index, &name, &version,
                )?;
                out.require_room_for(&index, context)?;
                (index.get(&name, &version).cloned(), outcome, out.write_index(index)?)
            }
            _ => {
                let publisher = self
                    .signing
                    .publisher(self.registry.as_deref().unwrap_or_default(), context)?;
                let plugindex_registry::Yanked { entry, outcome, .. } = if self.undo {
                    publisher.unyank(&name, &version)
                } else {
                    publisher.yank(&name, &version)
                }?;
                (Some(entry), outcome, format!("{}/{INDEX_FILE}", publisher.store()))
            }
        };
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

    fn release(&self) -> Result<(PluginName, Version), Diagnostic> {
        let (code, argument) = ("usage::invalid_target", "NAME@VERSION");
        let (name, version) = self.target.split_once('@').ok_or_else(|| {
            Diagnostic::new(code, format!("{:?} names no version", self.target))
                .with_field(argument)
                .with_hint("write it as downsampler@1.2.0")
        })?;
        Ok((usage::parse(code, argument, name)?, usage::parse(code, argument, version)?))
    }
}
