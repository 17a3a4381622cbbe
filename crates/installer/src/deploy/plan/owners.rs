//! Keeps projects that share a server from changing each other's triggers and files, by the claims in the record.

use std::collections::BTreeSet;

use plugindex_base::Diagnostic;
use plugindex_internal::text::list;

use super::claims::{claim_key, is_held_by_other_project, is_held_by_other_target};
use super::files::FileChanges;
use crate::TriggerError;
use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::first_component;

/// Fails if the plan changes a trigger or a file that another project still claims, or a trigger of another target.
///
/// Two projects may use one plugin, as long as they want the same files.
pub(super) fn require_ours(
    goal: &Goal,
    observed: &Observation,
    files: &FileChanges,
    triggers: &plugindex_database::Plan,
) -> Result<(), TriggerError> {
    let mut problems = Vec::new();
    for step in triggers.steps().iter().filter(|step| step.before().is_some()) {
        let Some(claim) = observed.record().claim_on(&step.id) else { continue };
        if is_held_by_other_project(claim, goal) {
            let subject = format!("the trigger {}", step.id);
            let owner = claim.owner.project.to_string();
            problems.push(TriggerError::OtherProject { subject, owner });
        } else if is_held_by_other_target(claim, goal) {
            let target = claim.owner.target.clone();
            problems.push(TriggerError::OtherTarget { trigger: step.id.clone(), target });
        }
    }
    let replaced = files.paths().filter(|path| observed.has_on_server(path));
    for key in BTreeSet::from_iter(replaced.map(|path| claim_key(path, goal))) {
        if let Some(claim) = observed.record().claims.get(key)
            && is_held_by_other_project(claim, goal)
        {
            let differing = list(files.paths().filter(|path| first_component(path) == key));
            let subject = if goal.installed.contains(key) {
                format!("the plugin {key}, in which this would change {differing},")
            } else {
                format!("the file {key}")
            };
            let owner = claim.owner.project.to_string();
            problems.push(TriggerError::OtherProject { subject, owner });
        }
    }
    TriggerError::fail_if_any(problems)
}

/// Returns a warning if the plan changes the files of a plugin that other projects' or targets' triggers run too.
pub(super) fn shared_plugin_warning(
    goal: &Goal,
    observed: &Observation,
    files: &FileChanges,
) -> Option<Diagnostic> {
    // A target's own config file may lie in a plugin's folder, and is nothing to the others.
    let is_shared = |path: &&str| {
        goal.files.shipped.contains_key(*path) || !goal.files.named.contains_key(*path)
    };
    let changing = BTreeSet::from_iter(files.paths().filter(is_shared).map(first_component));
    let affected = observed.triggers.iter().filter(|trigger| {
        changing.contains(first_component(&trigger.path))
            && !goal.declared.contains_key(&trigger.id)
            && observed.record().claim_on(&trigger.id).is_some_and(|claim| {
                is_held_by_other_target(claim, goal) || is_held_by_other_project(claim, goal)
            })
    });
    let affected = list(affected.map(|trigger| &trigger.id));
    if affected.is_empty() {
        return None;
    }
    let message = format!(
        "a server has one copy of a plugin, so these triggers of another project or target \
         get the new files too: {affected}"
    );
    let hint = "update that project or target to the same version, and deploy it next";
    Some(Diagnostic::new("deploy::shared_plugin", message).with_hint(hint))
}
