//! How the files and packages on a server differ from those of the plugins that it should run.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use plugindex_artifact::{Listing, hash_reader};
use plugindex_index_format::{ArchiveHash, PluginName};
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::probe::Survey;
use crate::TriggerConfig;
use crate::directory::{Outlook, is_bytecode, is_code};
use crate::project::{Demands, PackageLock};
use crate::python::Inventory;

/// The hash that each file should have on the server, by its path from the plugin directory.
///
/// Code is as its release ships it. Any other file is as it is here, since users edit those in place.
pub(super) struct ExpectedFiles {
    by_plugin: BTreeMap<PluginName, BTreeMap<String, ArchiveHash>>,
    config_files: BTreeMap<String, ArchiveHash>,
}

/// What keeps one trigger's plugin from being the locked one. Each list is sorted.
#[derive(Debug, Clone, Default)]
pub(super) struct Drift {
    /// Whether its code on disk or in memory is other than the release's.
    pub(super) has_other_code: bool,
    /// Whether any other file of it, or the trigger's config file, differs.
    pub(super) has_other_files: bool,
    /// The files of either kind.
    pub(super) files: Vec<String>,
}

/// The Python packages that are not as a plugin needs them.
#[derive(Debug, Clone, Default)]
pub(super) struct PackageDrift {
    /// The requirements that are not met on disk.
    pub(super) lacking: Vec<String>,
    /// The packages of which the server has imported an earlier version.
    pub(super) outdated_in_memory: Vec<String>,
}

impl ExpectedFiles {
    pub(super) fn of(outlook: &Outlook) -> Self {
        let plugin_dir = &outlook.config().plugin_dir;
        let local_hash = |path: &str| {
            let file = std::fs::File::open(plugin_dir.join(path)).ok()?;
            Some(hash_reader(file).ok()?.0)
        };
        let mut by_plugin = BTreeMap::new();
        for usage in outlook.used() {
            let mut files = BTreeMap::new();
            for (file, shipped) in shipped_files(outlook, &usage.name).into_iter().flatten() {
                let path = format!("{}/{file}", usage.name);
                let local = if is_release_code(&path) { None } else { local_hash(&path) };
                if !is_bytecode(file) {
                    files.insert(path, local.unwrap_or(shipped.hash));
                }
            }
            by_plugin.insert(usage.name.clone(), files);
        }
        let mut config_files = BTreeMap::new();
        for path in outlook.config().triggers.values().filter_map(TriggerConfig::config_file) {
            config_files.extend(local_hash(path.as_str()).map(|hash| (path.to_string(), hash)));
        }
        Self { by_plugin, config_files }
    }

    pub(super) fn paths(&self) -> Vec<&str> {
        let all = self.by_plugin.values().flatten().chain(&self.config_files);
        all.map(|(path, _)| path.as_str()).collect()
    }

    pub(super) fn drift_of(&self, trigger: &TriggerConfig, server: &Survey) -> Drift {
        let config_file = trigger.config_file();
        let config_file =
            config_file.and_then(|path| self.config_files.get_key_value(path.as_str()));
        let expected = self.by_plugin.get(&trigger.plugin).into_iter().flatten().chain(config_file);
        let differing = expected.filter(|&(path, hash)| server.files.get(path) != Some(hash));
        let files: BTreeSet<String> = differing.map(|(path, _)| path.clone()).collect();
        Drift {
            has_other_code: server.stale.contains(&trigger.plugin)
                || files.iter().any(|path| is_release_code(path)),
            has_other_files: files.iter().any(|path| !is_release_code(path)),
            files: files.into_iter().collect(),
        }
    }
}

impl PackageDrift {
    /// Only the packages that this plugin needs, directly or not, are held against it.
    pub(super) fn of(
        plugin: &PluginName,
        demands: &Demands,
        lock: Option<&PackageLock>,
        server: &Inventory,
    ) -> Self {
        let own = demands.of_plugin(plugin);
        let needed = server.needed_by(&own);
        let lacking = match lock {
            Some(lock) => {
                let pins = server.lacking(lock).into_iter().map(|pin| &pin.package);
                pins.filter(|pin| needed.contains(pin.name())).map(|pin| pin.text.clone()).collect()
            }
            None => server.unmet(&own),
        };
        let outdated = server.outdated_in_memory().filter(|name| needed.contains(name));
        Self { lacking, outdated_in_memory: outdated.map(|name| name.to_string()).collect() }
    }
}

/// The files of the release that is installed, or that a sync would install.
fn shipped_files<'a>(outlook: &'a Outlook, name: &PluginName) -> Option<&'a Listing> {
    let step = outlook.sync.steps.iter().find(|step| step.name == *name && step.release.is_some());
    let receipt = outlook.sync.draft.snapshot.receipts.get(name.as_str());
    step.and_then(|step| Some(&step.release.as_ref()?.files))
        .or(receipt.map(|receipt| &receipt.files))
}

/// Whether a file tells one release from another: Python code, or the manifest.
fn is_release_code(path: &str) -> bool {
    is_code(Path::new(path)) || path.split_once('/').is_some_and(|(_, file)| file == MANIFEST)
}
