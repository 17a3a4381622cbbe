//! Reads a server for a deploy, which needs to know more of it than `status` does.

use std::collections::BTreeSet;

use plugindex_database::{Definition, ErrorBehavior, TriggerId};
use plugindex_index_format::{PluginName, Trigger};
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::goal::Goal;
use super::observation::{Observation, Scope, survey_for};
use super::packages::local_environment;
use super::plan::{marker_of, sent_together};
use super::record::{DEPLOYED, Hashes, Record, top_of};
use super::session::Session;
use crate::Error;
use crate::directory::{Directory, UPLOADED};
use crate::hashing::hash_file;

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
        None => Record::here(context)?,
    };
    let scope = Scope {
        survey,
        record,
        // Only the runs that could show a trigger to have stopped.
        judges: &|listed: &Definition| {
            goal.declared.contains_key(&listed.id)
                && !listed.disabled
                && match listed.spec.kind() {
                    Some(Trigger::Request) => false,
                    Some(Trigger::Writes) => {
                        listed.error_behavior.is_none_or(|it| it == ErrorBehavior::Disable)
                    }
                    _ => true,
                }
        },
    };
    let mut seen = Observation::of(database, script.as_ref(), goal, triggers, scope)?;
    seen.refusal.clone_from(&session.refusal);
    seen.expect_databases(missing);
    if options.upload {
        if script.is_none() {
            seen.present = present_unseen(session, goal)?;
        }
        return Ok(seen);
    }

    match (script, &seen.survey) {
        (Some(script), Some(survey)) => {
            let differs = |path: &&String| {
                survey.files.get(*path).copied() != hash_file(&context.plugin_dir.join(path))
            };
            let differing = compared.iter().find(differs);
            seen.sign_of_other_directory =
                differing.map(|path| format!("it has {}, and {path} differs there", script.root));
        }
        _ => {
            let paths = goal.files.all().map(|(path, _)| path).chain(&goal.files.deleted);
            seen.present =
                paths.filter(|path| context.plugin_dir.join(path).exists()).cloned().collect();
            let environment =
                local_environment(session, None).filter(|_| !goal.demands.requirements.is_empty());
            seen.inventory = environment.and_then(|environment| environment.inventory().ok());
        }
    }
    if options.prune {
        seen.orphans = orphans(directory, goal, &seen)?;
    }
    Ok(seen)
}

/// The files that show whether the server's plugin directory is this one.
fn files_to_compare(goal: &Goal) -> Vec<String> {
    let mut paths = Vec::new();
    for usage in goal.used() {
        paths.extend(
            [usage.release.entry_point.as_str(), MANIFEST].map(|it| format!("{}/{it}", usage.name)),
        );
    }
    paths.extend(goal.files.named.keys().cloned());
    paths.extend([UPLOADED, DEPLOYED].map(String::from));
    paths
}

/// Which of our files, and of the markers of earlier uploads, a server has that runs no script.
fn present_unseen(session: &Session<'_>, goal: &Goal) -> Result<BTreeSet<String>, Error> {
    let mut present = BTreeSet::new();
    // A server that only lacks this release's script is about to get it.
    let Some(like) = goal.triggers.first().filter(|_| session.refusal.is_some()) else {
        return Ok(present);
    };
    let ours: Hashes = goal.files.all().map(|(path, hash)| (path.clone(), *hash)).collect();
    for path in sent_together(&ours).values().map(marker_of).chain(ours.keys().cloned()) {
        if session.database.has_file(&path, like)? {
            present.insert(path);
        }
    }
    Ok(present)
}

/// The ownerless triggers that have lost their file, of a plugin that a registry has. `remove` leaves no other trace.
fn orphans(
    directory: &Directory,
    goal: &Goal,
    seen: &Observation,
) -> Result<BTreeSet<TriggerId>, Error> {
    let mut orphans = BTreeSet::new();
    for trigger in seen.triggers.iter().filter(|it| !goal.declared.contains_key(&it.id)) {
        let Ok(name) = top_of(&trigger.path).parse::<PluginName>() else { continue };
        if seen.record.claim_on(&trigger.id).is_some()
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
