//! `search`: finds plugins by name or description.

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use plugindex_index_format::Trigger;
use plugindex_internal::text::list;
use serde::Serialize;

use super::browse::{Browse, Summary, Visibility, version_label};
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Search {
    /// Text to find in a name or description [default: every plugin]
    query: Option<String>,
    /// Show only plugins that handle this kind of trigger
    #[arg(long)]
    #[arg(value_parser = trigger_names().try_map(|name| name.parse::<Trigger>()))]
    trigger_type: Option<Trigger>,
    #[command(flatten)]
    browse: Browse,
}

#[derive(Serialize)]
struct Hits<'a> {
    hits: Vec<Hit<'a>>,
}

#[derive(Serialize)]
struct Hit<'a> {
    #[serde(flatten)]
    summary: Summary<'a>,
    visibility: Visibility,
}

/// Returns a parser that takes the name of any kind of trigger, and lists them in `--help`.
fn trigger_names() -> PossibleValuesParser {
    PossibleValuesParser::new(Trigger::ALL.iter().map(Trigger::as_str))
}

impl Search {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let query = self
            .browse
            .query(context)?
            .text(self.query.as_deref().unwrap_or_default())
            .trigger(self.trigger_type);
        let registries = self.browse.open(None, None, context)?;
        let mut found = Vec::new();
        for (alias, registry) in &registries {
            for entry in registry.index().search(&query) {
                found.push((entry, alias.as_ref()));
            }
        }
        found.sort_by_key(|(entry, _)| entry.name());

        let hits = found.iter().map(|&(entry, alias)| Hit {
            summary: Summary::new(entry, alias),
            visibility: Visibility::of(entry, &query),
        });
        let outcome = context.report(&Hits { hits: hits.collect() }, |text| {
            if found.is_empty() {
                return text.line("No plugin matches.");
            }
            let rows = found.iter().map(|(entry, alias)| {
                let name = match alias {
                    Some(alias) if registries.len() > 1 => format!("{alias}/{}", entry.name()),
                    _ => entry.name().to_string(),
                };
                // The second word is enough: `writes`, `scheduled` or `request`.
                let triggers = entry
                    .triggers()
                    .iter()
                    .map(|trigger| trigger.as_str().split('_').nth(1).unwrap_or_default());
                [
                    name,
                    version_label(entry, &query),
                    list(triggers),
                    entry.description().to_string(),
                ]
            });
            text.table(["NAME", "VERSION", "TRIGGERS", "DESCRIPTION"], rows);
        });
        // Large indexes are freed on another thread, so that the process can exit sooner.
        let entries = registries.iter().map(|(_, registry)| registry.index().len()).sum();
        plugindex_internal::parallel::discard(registries, entries);
        outcome
    }
}
