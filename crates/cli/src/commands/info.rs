//! `info`: shows one version of a plugin.

use std::collections::BTreeMap;

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::{
    ArchiveHash, Entry, HiddenReason, Index, Lookup, PluginName, Query, Trigger, Version, WebUrl,
};
use plugindex_installer::Alias;
use plugindex_internal::text::list;
use plugindex_manifest::{Argument, Declaration};
use serde::Serialize;
use serde_json::json;

use super::browse::{Browse, OpenRegistry, Summary, Visibility, version_label};
use crate::context::Context;
use crate::output::{Outcome, Text};
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Info {
    /// The plugin; ALIAS/NAME picks one of several configured registries
    name: String,
    /// Show this version, even if it is yanked or does not run on the database [default: the newest]
    #[arg(long)]
    version: Option<String>,
    #[command(flatten)]
    browse: Browse,
}

/// The JSON result. A plugin that is absent or hidden is a result too, and no error.
#[derive(Serialize)]
#[serde(tag = "outcome", rename_all = "snake_case")]
enum Answer<'a> {
    Found { plugin: Box<Plugin<'a>>, version: &'a Version },
    NotFound { name: &'a PluginName, version: Option<&'a Version> },
    FilteredOut { name: &'a PluginName, version: Option<&'a Version>, reasons: &'a [HiddenReason] },
}

/// The JSON of a release that was found.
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
    /// The declared arguments, by the name of each trigger's function. `None` unless this release is installed.
    #[serde(skip_serializing_if = "Option::is_none")]
    arguments: Option<BTreeMap<&'a str, &'a [Argument]>>,
}

impl Info {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let (alias, name) = self.parse_name()?;
        let version: Option<Version> =
            usage::parse_optional("usage::value_validation", "--version", self.version.as_ref())
                .map_err(|error| error.with_detail("arg", "--version"))?;
        let query = self.browse.query(context)?;

        let mut registries = self.browse.open(alias, Some(&name), context)?;
        registries.retain(|(_, registry)| !registry.index().is_empty());
        let name = &name;
        let version = version.as_ref();
        let lookup = match registries.as_slice() {
            [] => Lookup::NotFound,
            [(_, registry)] => registry.index().lookup(name, version, &query),
            several => return Err(ambiguous_name_error(name, several)),
        };
        match (lookup, registries.first()) {
            (Lookup::Found(entry), Some(registry)) => {
                let declaration = self.browse.declaration_of(entry, context);
                report_plugin(entry, declaration.as_ref(), registry, &query, context)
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

    /// Parses `NAME` or `ALIAS/NAME`. With `--index` there are no aliases, so the whole argument is the name.
    fn parse_name(&self) -> Result<(Option<Alias>, PluginName), Diagnostic> {
        let (alias, name) = match self.name.split_once('/') {
            Some((alias, name)) if !self.browse.has_index() => (Some(alias.parse()?), name),
            _ => (None, self.name.as_str()),
        };
        match usage::parse("usage::invalid_name", "NAME", name) {
            Ok(name) => Ok((alias, name)),
            Err(error) if name.contains('@') => {
                Err(error.with_hint("give the version with --version"))
            }
            Err(error) => Err(error),
        }
    }
}

/// Renders the release that was found. It has a `declaration` of its arguments only if it is installed.
fn report_plugin(
    entry: &Entry,
    declaration: Option<&Declaration>,
    (alias, registry): &OpenRegistry,
    query: &Query,
    context: &Context<'_>,
) -> Outcome {
    let metadata = entry.metadata();
    let dependencies = entry.dependencies();
    let arguments = declaration.map(|declaration| {
        let declared =
            |kind: &'static Trigger| Some((kind.as_str(), declaration.arguments(*kind)?));
        BTreeMap::from_iter(Trigger::ALL.iter().filter_map(declared))
    });
    let plugin = Plugin {
        summary: Summary::new(entry, alias.as_ref()),
        homepage: metadata.homepage.as_ref(),
        repository: metadata.repository.as_ref(),
        documentation: metadata.documentation.as_ref(),
        artifact_url: registry.index().artifact_url(entry).to_string(),
        dependencies: json!({
            "database_version": dependencies.database_version(),
            "python": dependencies.python(),
            "plugins": dependencies.plugins(),
        }),
        hash: entry.hash(),
        visibility: Visibility::of(entry, query),
        arguments: arguments.clone(),
    };
    context.report(&Answer::Found { plugin: Box::new(plugin), version: entry.version() }, |text| {
        describe_entry(entry, registry.index(), query, text);
        if let Some(arguments) = &arguments {
            for (function, declared) in arguments {
                describe_arguments(function, declared, text);
            }
        }
    })
}

/// Adds all that the index says of a release, and the list of the plugin's versions.
fn describe_entry(entry: &Entry, index: &Index, query: &Query, text: &mut Text) {
    let metadata = entry.metadata();
    let dependencies = entry.dependencies();
    text.heading(format!("{} {}", entry.name(), version_label(entry, query)));
    text.line(entry.description());
    text.line("");
    text.field("published", entry.published_at());
    text.field("triggers", list(entry.triggers().iter()));
    text.field("database", dependencies.database_version());
    for requirement in dependencies.python() {
        text.field("python", requirement);
    }
    for plugin in dependencies.plugins() {
        text.field(
            "plugin",
            format!("{} {} from {}", plugin.name(), plugin.version(), plugin.index_url()),
        );
    }
    text.field("homepage", list(&metadata.homepage));
    text.field("repository", list(&metadata.repository));
    text.field("documentation", list(&metadata.documentation));
    text.field("archive", index.artifact_url(entry));
    text.field("hash", entry.hash());
    let newest_first = index.versions(entry.name()).iter().rev();
    text.field("versions", list(newest_first.map(|other| version_label(other, query))));
}

/// Adds the section that lists the arguments of one trigger function.
fn describe_arguments(function: &str, arguments: &[Argument], text: &mut Text) {
    text.line("");
    text.heading(format!("Arguments of {function}"));
    for Argument { name, example, description, required, .. } in arguments {
        let example =
            if example.is_empty() { String::new() } else { format!(", such as {example}") };
        text.line(format!("  {name}{}{example}", if *required { " (required)" } else { "" }));
        for line in description.lines() {
            text.line(format!("      {line}"));
        }
    }
}

/// Returns the error for a name that several registries have, with the `ALIAS/NAME` forms to choose from.
fn ambiguous_name_error(name: &PluginName, registries: &[OpenRegistry]) -> Diagnostic {
    let choices =
        registries.iter().filter_map(|(alias, _)| Some(format!("{}/{name}", alias.as_ref()?)));
    Diagnostic::new("install::ambiguous_name", format!("{name} is in more than one registry"))
        .with_hint(format!("write one of {}", list(choices)))
}
