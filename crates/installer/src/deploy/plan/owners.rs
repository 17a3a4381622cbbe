//! Projects share a server, and none changes what is another's.

use std::collections::BTreeSet;

use super::files::FileChanges;
use crate::TriggerError;
use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::{Owner, top_of};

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
    let mut refuse = |subject: String, owner: Option<&Owner>| {
        if let Some(owner) = owner.filter(|owner| is_anothers(owner, goal)) {
            problems.push(TriggerError::OtherProject { subject, owner: owner.project.to_string() });
        }
    };
    for step in triggers.steps().iter().filter(|step| step.before().is_some()) {
        refuse(format!("the trigger {}", step.id), seen.record.owner_of(&step.id));
    }
    let replaced = files.paths().filter(|path| seen.has_on_server(path));
    for key in BTreeSet::from_iter(replaced.map(|path| owned_as(path, goal))) {
        let kind = if goal.installed.contains(key) { "plugin" } else { "file" };
        refuse(format!("the {kind} {key}"), seen.record.owners.get(key));
    }
    TriggerError::refuse(problems)
}

/// Whether another project holds this, and has not let go of it.
pub(super) fn is_anothers(owner: &Owner, goal: &Goal) -> bool {
    !owner.is_released && Some(&owner.project) != goal.config.project.as_ref()
}

/// The key that a file's owner is recorded under: its plugin's folder, or for any other file its own path.
pub(super) fn owned_as<'a>(path: &'a str, goal: &Goal) -> &'a str {
    if goal.installed.contains(top_of(path)) { top_of(path) } else { path }
}
