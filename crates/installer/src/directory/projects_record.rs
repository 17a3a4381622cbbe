//! `projects.json`: what the projects that share a plugin directory have put into it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use plugindex_index_format::{ArchiveHash, PluginName};
use plugindex_internal::files;
use serde::{Deserialize, Serialize};

use crate::project::{Config, LOCK_FILE, Lockfile};
use crate::stored::{self, Versioned};
use crate::{Context, Error};

const PATH: &str = ".plugindex/projects.json";

/// The plugins and config files of the projects that install into this plugin directory from elsewhere.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ProjectsRecord {
    /// The plugins that each project has locked, by project name. No other project removes them.
    pub(super) plugins: BTreeMap<String, BTreeSet<PluginName>>,
    /// The hash of each config file as it was last copied, which tells an edit here from an older version.
    pub(super) files: BTreeMap<String, ArchiveHash>,
}

impl ProjectsRecord {
    /// Reads the record, which is empty if the file does not exist.
    pub(crate) fn read(context: &Context) -> Result<Self, Error> {
        let record = stored::read_json(&context.plugin_dir.join(PATH), context.limits())?;
        Ok(record.unwrap_or_default())
    }

    /// Returns the plugins that other projects need, including a project in the plugin directory itself.
    pub(crate) fn others_plugins(
        &self,
        config: &Config,
        context: &Context,
    ) -> BTreeSet<PluginName> {
        let ours = config.project.as_ref().map(|name| name.as_str());
        let others = self.plugins.iter().filter(|(project, _)| Some(project.as_str()) != ours);
        let mut plugins = BTreeSet::from_iter(others.flat_map(|(_, plugins)| plugins).cloned());
        if context.has_separate_project()
            && let Ok(source) = std::fs::read_to_string(context.plugin_dir.join(LOCK_FILE))
            && let Ok(own) = Lockfile::parse(&context.plugin_dir, &source)
        {
            plugins.extend(own.0.into_keys());
        }
        plugins
    }

    pub(super) fn write(&self, context: &Context) -> io::Result<()> {
        let path = context.plugin_dir.join(PATH);
        files::create_folder_for(&path)?;
        files::write(&path, &Versioned::json(self)?)
    }
}
