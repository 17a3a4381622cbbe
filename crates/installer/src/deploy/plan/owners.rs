//! Projects share a server, and none changes what is another's.

use std::collections::BTreeSet;

use plugindex_base::Diagnostic;
use plugindex_internal::text::list;

use super::files::FileChanges;
use crate::TriggerError;
use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::{Claim, top_of};
use crate::project::Owner;

/// Fails if the plan changes a trigger or a file that another project made, and still declares.
///
/// Two projects may use one plugin, as long as they want the same files.
pub(super) fn require_ours(
    goal: &Goal,
    seen: &Observation,
    files: &FileChanges,
    triggers: &plugindex_database::Plan,
) -> Result<(), TriggerError> {
    let mut problems = Vec::new();
    for step in triggers.steps().iter().filter(|step| step.before().is_some()) {
        let Some(claim) = seen.record.claim_on(&step.id) else { continue };
        if is_other_projects(claim, goal) {
            let (subject, owner) =
                (format!("the trigger {}", step.id), claim.owner.project.to_string());
            problems.push(TriggerError::OtherProject { subject, owner });
        } else if is_other_targets(claim, goal) {
            let (trigger, target) = (step.id.clone(), claim.owner.target.clone());
            problems.push(TriggerError::OtherTarget { trigger, target });
        }
    }
    let replaced = files.paths().filter(|path| seen.has_on_server(path));
    for key in BTreeSet::from_iter(replaced.map(|path| owned_as(path, goal))) {
        if let Some(claim) = seen.record.claims.get(key).filter(|it| is_other_projects(it, goal)) {
            let differing = list(files.paths().filter(|path| top_of(path) == key));
            let subject = if goal.installed.contains(key) {
                format!("the plugin {key}, in which this would change {differing},")
            } else {
                format!("the file {key}")
            };
            let owner = claim.owner.project.to_string();
            problems.push(TriggerError::OtherProject { subject, owner });
        }
    }
    TriggerError::refuse(problems)
}

/// The warning for new code that the triggers of other projects or targets get too.
pub(super) fn on_shared_plugins(
    goal: &Goal,
    seen: &Observation,
    files: &FileChanges,
) -> Option<Diagnostic> {
    let changing = BTreeSet::from_iter(files.paths().map(top_of));
    let affected = seen.triggers.iter().filter(|trigger| {
        changing.contains(top_of(&trigger.path))
            && !goal.declared.contains_key(&trigger.id)
            && seen.record.claim_on(&trigger.id).is_some_and(|claim| {
                is_other_targets(claim, goal) || is_other_projects(claim, goal)
            })
    });
    let affected = list(affected.map(|trigger| &trigger.id));
    let message = format!(
        "a server has one copy of a plugin, so these triggers of another project or target \
         get the new files too: {affected}"
    );
    (!affected.is_empty()).then(|| {
        Diagnostic::new("deploy::shared_plugin", message)
            .with_hint("bring that one to the same version, and deploy it next")
    })
}

/// Whether another project holds this, and has not let go of it.
pub(super) fn is_other_projects(claim: &Claim, goal: &Goal) -> bool {
    !claim.is_released && Some(&claim.owner.project) != goal.config.project.as_ref()
}

/// Whether this project holds it for another of its targets, or for a deploy without one.
pub(super) fn is_other_targets(claim: &Claim, goal: &Goal) -> bool {
    let Owner { project, target } = &claim.owner;
    !claim.is_released
        && Some(project) == goal.config.project.as_ref()
        && *target != goal.target
        && target.as_ref().is_none_or(|name| goal.config.targets.contains_key(name))
}

/// The key that a file's owner is recorded under: its plugin's folder, or for any other file its own path.
pub(super) fn owned_as<'a>(path: &'a str, goal: &Goal) -> &'a str {
    if goal.installed.contains(top_of(path)) { top_of(path) } else { path }
}
