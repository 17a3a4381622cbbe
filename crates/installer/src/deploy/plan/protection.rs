//! Keeps other targets and projects from changing the files and packages that a protected target's triggers use.

use std::collections::BTreeSet;

use super::files::FileChanges;
use super::history::{going_back, predecessors};
use super::needs::named_paths;
use crate::ProjectError;
use crate::arguments::names_a_file;
use crate::deploy::goal::Goal;
use crate::deploy::live::{LastDeploy, Protected};
use crate::deploy::local_files::is_release_code;
use crate::deploy::observation::Observation;
use crate::deploy::record::first_component;
use crate::python::Inventory;

/// Fails if the deploy changes a file that another, protected target uses.
pub(super) fn require_unprotected_files(
    goal: &Goal,
    observed: &Observation,
    files: &FileChanges,
) -> Result<(), ProjectError> {
    let mut named = BTreeSet::new();
    for trigger in goal.triggers.iter().chain(observed.triggers.iter()) {
        named.extend(named_paths(trigger, &observed.survey.roots));
    }
    // A target's own config file may lie in a plugin's folder, and is no part of the plugin.
    let is_of_plugin = |path: &str| {
        !named.contains(path) || goal.files.shipped.contains_key(path) || is_release_code(path)
    };
    require_none(goal, observed, |protected| {
        let is_protected = |path: &&str| {
            protected.paths.contains(*path)
                || (protected.paths.contains(first_component(path)) && is_of_plugin(path))
        };
        files.paths().filter(is_protected).map(str::to_owned).collect()
    })
}

/// Fails if another, protected target uses one of the Python packages that are `replaced`.
pub(in crate::deploy) fn require_unprotected_packages(
    goal: &Goal,
    observed: &Observation,
    replaced: &[String],
) -> Result<(), ProjectError> {
    require_none(goal, observed, |protected| {
        let used = replaced.iter().filter(|name| protected.packages.contains(*name));
        used.map(|name| format!("the package {name}")).collect()
    })
}

/// Returns what this deploy protects, or `None` if its target is not protected.
///
/// Its leftover triggers count too, for as long as they run.
pub(super) fn protected_by(
    goal: &Goal,
    leftovers: &[&str],
    inventory: Option<&Inventory>,
) -> Option<Protected> {
    if !goal.is_protected {
        return None;
    }
    let mut paths = BTreeSet::from_iter(goal.files.named.keys().cloned());
    // A config file with secrets may be only on the server.
    for (name, value) in goal.declared.values().flat_map(|trigger| &trigger.args) {
        let path = value.text().filter(|_| names_a_file(name));
        paths.extend(path.map(|path| path.trim_start_matches("./").to_owned()));
    }
    paths.extend(leftovers.iter().map(|path| first_component(path).to_owned()));
    let mut packages = BTreeSet::new();
    for plugin in goal.files.of_plugin.keys() {
        paths.insert(plugin.to_string());
        if let Some(inventory) = inventory {
            packages.extend(
                inventory
                    .needed_by(&goal.demands.of_plugin(plugin))
                    .iter()
                    .map(ToString::to_string),
            );
        }
    }
    Some(Protected { paths, packages })
}

/// Fails for the first other protected target of which `changed` names anything.
fn require_none(
    goal: &Goal,
    observed: &Observation,
    changed: impl Fn(&Protected) -> Vec<String>,
) -> Result<(), ProjectError> {
    for last in &observed.record().deploys {
        let Some(protected) = &last.protected else { continue };
        let changed = changed(protected);
        if !changed.is_empty() && !may_change(last, goal, observed) {
            return Err(last.owner.protects(changed));
        }
    }
    Ok(())
}

/// Whether this deploy may change what an earlier one protects.
///
/// Its successor may. So may another protected target of the project that goes forwards, or two that share a plugin
/// could never be updated.
fn may_change(last: &LastDeploy, goal: &Goal, observed: &Observation) -> bool {
    let is_peer = goal.is_protected && last.owner.project == goal.deployer.project;
    predecessors(goal, observed).any(|earlier| earlier == last)
        || (is_peer && going_back(last, goal, observed).is_none())
}
