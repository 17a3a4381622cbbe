//! Reads a server for a deploy, which needs to know more about it than `status` does.

use std::collections::BTreeSet;

use plugindex_database::{Definition, ErrorBehavior, TriggerId};
use plugindex_index_format::{PluginName, Trigger};
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::goal::Goal;
use super::observation::{Observation, Scope, survey_for};
use super::packages::local_environment;
use super::plan::{group_by_folder, marker_of};
use super::record::{DEPLOYED, Hashes, Record, first_component};
use super::session::Session;
use crate::Error;
use crate::directory::{Directory, UPLOADED};
use crate::hashing::hash_file;

/// Reads everything about the server that planning needs. It changes nothing.
pub(super) fn observe(
    directory: &Directory,
    session: &Session<'_>,
    goal: &Goal,
) -> Result<Observation, Error> {
    let Session { context, database, options, script, .. } = session;
    let databases = goal.triggers.iter().map(|trigger| &*trigger.id.database).collect();
    let triggers = database.triggers_expecting(&databases)?;
    let is_missing = |name: &&&str| options.create_databases && !triggers.has_database(name);
    let missing: Vec<_> = databases.iter().filter(is_missing).map(ToString::to_string).collect();

    let compared = files_to_compare(goal);
    let synced = goal.files.written.keys().chain(&goal.files.deleted);
    let more_files = compared.iter().chain(synced).map(String::as_str).collect();
    let survey = survey_for(script.as_ref(), goal, &triggers, more_files)?;
    let record = match &survey {
        Some(survey) => survey.record.clone(),
        None if options.upload => Record::default(),
        None => Record::read_local(context)?,
    };
    let scope = Scope { survey, record, reads_runs_of: &|listed| may_stop_unlisted(listed, goal) };
    let mut observed = Observation::of(database, script.as_ref(), goal, triggers, scope)?;
    observed.script_refusal.clone_from(&session.script_refusal);
    observed.expect_databases(missing);
    if options.upload {
        if script.is_none() {
            observed.present = find_files_without_script(session, goal)?;
        }
        return Ok(observed);
    }

    match (script, &observed.survey) {
        (Some(script), Some(survey)) => {
            let differs = |path: &&String| {
                survey.files.get(*path).copied() != hash_file(&context.plugin_dir.join(path))
            };
            let differing = compared.iter().find(differs);
            observed.sign_of_other_directory =
                differing.map(|path| format!("it has {}, and {path} differs there", script.root));
        }
        _ => {
            let paths = goal.files.all().map(|(path, _)| path).chain(&goal.files.deleted);
            observed.present =
                paths.filter(|path| context.plugin_dir.join(path).exists()).cloned().collect();
            observed.inventory = match local_environment(session, None) {
                Some(environment) if !goal.demands.requirements.is_empty() => {
                    environment.inventory().ok()
                }
                _ => None,
            };
        }
    }
    if options.prune {
        observed.orphans = find_orphans(directory, goal, &observed)?;
    }
    Ok(observed)
}

/// Whether this is a declared, enabled trigger of a kind that can stop while the server still lists it as enabled.
///
/// A deploy reads the runs of only these triggers.
fn may_stop_unlisted(listed: &Definition, goal: &Goal) -> bool {
    if !goal.declared.contains_key(&listed.id) || listed.disabled {
        return false;
    }
    match listed.spec.kind() {
        Some(Trigger::Request) => false,
        Some(Trigger::Writes) => {
            listed.error_behavior.is_none_or(|behavior| behavior == ErrorBehavior::Disable)
        }
        _ => true,
    }
}

/// Returns the files to hash both here and on the server, to see whether its plugin directory is this one.
fn files_to_compare(goal: &Goal) -> Vec<String> {
    let mut paths = Vec::new();
    for usage in goal.used_plugins() {
        paths.extend(
            [usage.release.entry_point.as_str(), MANIFEST]
                .map(|file| format!("{}/{file}", usage.name)),
        );
    }
    paths.extend(goal.files.named.keys().cloned());
    paths.extend([UPLOADED, DEPLOYED].map(String::from));
    paths
}

/// Returns which of our files and upload markers a server has that refuses the script. It takes one request for each.
fn find_files_without_script(
    session: &Session<'_>,
    goal: &Goal,
) -> Result<BTreeSet<String>, Error> {
    let mut present = BTreeSet::new();
    // A server that only lacks this release's script is about to get it.
    if session.script_refusal.is_none() {
        return Ok(present);
    }
    let Some(like) = goal.triggers.first() else { return Ok(present) };
    let ours: Hashes = goal.files.all().map(|(path, hash)| (path.clone(), *hash)).collect();
    for path in group_by_folder(&ours).values().map(marker_of).chain(ours.keys().cloned()) {
        if session.database.has_file(&path, like)? {
            present.insert(path);
        }
    }
    Ok(present)
}

/// Returns the undeclared triggers without an owner whose file is gone, and whose plugin a registry has.
///
/// `plugindex remove` leaves no other trace that such a trigger ran one of our plugins.
fn find_orphans(
    directory: &Directory,
    goal: &Goal,
    observed: &Observation,
) -> Result<BTreeSet<TriggerId>, Error> {
    let mut orphans = BTreeSet::new();
    for trigger in
        observed.triggers.iter().filter(|trigger| !goal.declared.contains_key(&trigger.id))
    {
        let Ok(name) = first_component(&trigger.path).parse::<PluginName>() else { continue };
        if observed.record.claim_on(&trigger.id).is_some()
            || goal.installed.contains(name.as_str())
            || directory.context.plugin_dir.join(&trigger.path).exists()
        {
            continue;
        }
        let registries = directory.registries().read_all(&goal.config, Some(&name))?;
        if registries.iter().any(|(_, registry)| !registry.index().is_empty()) {
            orphans.insert(trigger.id.clone());
        }
    }
    Ok(orphans)
}
