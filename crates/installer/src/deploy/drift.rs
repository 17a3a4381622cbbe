//! How the files and packages on a server differ from those of the plugins that it should run.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_database::TriggerId;
use plugindex_index_format::PluginName;

use super::goal::Goal;
use super::local_files::is_release_code;
use super::observation::Observation;
use super::plan::Needs;
use super::record::{Hashes, first_component};
use crate::project::parse_requirement;
use crate::python::Inventory;

/// How the files that one trigger uses differ on the server.
#[derive(Debug, Clone, Default)]
pub(super) struct FileDrift {
    /// Whether its plugin's code, on disk or in memory, differs from the locked release's.
    pub(super) has_other_code: bool,
    /// Whether any other file of the plugin differs, or a file that the trigger's arguments name.
    pub(super) has_other_files: bool,
    /// The files of either kind, sorted.
    pub(super) files: Vec<String>,
}

/// How the server's Python packages differ from what one plugin needs.
#[derive(Debug, Clone, Default)]
pub(super) struct PackageDrift {
    /// The requirements that are not met on disk.
    pub(super) lacking: Vec<String>,
    /// The installed version for each unmet requirement, if its package is installed at all.
    pub(super) versions_found: BTreeMap<String, String>,
    /// The packages of which the server has imported an earlier version.
    pub(super) outdated_in_memory: Vec<String>,
}

impl FileDrift {
    /// Compares the server's copies of a plugin and those that it imports, and of the files that trigger `id` names.
    ///
    /// Code is compared with its release. Any other file is compared with the local copy, since users edit those.
    pub(super) fn of(
        id: &TriggerId,
        plugin: &PluginName,
        goal: &Goal,
        observed: &Observation,
        needs: &Needs<'_>,
    ) -> Self {
        let server = &observed.survey;
        let folders = goal.with_imports(plugin);
        let mut plugin_files = Hashes::new();
        for (_, files) in
            goal.files.of_plugin.iter().filter(|(name, _)| folders.contains(name.as_str()))
        {
            plugin_files.extend(files.clone());
        }
        let named = goal.files_named_by(id).filter_map(|path| goal.files.named.get_key_value(path));
        let mut files = BTreeSet::new();
        for (path, local) in plugin_files.iter().chain(named) {
            let expected = match goal.files.shipped.get(path) {
                Some(shipped) if is_release_code(path) => shipped,
                _ => local,
            };
            if server.files.get(path) != Some(expected) && !observed.outputs.contains(path) {
                files.insert(path.clone());
            }
        }
        // Code that an earlier release shipped, and this one has dropped, can still be imported.
        for path in server.placed_paths() {
            let is_dropped = first_component(path) == plugin.as_str()
                && !plugin_files.contains_key(path)
                && !goal.files.named.contains_key(path);
            if is_dropped
                && is_release_code(path)
                && server.is_as_placed(path)
                && needs.user_of(path).is_none()
            {
                files.insert(path.to_owned());
            }
        }
        Self {
            has_other_code: server.stale.iter().any(|name| folders.contains(name.as_str()))
                || files.iter().any(|path| is_release_code(path)),
            has_other_files: files.iter().any(|path| !is_release_code(path)),
            files: files.into_iter().collect(),
        }
    }
}

impl PackageDrift {
    /// Compares the server's packages with those that this plugin needs, directly or not. Others are ignored.
    pub(super) fn of(plugin: &PluginName, goal: &Goal, server: &Inventory) -> Self {
        let own = goal.demands.of_plugin(plugin);
        let needed = server.needed_by(&own);
        let lacking: Vec<String> = match &goal.lock {
            Some(lock) => {
                let pins = server.lacking(lock).into_iter().map(|pin| &pin.package);
                pins.filter(|pin| needed.contains(pin.name())).map(|pin| pin.text.clone()).collect()
            }
            None => server.unmet(&own),
        };
        let mut outdated =
            BTreeSet::from_iter(server.outdated_in_memory().filter(|name| needed.contains(name)));
        let mut versions_found = BTreeMap::new();
        for requirement in &lacking {
            let Some(name) = parse_requirement(requirement).map(|parsed| parsed.name) else {
                continue;
            };
            // A restart would not help this package, since the version on disk is wrong too.
            outdated.remove(&name);
            if let Some(version) = server.version_of(&name) {
                versions_found.insert(requirement.clone(), version.to_owned());
            }
        }
        let outdated_in_memory = outdated.iter().map(ToString::to_string).collect();
        Self { lacking, versions_found, outdated_in_memory }
    }
}
