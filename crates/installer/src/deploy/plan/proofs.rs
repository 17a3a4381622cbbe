//! Plans which plugins must be proved, that is loaded on the server, before anything changes.

use std::collections::BTreeSet;

use plugindex_index_format::{ArchiveHash, PluginName, Trigger};
use serde_json::json;

use super::files::FileChanges;
use super::needs::Needs;
use crate::deploy::goal::Goal;
use crate::deploy::local_files::is_release_code;
use crate::deploy::observation::Observation;
use crate::deploy::record::first_component;
use crate::hashing::hash_bytes;
use crate::python::Inventory;

/// One plugin to load.
#[derive(Debug)]
pub(in crate::deploy) struct Proof {
    pub(in crate::deploy) plugin: PluginName,
    /// Its file or folder, relative to the plugin directory.
    pub(in crate::deploy) path: String,
    /// The functions that it must have.
    pub(in crate::deploy) functions: BTreeSet<Trigger>,
    /// Whether the deploy writes or deletes any of its files, or of a plugin that it imports.
    pub(in crate::deploy) has_new_files: bool,
    /// Whether a trigger runs it already, and the deploy leaves its files and its modules as they are.
    pub(in crate::deploy) stays_live: bool,
}

/// Returns the plugins to prove: each that an enabled trigger runs, unless nothing about it has changed.
///
/// A plugin is skipped if the record has its [`digest`], no file or package changes, and it is not reloaded. New files
/// are proved for the triggers of other projects and targets too. Without the script, nothing can be proved.
pub(super) fn plan(
    goal: &Goal,
    observed: &Observation,
    files: &FileChanges,
    needs: &Needs<'_>,
    reloads: &BTreeSet<PluginName>,
    has_new_packages: bool,
) -> Vec<Proof> {
    let mut proofs = Vec::new();
    if observed.script_refusal.is_some() {
        return proofs;
    }
    let changing = BTreeSet::from_iter(files.paths().map(first_component));
    let mut running = goal.running_plugins();
    for (plugin, usage) in &goal.usages {
        let path = usage.path();
        let folders = goal.with_imports(plugin);
        let has_new_files = !folders.is_disjoint(&changing);
        let functions =
            if has_new_files { needs.functions_of(&path) } else { running.remove(plugin) };
        let Some(functions) = functions else { continue };
        let digest = digest(plugin, &functions, goal, files, observed.inventory.as_ref());
        let is_proved = observed.record().proved.get(plugin.as_str()) == Some(&digest);
        let changes = has_new_files || reloads.contains(plugin);
        if changes || has_new_packages || !is_proved {
            let is_run =
                observed.triggers.iter().any(|listed| listed.path == path && !listed.disabled);
            let stays_live = is_run && !changes;
            proofs.push(Proof {
                plugin: plugin.clone(),
                path,
                functions,
                has_new_files,
                stays_live,
            });
        }
    }
    proofs
}

/// Returns a hash of all that decides whether a plugin loads: its code, its functions, and the packages that it needs.
pub(super) fn digest(
    plugin: &PluginName,
    functions: &BTreeSet<Trigger>,
    goal: &Goal,
    files: &FileChanges,
    inventory: Option<&Inventory>,
) -> ArchiveHash {
    let folders = goal.with_imports(plugin);
    let is_its_code = |path: &str| folders.contains(first_component(path)) && is_release_code(path);
    let code: Vec<_> = files.afterwards.iter().filter(|(path, _)| is_its_code(path)).collect();
    let mut packages = Vec::new();
    if let Some(inventory) = inventory {
        for name in inventory.needed_by(&goal.demands.of_plugin(plugin)) {
            packages.push(format!("{name} {}", inventory.version_of(&name).unwrap_or_default()));
        }
    }
    hash_bytes(json!([code, functions, packages]).to_string())
}
