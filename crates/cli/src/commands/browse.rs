//! The flags and the JSON fields that `search` and `info` share.

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::{
    Description, Entry, HiddenReason, PluginName, Query, Timestamp, Triggers, Version,
};
use plugindex_installer::Alias;
use plugindex_manifest::Declaration;
use plugindex_registry::Registry;
use serde::Serialize;

use super::upstream_errors::{self, IndexErrorCodes};
use crate::arguments::{Access, PluginDir};
use crate::context::Context;
use crate::usage;

const INDEX_ERROR_CODES: IndexErrorCodes = IndexErrorCodes {
    unreadable: "index::index_read_failed",
    invalid: "index::index_parse_failed",
};

// Which registries to read, and which versions to hide.
#[derive(Debug, Args)]
pub(super) struct Browse {
    /// The registry: the path or URL of its index.json or its folder, or a bucket's URL [default: the
    /// registries in plugins.toml]
    #[arg(long)]
    index: Option<String>,
    /// Hide versions that do not run on this version of InfluxDB 3
    #[arg(long, value_name = "VERSION")]
    database_version: Option<String>,
    /// Show yanked (withdrawn) versions too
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

/// A registry that has been read, with its alias in `plugins.toml`. One from `--index` has no alias.
pub(super) type OpenRegistry = (Option<Alias>, Registry);

impl Browse {
    /// Returns the filter for versions. Without `--index`, the database's version defaults to that in `plugins.toml`.
    pub(super) fn query(&self, context: &Context<'_>) -> Result<Query, Diagnostic> {
        let mut version = usage::parse_optional(
            "usage::invalid_database_version",
            "--database-version",
            self.database_version.as_ref(),
        )?;
        if version.is_none() && self.index.is_none() {
            version = self.plugin_dir.installer(context)?.known_database_version()?;
        }
        Ok(Query::new()
            .database_version(version)
            .include_yanked(self.include_yanked)
            .include_incompatible(self.include_incompatible))
    }

    /// Opens `--index`, or else the configured registry called `alias`, or else all configured registries.
    ///
    /// With a `plugin`, only that plugin's entries are read. Fails if there is no registry at all.
    pub(super) fn open(
        &self,
        alias: Option<Alias>,
        plugin: Option<&PluginName>,
        context: &Context<'_>,
    ) -> Result<Vec<OpenRegistry>, Diagnostic> {
        if let Some(index) = &self.index {
            let source = self.access.source(index)?;
            let registry = match plugin {
                Some(name) => {
                    Registry::open_plugin(source.clone(), name, &context.client, context.now)
                }
                None => Registry::open(source.clone(), &context.client, context.now),
            };
            let registry = registry.map_err(|error| {
                upstream_errors::index_error(&error, &source, INDEX_ERROR_CODES)
            })?;
            return Ok(vec![(None, registry)]);
        }
        let installer = self.plugin_dir.installer(context)?.also_signed_by(self.access.keys()?);
        let registries = match alias {
            Some(alias) => vec![(alias.clone(), installer.open_registry(&alias, plugin)?)],
            None => installer.open_registries(plugin)?,
        };
        if registries.is_empty() {
            let message =
                "there is no registry to read: --index was not given, and none is configured here";
            let hint = "pass --index, or --plugin-dir for a directory with a plugins.toml; \
                        or for InfluxData's plugins, run:\nplugindex registry add influxdata";
            return Err(
                Diagnostic::new("usage::missing_required_argument", message).with_hint(hint)
            );
        }
        Ok(registries.into_iter().map(|(alias, registry)| (Some(alias), registry)).collect())
    }

    /// Returns the arguments that a release declares. `None` if it is not installed, or the directory cannot be read.
    pub(super) fn declaration_of(
        &self,
        entry: &Entry,
        context: &Context<'_>,
    ) -> Option<Declaration> {
        self.plugin_dir.installer(context).ok()?.declaration_of(entry).ok()?
    }

    /// Whether `--index` was given.
    pub(super) fn has_index(&self) -> bool {
        self.index.is_some()
    }
}

/// The JSON fields that a result of `search` and one of `info` both start with.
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
        Self {
            name: entry.name(),
            version: entry.version(),
            published_at: entry.published_at(),
            description: entry.description(),
            triggers: entry.triggers(),
            registry,
        }
    }
}

/// Whether a version is offered by default, or hidden because it is yanked or does not run on the database.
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

/// Returns the version as text, followed in brackets by any reasons why it is hidden, such as `1.0.0 (yanked)`.
pub(super) fn version_label(entry: &Entry, query: &Query) -> String {
    match Visibility::of(entry, query) {
        Visibility::Visible => entry.version().to_string(),
        Visibility::Hidden { reasons } => {
            format!("{} ({})", entry.version(), plugindex_internal::text::list(reasons))
        }
    }
}
