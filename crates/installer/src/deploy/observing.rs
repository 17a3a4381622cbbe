//! Reads a server for a deploy, which needs to know more about it than `status` does.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_database::{Definition, ErrorBehavior, Triggers};
use plugindex_index_format::Trigger;

use super::goal::Goal;
use super::observation::Observation;
use super::plan::named_paths;
use super::session::Session;
use super::survey::{Survey, SurveyRequest};
use crate::directory::{Directory, Outlook};
use crate::triggers::Syntax;
use crate::{Context, Error};

/// Reads everything about the server that planning needs. It changes nothing.
pub(super) fn observe(
    directory: &Directory,
    session: &Session<'_>,
    outlook: &Outlook,
    goal: &Goal,
) -> Result<Observation, Error> {
    let Session { context, database, options, reach, .. } = session;
    session.begin_stage("reading the server")?;
    let databases = goal.triggers.iter().map(|trigger| &*trigger.id.database).collect();
    let triggers = database.triggers_expecting(&databases)?;
    let is_missing = |name: &&&str| options.create_databases && !triggers.has_database(name);
    let missing: Vec<_> = databases.iter().filter(is_missing).map(ToString::to_string).collect();

    let configs = config_files(goal, &triggers);
    let request =
        SurveyRequest { configs: configs.clone(), ..SurveyRequest::for_goal(goal, &triggers) };
    let survey = reach.route.survey(goal, request, options.prune)?;
    let new_syntax = syntax_of_new_files(&configs, goal, &survey, outlook, context)?;
    let orphans = reach.route.orphans(directory, goal, &triggers, &survey, options.prune)?;

    let reads_runs_of = |listed: &Definition| may_stop_unlisted(listed, goal);
    let mut observed =
        Observation::of(database, &*reach.control, goal, triggers, survey, reads_runs_of)?;
    observed.expect_databases(missing);
    observed.new_syntax = new_syntax;
    observed.orphans = orphans;
    if observed.inventory.is_none() && !goal.demands.requirements.is_empty() {
        observed.inventory = reach.route.environment(None).and_then(|local| local.inventory().ok());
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

/// Returns the TOML and JSON files that a wanted or a listed trigger may name.
fn config_files(goal: &Goal, listed: &Triggers) -> BTreeSet<String> {
    let mut paths = BTreeSet::new();
    for trigger in goal.triggers.iter().chain(listed.iter()) {
        paths.extend(named_paths(trigger, &[]));
    }
    paths.retain(|path| Syntax::applies_to(path.as_ref()));
    paths
}

/// Checks our version of each of the `configs` that differs on the server.
fn syntax_of_new_files(
    configs: &BTreeSet<String>,
    goal: &Goal,
    survey: &Survey,
    outlook: &Outlook,
    context: &Context,
) -> Result<BTreeMap<String, Syntax>, Error> {
    let differs = |path: &&str| {
        goal.files.content(path).is_some_and(|ours| survey.files.get(*path) != Some(&ours.hash))
    };
    let paths = configs.iter().map(String::as_str).filter(differs).collect();
    let mut syntax = BTreeMap::new();
    for (path, content) in goal.files.read(&paths, Syntax::LARGEST_FILE, outlook, context)? {
        syntax.insert(path.clone(), Syntax::of(path.as_ref(), &content));
    }
    Ok(syntax)
}
