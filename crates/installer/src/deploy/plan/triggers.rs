//! Plans which triggers change: those that differ, those that must be started afresh, and those to prune.

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::{
    Cause, Definition, Difference, ErrorBehavior, LoggedErrors, Plan, Triggers,
};
use plugindex_internal::text::list;

use super::files::FileChanges;
use super::needs::Needs;
use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::{Hashes, first_component};
use crate::{Error, TriggerError};

/// Plans the changes to triggers, and adds warnings about those that are left as they are.
pub(super) fn plan(
    goal: &Goal,
    observed: &Observation,
    files: &FileChanges,
    prune: bool,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Plan, Error> {
    let server = with_unlisted_differences(goal, observed, files, warnings);
    let plan =
        Plan::new(&goal.triggers, &server, |trigger| prune && is_ours(trigger, goal, observed))?;

    if !prune {
        warnings.extend(leftovers_warning(goal, observed));
        warnings.extend(unowned_warning(goal, observed));
    }
    if prune && let Some(warning) = unknown_owners_warning(goal, observed) {
        warnings.push(warning);
    }
    warnings.extend(unreachable_config_warnings(goal, observed));
    Ok(plan)
}

/// Returns what the wanted triggers need, and the server's others that are not pruned.
pub(in crate::deploy) fn needs_after<'a>(
    goal: &'a Goal,
    observed: &'a Observation,
    prune: bool,
) -> Needs<'a> {
    let others = observed.triggers.iter().filter(|trigger| {
        let is_pruned = prune && is_ours(trigger, goal, observed);
        !goal.declared.contains_key(&trigger.id) && !is_pruned
    });
    Needs::new(goal, others, &observed.survey)
}

/// Whether this project deployed a trigger for this target, and no longer declares it.
pub(in crate::deploy) fn is_leftover(
    trigger: &Definition,
    goal: &Goal,
    observed: &Observation,
) -> bool {
    let claim = observed.record().claim_on(&trigger.id);
    !goal.declared.contains_key(&trigger.id)
        && claim.is_some_and(|claim| claim.owner == goal.deployer)
}

/// Returns a warning if the server has leftovers, as after a trigger was renamed.
pub(in crate::deploy) fn leftovers_warning(
    goal: &Goal,
    observed: &Observation,
) -> Option<Diagnostic> {
    let leftovers = observed.triggers.iter().filter(|trigger| is_leftover(trigger, goal, observed));
    let leftovers = list(leftovers.map(|trigger| &trigger.id));
    let message = format!(
        "the server still has this project's leftovers, which it no longer declares: {leftovers}"
    );
    let hint = "until `plugindex deploy --prune` deletes them, a renamed trigger runs under both names; \
                `plugindex trigger import` declares them again";
    (!leftovers.is_empty())
        .then(|| Diagnostic::new("deploy::triggers_left", message).with_hint(hint))
}

/// Returns a warning if undeclared triggers with no owner run our plugins, so that `--prune` would delete them.
fn unowned_warning(goal: &Goal, observed: &Observation) -> Option<Diagnostic> {
    let unowned = observed.triggers.iter().filter(|trigger| {
        !goal.declared.contains_key(&trigger.id)
            && observed.record().claim_on(&trigger.id).is_none()
            && is_ours(trigger, goal, observed)
    });
    let unowned = list(unowned.map(|trigger| &trigger.id));
    let message = format!("not in plugins.toml, and left as they are: {unowned}");
    let hint = "--prune deletes them, and `plugindex trigger import` adds them to plugins.toml";
    (!unowned.is_empty()).then(|| Diagnostic::new("deploy::triggers_left", message).with_hint(hint))
}

/// Returns a warning if triggers on our plugins are not pruned, because their owners have been lost.
fn unknown_owners_warning(goal: &Goal, observed: &Observation) -> Option<Diagnostic> {
    let record = observed.record();
    let unknown = observed.triggers.iter().filter(|trigger| {
        record.has_lost_owners
            && !goal.declared.contains_key(&trigger.id)
            && record.claim_on(&trigger.id).is_none()
            && goal.installed.contains(first_component(&trigger.path))
    });
    let unknown = list(unknown.map(|trigger| &trigger.id));
    let message = format!("not pruned, because it is not known whose they are: {unknown}");
    let hint = "if one is this project's, delete it with `influxdb3 delete trigger --force`";
    (!unknown.is_empty()).then(|| Diagnostic::new("deploy::triggers_left", message).with_hint(hint))
}

/// Returns the server's triggers, with those marked that must start afresh for a reason that it does not list.
///
/// The reasons are that a trigger's nodes are unknown, that it has stopped, or that a file it names has changed.
fn with_unlisted_differences(
    goal: &Goal,
    observed: &Observation,
    files: &FileChanges,
    warnings: &mut Vec<Diagnostic>,
) -> Triggers {
    let mut server = observed.triggers.clone();
    for wanted in &goal.triggers {
        let Some(listed) = observed.triggers.get(&wanted.id) else { continue };
        let health = observed.health_of(listed, Some(wanted), LoggedErrors::Ignore, &observed.log);
        let has_stopped = health.failure.as_ref().is_some_and(|failure| failure.has_stopped)
            || (listed.path == wanted.path && observed.may_have_skipped(listed))
            || observed.record().is_half_made(&wanted.id);
        let may_have_stopped = wanted.error_behavior == Some(ErrorBehavior::Disable)
            && health.failure.is_some_and(|failure| failure.cause == Cause::Unfinished);
        if may_have_stopped && !has_stopped && observed.has_namesake(&wanted.id) {
            let message =
                format!("{} has stopped, or its namesake in another database has", wanted.id);
            let hint =
                "this server's log does not name the database, so give each trigger its own name";
            warnings.push(Diagnostic::new("status::shared_name", message).with_hint(hint));
        }
        // Unless the new nodes can be recorded, every deploy would replace the trigger again.
        if !observed.survey.is_record_out_of_reach && observed.is_placement_unknown(wanted) {
            server.note_outdated(&wanted.id, Difference::Nodes);
        } else if !listed.disabled && has_stopped {
            server.note_stopped(&wanted.id);
        } else if let Some(path) = changed_file(listed, goal, observed, &files.afterwards) {
            server.note_outdated(&wanted.id, Difference::File(path.clone()));
        }
    }
    server
}

/// Returns a file that a trigger names and that has changed since the trigger started. Plugins cache such files.
///
/// `hashes` are those that the files have on the server, or will have. An output counts only if we replace it.
pub(in crate::deploy) fn changed_file<'g>(
    listed: &Definition,
    goal: &'g Goal,
    observed: &Observation,
    hashes: &Hashes,
) -> Option<&'g String> {
    let (note, survey) = (observed.record().note_on(listed), &observed.survey);
    goal.files_named_by(&listed.id).find(|&path| {
        let is_written = survey.files.get(path) != hashes.get(path);
        match note {
            _ if observed.outputs.contains(path) => is_written && observed.has_on_server(path),
            Some(note) => note.files.get(path) != hashes.get(path),
            // With no note, the trigger may have read any version of the file since it started.
            None => {
                is_written
                    || survey.modified_at.get(path).copied() > survey.earliest_start_of(&listed.id)
            }
        }
    })
}

/// Whether a trigger that `plugins.toml` does not declare is this project's to prune.
///
/// A claim decides if there is one. Otherwise the trigger is ours if its plugin is installed here, or if we installed
/// or uploaded the plugin earlier and no other project has claimed it.
fn is_ours(trigger: &Definition, goal: &Goal, observed: &Observation) -> bool {
    let (project, folder) = (goal.config.project.as_ref(), first_component(&trigger.path));
    if let Some(claim) = observed.record().claim_on(&trigger.id) {
        return Some(&claim.owner) == goal.owner().as_ref();
    }
    if observed.record().has_lost_owners {
        return false;
    }
    // The folder's name must match exactly, since we install under no other spelling.
    if goal.installed.contains(folder) {
        return true;
    }
    if observed
        .record()
        .claims
        .get(folder)
        .is_some_and(|claim| Some(&claim.owner.project) != project)
    {
        return false;
    }
    observed.orphans.contains(&trigger.id)
}

/// Returns a warning for each config file that its plugin may not find.
///
/// Most plugins resolve a relative path from the server's environment variables, which may name another folder. Only
/// running the plugin could tell whether this one does, so it is no error.
fn unreachable_config_warnings(goal: &Goal, observed: &Observation) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    let Some(folders) = &observed.survey.config_folders else { return warnings };
    for (id, trigger) in goal.declared.iter().filter(|(_, trigger)| !trigger.disabled) {
        if let Some(path) = trigger.config_file()
            && goal.files.named.contains_key(path.as_str())
        {
            let (name, path, folders) = (id.name.clone(), path.to_string(), folders.clone());
            warnings.push(TriggerError::ConfigUnreachable { name, path, folders }.diagnose());
        }
    }
    warnings
}
