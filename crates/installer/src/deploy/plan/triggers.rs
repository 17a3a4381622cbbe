//! Which triggers change: those that differ, those that must start anew, and those to prune.

use std::collections::BTreeSet;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::{
    Action, Cause, Definition, Difference, ErrorBehavior, LoggedErrors, Plan,
};

use super::files::FileChanges;
use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::{Hashes, top_of};
use crate::{DeployOptions, Error, TriggerError};

pub(super) fn plan(
    goal: &Goal,
    seen: &Observation,
    files: &FileChanges,
    options: DeployOptions,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Plan, Error> {
    let mut server = seen.triggers.clone();
    for wanted in &goal.triggers {
        let Some(listed) = seen.triggers.get(&wanted.id) else { continue };
        let health = seen.health_of(listed, Some(wanted), LoggedErrors::Ignore, &seen.log);
        let has_stopped = health.failure.as_ref().is_some_and(|failure| failure.has_stopped)
            || (listed.path == wanted.path && seen.may_have_skipped(listed));
        let may_have_stopped = wanted.error_behavior == Some(ErrorBehavior::Disable)
            && health.failure.is_some_and(|failure| failure.cause == Cause::Unfinished);
        if may_have_stopped && !has_stopped && seen.has_namesake(&wanted.id) {
            let message =
                format!("{} has stopped, or its namesake in another database has", wanted.id);
            let hint = "this server's log has only a trigger's name, so give each its own";
            warnings.push(Diagnostic::new("status::shared_name", message).with_hint(hint));
        }
        // Unless the new place can be written down, every deploy would replace the trigger again.
        let can_record = seen.refusal.is_none() || !options.upload;
        if can_record && seen.is_placement_unknown(wanted) {
            server.note_outdated(&wanted.id, Difference::Nodes);
        } else if !listed.disabled && has_stopped {
            server.note_stopped(&wanted.id);
        } else if let Some(path) = changed_file(listed, goal, seen, &files.afterwards) {
            server.note_outdated(&wanted.id, Difference::File(path.clone()));
        }
    }
    let is_pruned = |trigger: &Definition| options.prune && is_ours(trigger, goal, seen, options);
    let plan = Plan::new(&goal.triggers, &server, is_pruned)?;

    let changing: BTreeSet<_> = plan.steps().iter().map(|step| &step.id).collect();
    let unnamed = seen.triggers.iter().filter(|it| !goal.declared.contains_key(&it.id));
    let left = unnamed.filter(|it| !changing.contains(&it.id) && is_ours(it, goal, seen, options));
    let left = plugindex_internal::text::list(left.map(|trigger| &trigger.id));
    if !left.is_empty() {
        let message = format!("not in plugins.toml, and left as they are: {left}");
        let hint = "--prune deletes them, and `plugindex trigger import` writes them down";
        warnings.push(Diagnostic::new("deploy::triggers_left", message).with_hint(hint));
    }
    require_reachable_configs(goal, seen, &plan, warnings)?;
    Ok(plan)
}

/// A file that a trigger names, and that is not as it was when the trigger started. Plugins cache those.
///
/// `hashes` are those that the files have on the server, or will have.
pub(in crate::deploy) fn changed_file<'g>(
    listed: &Definition,
    goal: &'g Goal,
    seen: &Observation,
    hashes: &Hashes,
) -> Option<&'g String> {
    let (note, survey) = (seen.record.note_on(listed), seen.survey.as_ref());
    goal.files_named_by(&listed.id).find(|&path| match (note, survey) {
        (Some(note), _) => note.files.get(path) != hashes.get(path),
        // With no note of its start, the trigger may have read any version since the server's.
        (None, Some(survey)) => {
            let is_new = goal.files.modified_at.get(path) > survey.server_started_at.as_ref();
            survey.files.get(path) != hashes.get(path)
                || (is_new && !survey.uploads.files.contains_key(path))
        }
        (None, None) => false,
    })
}

/// Whether a trigger that `plugins.toml` does not name is this project's to prune.
///
/// One without an owner is, if it runs a plugin that is installed here or was, and that is no other project's.
fn is_ours(trigger: &Definition, goal: &Goal, seen: &Observation, options: DeployOptions) -> bool {
    let (project, folder) = (goal.config.project.as_ref(), top_of(&trigger.path));
    if let Some(claim) = seen.record.claim_on(&trigger.id) {
        return Some(&claim.owner) == goal.owner().as_ref();
    }
    // The folder's name must match exactly, since we install under no other spelling.
    if goal.installed.contains(folder) {
        return true;
    }
    if seen.record.claims.get(folder).is_some_and(|claim| Some(&claim.owner.project) != project) {
        return false;
    }
    match &seen.survey {
        Some(survey) if options.upload => {
            let sent = &survey.uploads.files;
            sent.contains_key(&trigger.path)
                || sent.contains_key(&format!("{}/__init__.py", trigger.path))
        }
        _ => seen.orphans.contains(&trigger.id),
    }
}

/// Plugins resolve a config file's path themselves, by the server's environment, which may lead elsewhere.
///
/// A trigger that is about to start is refused, if its plugin is known to resolve it that way.
fn require_reachable_configs(
    goal: &Goal,
    seen: &Observation,
    plan: &Plan,
    warnings: &mut Vec<Diagnostic>,
) -> Result<(), TriggerError> {
    let Some(folders) = seen.survey.as_ref().and_then(|it| it.config_folders.as_ref()) else {
        return Ok(());
    };
    let made =
        plan.steps().iter().filter(|it| matches!(it.action, Action::Create | Action::Replace));
    let (made, mut problems) = (BTreeSet::from_iter(made.map(|step| &step.id)), Vec::new());
    for (id, trigger) in goal.declared.iter().filter(|(_, trigger)| !trigger.disabled) {
        let Some(path) =
            trigger.config_file().filter(|it| goal.files.named.contains_key(it.as_str()))
        else {
            continue;
        };
        let (name, path, folders) = (id.name.clone(), path.to_string(), folders.clone());
        let problem = TriggerError::ConfigUnreachable { name, path, folders };
        let is_certain = goal.usages.get(&trigger.plugin).is_some_and(|usage| {
            usage.source.contains("PLUGIN_DIR") || usage.source.contains("influxdata_plugin_utils")
        });
        if is_certain && made.contains(id) {
            problems.push(problem);
        } else {
            warnings.push(problem.diagnose());
        }
    }
    TriggerError::refuse(problems)
}
