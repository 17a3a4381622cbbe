//! What `search` and `info` share.

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::{
    Description, Entry, HiddenReason, PluginName, Query, Timestamp, Triggers, Version,
};
use plugindex_installer::Alias;
use plugindex_manifest::Declaration;
use plugindex_registry::Registry;
use serde::Serialize;

use super::detached;
use crate::arguments::{Access, PluginDir};
use crate::context::Context;
use crate::usage;

#[derive(Debug, Args)]
pub(super) struct Browse {
    /// An index.json, its folder, its URL, or its bucket [default: the registries in plugins.toml]
    #[arg(long)]
    index: Option<String>,
    /// Hide versions that do not run on this version of InfluxDB 3
    #[arg(long, value_name = "VERSION")]
    database_version: Option<String>,
    /// Show yanked versions too
    #[arg(long)]
    include_yanked: bool,
    /// Show versions that do not run on the database too
    #[arg(long)]
    include_incompatible: bool,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

/// A registry, with its alias if it is a configured one.
pub(super) type Opened = (Option<Alias>, Registry);

impl Browse {
    pub(super) fn query(&self, context: &Context<'_>) -> Result<Query, Diagnostic> {
        let version = match usage::parse_optional(
            "usage::invalid_database_version",
            "--database-version",
            self.database_version.as_ref(),
        )? {
            None if self.index.is_none() => {
                self.plugin_dir.installer(context)?.known_database_version()?
            }
            given => given,
        };
        Ok(Query::new()
            .database_version(version)
            .include_yanked(self.include_yanked)
            .include_incompatible(self.include_incompatible))
    }

    /// Opens `--index`, or else the configured registries, or the one of them called `alias`.
    pub(super) fn open(
        &self,
        alias: Option<Alias>,
        plugin: Option<&PluginName>,
        context: &Context<'_>,
    ) -> Result<Vec<Opened>, Diagnostic> {
        if let Some(index) = &self.index {
            let source = self.access.source(index)?;
            let registry = match plugin {
                Some(name) => {
                    Registry::open_plugin(source.clone(), name, &context.client, context.now)
                }
                None => Registry::open(source.clone(), &context.client, context.now),
            };
            let registry = registry.map_err(|error| {
                detached::index_error(
                    &error,
                    &source,
                    "index::index_read_failed",
                    "index::index_parse_failed",
                )
            });
            return Ok(vec![(None, registry?)]);
        }
        let installer = self.plugin_dir.installer(context)?.also_signed_by(self.access.keys()?);
        let registries = match alias {
            Some(alias) => vec![(alias.clone(), installer.open_registry(&alias, plugin)?)],
            None => installer.open_registries(plugin)?,
        };
        if registries.is_empty() {
            let message = "--index is needed, because no registry is configured here";
            return Err(Diagnostic::new("usage::missing_required_argument", message).with_hint(
                "pass --index, or --plugin-dir for a directory with a plugins.toml; or for InfluxData's plugins, run:\n\
                 plugindex registry add influxdata",
            ));
        }
        Ok(registries.into_iter().map(|(alias, registry)| (Some(alias), registry)).collect())
    }

    /// What a release declares, if it is installed. A directory that cannot be read only has nothing to add.
    pub(super) fn declaration_of(
        &self,
        entry: &Entry,
        context: &Context<'_>,
    ) -> Option<Declaration> {
        self.plugin_dir.installer(context).ok()?.declaration_of(entry).ok()?
    }

    pub(super) fn has_index(&self) -> bool {
        self.index.is_some()
    }
}

/// The fields that open both a hit and a plugin.
#[derive(Serialize)]
pub(super) struct Summary<'a> {
    name: &'a PluginName,
    version: &'a Version,
    published_at: Timestamp,
    description: &'a Description,
    triggers: &'a Triggers,
    #[serde(skip_serializing_if = "Option::is_none")]
    registry: Option<&'a Alias>,
}

impl<'a> Summary<'a> {
    pub(super) fn new(entry: &'a Entry, registry: Option<&'a Alias>) -> Self {
        let (name, version, published_at) = (entry.name(), entry.version(), entry.published_at());
        Self {
            name,
            version,
            published_at,
            description: entry.description(),
            triggers: entry.triggers(),
            registry,
        }
    }
}

#[derive(Serialize)]
#[serde(tag = "status", rename_all = "snake_case")]
pub(super) enum Visibility {
    Visible,
    Hidden { reasons: Vec<HiddenReason> },
}

impl Visibility {
    pub(super) fn of(entry: &Entry, query: &Query) -> Self {
        match query.hidden_reasons(entry) {
            reasons if reasons.is_empty() => Self::Visible,
            reasons => Self::Hidden { reasons },
        }
    }
}

/// The version, with why it is not offered.
pub(super) fn marked_version(entry: &Entry, query: &Query) -> String {
    match Visibility::of(entry, query) {
        Visibility::Visible => entry.version().to_string(),
        Visibility::Hidden { reasons } => {
            format!("{} ({})", entry.version(), plugindex_internal::text::list(reasons))
        }
    }
}
