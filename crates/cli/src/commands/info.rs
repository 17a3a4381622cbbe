use std::collections::BTreeMap;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::{
    ArchiveHash, Entry, HiddenReason, Lookup, PluginName, Query, Trigger, Version, WebUrl,
};
use plugindex_installer::Alias;
use plugindex_internal::text::list;
use plugindex_manifest::{Argument, Declaration};
use serde::Serialize;
use serde_json::json;

use super::browse::{Browse, Opened, Summary, Visibility, marked_version};
use crate::context::Context;
use crate::output::{Outcome, Text};
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Info {
    /// The plugin; ALIAS/NAME picks one of several configured registries
    name: String,
    /// Show this version, even if it is hidden [default: the newest]
    #[arg(long)]
    version: Option<String>,
    #[command(flatten)]
    browse: Browse,
}

#[derive(Serialize)]
#[serde(tag = "outcome", rename_all = "snake_case")]
enum Answer<'a> {
    Found { plugin: Box<Plugin<'a>>, version: &'a Version },
    NotFound { name: &'a PluginName, version: Option<&'a Version> },
    FilteredOut { name: &'a PluginName, version: Option<&'a Version>, reasons: &'a [HiddenReason] },
}

#[derive(Serialize)]
struct Plugin<'a> {
    #[serde(flatten)]
    summary: Summary<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    homepage: Option<&'a WebUrl>,
    #[serde(skip_serializing_if = "Option::is_none")]
    repository: Option<&'a WebUrl>,
    #[serde(skip_serializing_if = "Option::is_none")]
    documentation: Option<&'a WebUrl>,
    artifact_url: String,
    dependencies: serde_json::Value,
    hash: ArchiveHash,
    visibility: Visibility,
    /// By the name of each trigger's function, if this release is installed.
    #[serde(skip_serializing_if = "Option::is_none")]
    arguments: Option<BTreeMap<&'a str, &'a [Argument]>>,
}

impl Info {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let (alias, name) = match self.name.split_once('/').filter(|_| !self.browse.has_index()) {
            Some((alias, name)) => (Some(alias.parse::<Alias>()?), name),
            None => (None, self.name.as_str()),
        };
        let name: PluginName =
            usage::parse("usage::invalid_name", "NAME", name).map_err(|error| {
                if name.contains('@') {
                    error.with_hint("give the version with --version")
                } else {
                    error
                }
            })?;
        let version: Option<Version> =
            usage::parse_optional("usage::value_validation", "--version", self.version.as_ref())
                .map_err(|error| error.with_detail("arg", "--version"))?;
        let query = self.browse.query(context)?;

        let mut registries = self.browse.open(alias, Some(&name), context)?;
        registries.retain(|(_, registry)| !registry.index().is_empty());
        let (name, version) = (&name, version.as_ref());
        let lookup = match registries.as_slice() {
            [] => Lookup::NotFound,
            [(_, registry)] => registry.index().lookup(name, version, &query),
            several => return Err(ambiguous(name, several)),
        };
        match (lookup, registries.first()) {
            (Lookup::Found(entry), Some(registry)) => {
                let declaration = self.browse.declaration_of(entry, context);
                found(entry, declaration.as_ref(), registry, &query, context)
            }
            (Lookup::FilteredOut(reasons), _) => {
                context.report(&Answer::FilteredOut { name, version, reasons: &reasons }, |text| {
                    text.line(format!("Every version of {name} is hidden: {}.", list(&reasons)));
                    text.line("--include-yanked and --include-incompatible show them.");
                })
            }
            _ => context.report(&Answer::NotFound { name, version }, |text| match version {
                Some(version) => text.line(format!("There is no {name}@{version}.")),
                None => text.line(format!(
                    "There is no plugin named {name}. `plugindex search` lists them."
                )),
            }),
        }
    }
}

fn found(
    entry: &Entry,
    declaration: Option<&Declaration>,
    (alias, registry): &Opened,
    query: &Query,
    context: &Context<'_>,
) -> Outcome {
    let (metadata, needs) = (entry.metadata(), entry.dependencies());
    let artifact_url = registry.index().artifact_url(entry).to_string();
    let arguments = declaration.map(|declaration| {
        let of = |kind: &'static Trigger| Some((kind.as_str(), declaration.arguments(*kind)?));
        BTreeMap::from_iter(Trigger::ALL.iter().filter_map(of))
    });
    let plugin = Plugin {
        summary: Summary::new(entry, alias.as_ref()),
        homepage: metadata.homepage.as_ref(),
        repository: metadata.repository.as_ref(),
        documentation: metadata.documentation.as_ref(),
        artifact_url: artifact_url.clone(),
        dependencies: json!({
            "database_version": needs.database_version(),
            "python": needs.python(),
            "plugins": needs.plugins(),
        }),
        hash: entry.hash(),
        visibility: Visibility::of(entry, query),
        arguments: arguments.clone(),
    };
    context.report(&Answer::Found { plugin: Box::new(plugin), version: entry.version() }, |text| {
        text.heading(format!("{} {}", entry.name(), marked_version(entry, query)));
        text.line(entry.description());
        text.line("");
        text.field("published", entry.published_at());
        text.field("triggers", list(entry.triggers().iter()));
        text.field("database", needs.database_version());
        needs.python().iter().for_each(|requirement| text.field("python", requirement));
        needs.plugins().iter().for_each(|it| {
            text.field("plugin", format!("{} {} from {}", it.name(), it.version(), it.index_url()))
        });
        for (label, url) in [
            ("homepage", &metadata.homepage),
            ("repository", &metadata.repository),
            ("documentation", &metadata.documentation),
        ] {
            text.field(label, list(url));
        }
        text.field("archive", artifact_url);
        text.field("hash", entry.hash());
        text.field(
            "versions",
            list(
                registry
                    .index()
                    .versions(entry.name())
                    .iter()
                    .rev()
                    .map(|other| marked_version(other, query)),
            ),
        );
        arguments
            .iter()
            .flatten()
            .for_each(|(function, all)| describe_arguments(function, all, text));
    })
}

fn describe_arguments(function: &str, arguments: &[Argument], text: &mut Text) {
    text.line("");
    text.heading(format!("Arguments of {function}"));
    for Argument { name, example, description, required, .. } in arguments {
        let example =
            if example.is_empty() { String::new() } else { format!(", such as {example}") };
        text.line(format!("  {name}{}{example}", if *required { " (required)" } else { "" }));
        description.lines().for_each(|line| text.line(format!("      {line}")));
    }
}

fn ambiguous(name: &PluginName, registries: &[Opened]) -> Diagnostic {
    let choices =
        registries.iter().filter_map(|(alias, _)| Some(format!("{}/{name}", alias.as_ref()?)));
    Diagnostic::new("install::ambiguous_name", format!("{name} is in more than one registry"))
        .with_hint(format!("write one of {}", list(choices)))
}
