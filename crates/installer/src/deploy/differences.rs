//! How the files and packages on a server differ from those of the plugins that it should run.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_database::TriggerId;
use plugindex_index_format::PluginName;

use super::goal::Goal;
use super::local_files::is_release_code;
use super::record::top_of;
use super::survey::Survey;
use crate::project::parse_requirement;
use crate::python::Inventory;

/// What keeps one trigger's files from being the locked ones.
#[derive(Debug, Clone, Default)]
pub(super) struct FileDrift {
    /// Whether its plugin's code, on disk or in memory, is other than the release's.
    pub(super) has_other_code: bool,
    /// Whether any other file of the plugin differs, or one that the trigger names.
    pub(super) has_other_files: bool,
    /// The files of either kind, sorted.
    pub(super) files: Vec<String>,
}

/// The Python packages that are not as a plugin needs them.
#[derive(Debug, Clone, Default)]
pub(super) struct PackageDrift {
    /// The requirements that are not met on disk.
    pub(super) lacking: Vec<String>,
    /// The installed version for each of those that has one.
    pub(super) versions_found: BTreeMap<String, String>,
    /// The packages of which the server has imported an earlier version.
    pub(super) outdated_in_memory: Vec<String>,
}

impl FileDrift {
    /// Code is held against its release. Any other file is held against the copy here, since users edit those.
    pub(super) fn of(id: &TriggerId, plugin: &PluginName, goal: &Goal, server: &Survey) -> Self {
        let own = goal.files.of_plugin.get(plugin).into_iter().flatten();
        let named = goal.files_named_by(id).filter_map(|path| goal.files.named.get_key_value(path));
        let mut files = BTreeSet::new();
        for (path, local) in own.chain(named) {
            let shipped = goal.files.shipped.get(path).filter(|_| is_release_code(path));
            if server.files.get(path) != Some(shipped.unwrap_or(local)) {
                files.insert(path.clone());
            }
        }
        // What an earlier release shipped, and this one has dropped, can still be imported.
        let wanted = goal.files.of_plugin.get(plugin);
        for (path, shipped) in
            server.uploads.files.iter().filter(|(path, _)| top_of(path) == plugin.as_str())
        {
            let is_dropped = !wanted.is_some_and(|it| it.contains_key(path))
                && !goal.files.named.contains_key(path);
            if is_dropped && is_release_code(path) && server.files.get(path) == Some(shipped) {
                files.insert(path.clone());
            }
        }
        Self {
            has_other_code: server.stale.contains(plugin)
                || files.iter().any(|it| is_release_code(it)),
            has_other_files: files.iter().any(|path| !is_release_code(path)),
            files: files.into_iter().collect(),
        }
    }
}

impl PackageDrift {
    /// Only the packages that this plugin needs, directly or not, are held against it.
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
            BTreeSet::from_iter(server.outdated_in_memory().filter(|it| needed.contains(it)));
        let mut versions_found = BTreeMap::new();
        for requirement in &lacking {
            let Some(name) = parse_requirement(requirement).map(|it| it.name) else { continue };
            // A restart would only import the wrong version.
            outdated.remove(&name);
            if let Some(version) = server.version_of(&name) {
                versions_found.insert(requirement.clone(), version.to_owned());
            }
        }
        let outdated_in_memory = outdated.iter().map(ToString::to_string).collect();
        Self { lacking, versions_found, outdated_in_memory }
    }
}
