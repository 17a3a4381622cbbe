//! Whether a database runs what `plugins.toml` declares. Nothing here changes either, or runs a plugin.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::{Database, Definition, Health, LoggedErrors, TriggerId, Triggers};
use plugindex_transport::{Event, Secret};

use super::goal::Goal;
use super::observation::{Observation, Scope, survey_for};
use super::plan::{missing_tables, not_compared};
use super::record::Record;
use super::script::{Script, Search};
use super::secrets::Secrets;
use super::survey::read_record;
use super::trigger_status::TriggerStatus;
use super::verdict::{Judge, caveats};
use crate::directory::{Directory, Outlook, Overrides};
use crate::project::Config;
use crate::{Context, Error, TriggerError};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long to wait for late rows at most, however many keep coming.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

/// Compares `plugins.toml` with a database. Its own triggers come first, and then the server's others.
pub(crate) fn status(
    directory: &Directory,
    database: &Database,
    secrets: &Secrets,
) -> Result<Vec<TriggerStatus>, Error> {
    let context = &directory.context;
    let outlook = match Outlook::of(directory) {
        // An edit that would stop a deploy is only one more difference here.
        Err(Error::Edited { .. } | Error::Foreign { .. }) => {
            let overrides = Overrides { force: true, adopt: true };
            Outlook::of(&Directory { overrides, ..directory.clone() })?
        }
        outlook => outlook?,
    };
    let mut goal = Goal::of(&outlook, context, secrets, false)?;
    goal.warnings.iter().for_each(|warning| context.warn(warning));
    goal.problems.iter().for_each(|problem| context.warn(&problem.diagnose()));
    goal.outdated_lock().inspect(|error| context.warn(&error.diagnose()));
    let is_fatal = |problem: &&TriggerError| matches!(problem, TriggerError::NoSuchPlugin { .. });
    TriggerError::refuse(goal.problems.iter().filter(is_fatal).cloned())?;

    let triggers = database.triggers()?;
    let search = Script::find(database, context, None)?;
    let survey = survey_for(search.script(), &goal, &triggers, Vec::new())?;
    let record = match &survey {
        Some(survey) => survey.record.clone(),
        None => Record::here(context)?,
    };
    let database = &database.clone().hiding(secrets.to_hide(&goal.config, &triggers, &record));
    for problem in std::mem::take(&mut goal.unset) {
        context.warn(&problem.diagnose().with_hint("so that argument is not compared"));
        take_servers_value(&problem, &mut goal, &triggers);
    }
    let scope = Scope { survey, record, judges: &|_| true };
    let seen = Observation::of(database, search.script(), &goal, triggers, scope)?;
    let with_files = if seen.survey.is_some() { None } else { database.triggers_with_files()? };

    let judge = Judge::new(&goal, &seen, with_files);
    let mut healths = healths(context, database, &goal, &seen)?;
    let mut statuses = Vec::new();
    for trigger in &goal.triggers {
        statuses.push(judge.ours(trigger, healths.remove(&trigger.id).unwrap_or_default()));
    }
    let listed = || goal.triggers.iter().filter_map(|trigger| seen.triggers.get(&trigger.id));
    let met: BTreeSet<_> = statuses.iter().filter(|it| it.is_met).map(|it| &it.id).collect();
    let mut warnings = Vec::from_iter(not_compared(listed(), database.version()));
    warnings.extend(missing_tables(listed().filter(|trigger| met.contains(&trigger.id)), &seen));
    warnings.extend(caveats(&statuses, &goal.triggers, &seen));
    if listed().next().is_some() {
        warnings.extend(on_missing_script(&search));
    }
    warnings.iter().for_each(|warning| context.warn(warning));

    for trigger in seen.triggers.iter().filter(|it| !goal.declared.contains_key(&it.id)) {
        let health = seen.health_of(trigger, None, LoggedErrors::Fail, &seen.log);
        statuses.push(judge.theirs(trigger, &health));
    }
    Ok(statuses)
}

/// Returns every secret that the log of a server with these triggers may repeat.
///
/// It fails if the record cannot be read, because only that names the secrets of deleted triggers.
pub(crate) fn secrets_on(
    context: &Context,
    config: &Config,
    database: &Database,
    triggers: &Triggers,
    secrets: &Secrets,
) -> Result<Vec<Secret>, Error> {
    let record = match read_record(database, context) {
        // A server without a plugin directory has no record, and its log can still be read.
        Err(Error::Trigger(TriggerError::OtherDirectory { .. })) => Record::default(),
        record => record?,
    };
    Ok(secrets.to_hide(config, triggers, &record))
}

/// Judges each wanted trigger that the server has, and waits for the late rows that could change a verdict.
fn healths(
    context: &Context,
    database: &Database,
    goal: &Goal,
    seen: &Observation,
) -> Result<BTreeMap<TriggerId, Health>, Error> {
    let (wanted, declared) = (&goal.triggers, &goal.declared);
    let judge = |trigger: &Definition, log: &_| {
        let (listed, logged_errors) =
            (seen.triggers.get(&trigger.id)?, declared.get(&trigger.id)?.logged_errors);
        Some((trigger.id.clone(), seen.health_of(listed, Some(trigger), logged_errors, log)))
    };
    let mut healths: BTreeMap<_, _> =
        wanted.iter().filter_map(|trigger| judge(trigger, &seen.log)).collect();

    let (start, mut last_news) = (Instant::now(), None::<Instant>);
    loop {
        let is_open = |trigger: &&Definition| {
            !trigger.disabled && healths.get(&trigger.id).is_some_and(|it| it.is_provisional)
        };
        let open: Vec<_> = wanted.iter().filter(is_open).collect();
        let has_waited = last_news.is_some_and(|time| time.elapsed() > seen.server.log_delay);
        if open.is_empty() || has_waited || start.elapsed() > LONGEST_WAIT {
            return Ok(healths);
        }
        if last_news.is_none() {
            let (name, seconds) = (&open[0].id, seen.server.log_delay.as_secs());
            let reason = format!("{name} has a run with no end; waiting {seconds}s for late rows");
            context.client.notify(Event::Waiting(&reason));
            last_news = Some(start);
        }
        context.client.config().cancellation.sleep(POLL_INTERVAL)?;
        let log = seen.log_again(database, &Vec::from_iter(open.iter().map(|it| &it.id)))?;
        for (id, health) in open.into_iter().filter_map(|trigger| judge(trigger, &log)) {
            if healths[&id].failure != health.failure {
                last_news = Some(Instant::now());
            }
            healths.insert(id, health);
        }
    }
}

/// The warning for a server that cannot run our script.
fn on_missing_script(search: &Search) -> Option<Diagnostic> {
    let (reason, hint) = match search {
        Search::Found(..) => return None,
        Search::Missing(_) => (
            "it lacks this release's script",
            "`plugindex deploy` puts it there, also when it has nothing else to do",
        ),
        Search::Refused(reason) => (
            reason.as_str(),
            "it takes an admin token; on a cluster, --host is the process node and --query-host a query node",
        ),
    };
    let message =
        format!("the server's files, packages and runs in progress were not checked: {reason}");
    Some(Diagnostic::new("status::not_checked", message).with_hint(hint))
}

/// Whoever only watches need not have the secrets.
fn take_servers_value(unset: &TriggerError, goal: &mut Goal, server: &Triggers) {
    let TriggerError::UnsetVariable { name, argument, .. } = unset else { return };
    let id = goal.config.triggers.get(name).map(|trigger| trigger.id(name));
    let Some(trigger) = goal.triggers.iter_mut().find(|it| Some(&it.id) == id.as_ref()) else {
        return;
    };
    let value = server.get(&trigger.id).and_then(|listed| listed.arguments.as_ref()?.get(argument));
    let value = value.cloned().unwrap_or_else(|| Secret::new(""));
    trigger.arguments.get_or_insert_default().insert(argument.clone(), value);
}
