//! Reports whether a database runs what `plugins.toml` declares. Nothing here changes either, or runs a plugin.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::{Database, Definition, Health, LoggedErrors, TriggerId, Triggers};
use plugindex_transport::{Event, Secret};

use super::access::{Access, NoScript};
use super::checkout::Checkout;
use super::control::Control;
use super::goal::Goal;
use super::observation::Observation;
use super::plan::{
    going_back_warning, leftovers_warning, missing_tables_warning, not_compared_warning,
    require_target,
};
use super::record::Record;
use super::secrets::Secrets;
use super::survey::{Survey, SurveyRequest, read_record};
use super::trigger_status::TriggerStatus;
use super::verdict::{Judge, Sight, caveats};
use crate::directory::{Directory, Outlook};
use crate::project::Config;
use crate::{Context, Error, TriggerError};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long to wait for late rows at most, however many keep coming.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

/// Compares `plugins.toml` with a database. The declared triggers come first, and then the server's others.
pub(crate) fn status(
    directory: &Directory,
    database: &Database,
    secrets: &Secrets,
) -> Result<Vec<TriggerStatus>, Error> {
    let context = &directory.context;
    let mut goal = read_goal(directory, secrets)?;
    let triggers = database.triggers()?;
    let access = Access::for_reading(context, database)?;
    let (control, survey, sight): (&dyn Control, _, _) = match &access.script {
        Ok(script) => (
            script,
            Survey::take(script, &SurveyRequest::for_goal(&goal, &triggers))?,
            Sight::Hashes,
        ),
        Err(no_script) => (
            no_script,
            Survey { record: Record::read_local(context)?, ..Survey::default() },
            database.triggers_with_files()?.map_or(Sight::Nothing, Sight::TriggersWithFiles),
        ),
    };
    let database =
        &database.clone().hiding(secrets.to_hide(&goal.config, &triggers, &survey.record));
    for problem in std::mem::take(&mut goal.unset_variables) {
        context
            .warn(&problem.diagnose().with_hint("that argument is not compared until it is set"));
        assume_servers_value(&problem, &mut goal, &triggers);
    }
    let observed = Observation::of(database, control, &goal, triggers, survey, |_| true)?;

    let judge = Judge::new(&goal, &observed, sight);
    let mut healths = judge_triggers(context, database, &goal, &observed)?;
    let mut statuses = Vec::new();
    for trigger in &goal.triggers {
        statuses.push(judge.of_declared(trigger, healths.remove(&trigger.id).unwrap_or_default()));
    }
    for warning in status_warnings(&statuses, &goal, &observed, access.script.as_ref().err()) {
        context.warn(&warning);
    }

    for trigger in
        observed.triggers.iter().filter(|trigger| !goal.declared.contains_key(&trigger.id))
    {
        let health = observed.health_of(trigger, None, LoggedErrors::Fail, &observed.log);
        statuses.push(judge.of_undeclared(trigger, &health));
    }
    Ok(statuses)
}

/// Returns the warnings that go with the `statuses` of the declared triggers: risks, and what could not be checked.
fn status_warnings(
    statuses: &[TriggerStatus],
    goal: &Goal,
    observed: &Observation,
    no_script: Option<&NoScript>,
) -> Vec<Diagnostic> {
    let listed = || goal.triggers.iter().filter_map(|trigger| observed.triggers.get(&trigger.id));
    let met: BTreeSet<_> =
        statuses.iter().filter(|status| status.is_met).map(|status| &status.id).collect();
    let mut warnings = Vec::new();
    if let Some(warning) = not_compared_warning(listed(), &observed.version) {
        warnings.push(warning);
    }
    let listed_and_met = listed().filter(|trigger| met.contains(&trigger.id));
    if let Some(warning) = missing_tables_warning(listed_and_met, observed) {
        warnings.push(warning);
    }
    warnings.extend(caveats(statuses, &goal.triggers, observed));
    if listed().next().is_some()
        && let Some(no_script) = no_script
    {
        warnings.push(missing_script_warning(no_script));
    }
    if let Some(warning) = observed.record().damage_warning() {
        warnings.push(warning);
    }
    if let Err(error) = require_target(goal, observed) {
        warnings.push(error.diagnose());
    }
    warnings.extend(going_back_warning(goal, observed));
    warnings.extend(leftovers_warning(goal, observed));
    warnings
}

/// Reads the project. What would stop a deploy is only a warning here, except a trigger whose plugin is missing.
fn read_goal(directory: &Directory, secrets: &Secrets) -> Result<Goal, Error> {
    let context = &directory.context;
    let outlook = Outlook::despite_edits(directory)?;
    let mut goal = Goal::of(&outlook, context, secrets)?;
    goal.checkout = Checkout::of(&outlook, &goal.files, context);
    for warning in &goal.warnings {
        context.warn(warning);
    }
    for problem in &goal.problems {
        context.warn(&problem.diagnose());
    }
    if let Some(error) = goal.outdated_lock() {
        context.warn(&error.diagnose());
    }
    let is_fatal = |problem: &&TriggerError| matches!(problem, TriggerError::NoSuchPlugin { .. });
    TriggerError::fail_if_any(goal.problems.iter().filter(is_fatal).cloned())?;
    Ok(goal)
}

/// Returns every secret that the log of a server with these triggers may repeat.
///
/// It fails if the record cannot be read, because only that names the secrets of deleted triggers.
pub(crate) fn secrets_to_hide(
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

/// Returns the health of each wanted trigger that the server has.
///
/// While a failure is provisional, it polls the log for late rows, until no verdict has changed for the log's delay.
fn judge_triggers(
    context: &Context,
    database: &Database,
    goal: &Goal,
    observed: &Observation,
) -> Result<BTreeMap<TriggerId, Health>, Error> {
    let (wanted, declared) = (&goal.triggers, &goal.declared);
    let judge = |trigger: &Definition, log: &_| {
        let listed = observed.triggers.get(&trigger.id)?;
        let logged_errors = declared.get(&trigger.id)?.logged_errors;
        Some((trigger.id.clone(), observed.health_of(listed, Some(trigger), logged_errors, log)))
    };
    let mut healths: BTreeMap<_, _> =
        wanted.iter().filter_map(|trigger| judge(trigger, &observed.log)).collect();

    let start = Instant::now();
    let mut last_change: Option<Instant> = None;
    loop {
        let is_provisional = |trigger: &&Definition| {
            !trigger.disabled
                && healths.get(&trigger.id).is_some_and(|health| health.is_provisional)
        };
        let provisional: Vec<_> = wanted.iter().filter(is_provisional).collect();
        let has_waited = last_change.is_some_and(|time| time.elapsed() > observed.server.log_delay);
        if provisional.is_empty() || has_waited || start.elapsed() > LONGEST_WAIT {
            return Ok(healths);
        }
        if last_change.is_none() {
            let name = &provisional[0].id;
            let seconds = observed.server.log_delay.as_secs();
            let reason = format!("{name} has a run with no end; waiting {seconds}s for late rows");
            context.client.notify(Event::Waiting(&reason));
            last_change = Some(start);
        }
        context.client.config().cancellation.sleep(POLL_INTERVAL)?;
        let log = observed
            .log_again(database, &Vec::from_iter(provisional.iter().map(|trigger| &trigger.id)))?;
        for (id, health) in provisional.into_iter().filter_map(|trigger| judge(trigger, &log)) {
            if healths[&id].failure != health.failure {
                last_change = Some(Instant::now());
            }
            healths.insert(id, health);
        }
    }
}

/// Returns a warning that says what was not checked for want of the script.
fn missing_script_warning(no_script: &NoScript) -> Diagnostic {
    let hint = match no_script {
        NoScript::Missing => {
            "run `plugindex deploy`, which puts the script there even if nothing else changes"
        }
        NoScript::Refused(_) => {
            "use an admin token; on a cluster, --host is the process node and --query-host a query node"
        }
    };
    let reason = no_script.reason();
    let message =
        format!("the server's files, packages and runs in progress were not checked: {reason}");
    Diagnostic::new("status::not_checked", message).with_hint(hint)
}

/// Gives an argument whose variable is `unset` the server's value in the goal, so that it shows as no difference.
///
/// Someone who only watches a server need not have its secrets.
fn assume_servers_value(unset: &TriggerError, goal: &mut Goal, server: &Triggers) {
    let TriggerError::UnsetVariable { name, argument, .. } = unset else { return };
    let id = goal.config.triggers.get(name).map(|trigger| trigger.id(name));
    let Some(trigger) = goal.triggers.iter_mut().find(|trigger| Some(&trigger.id) == id.as_ref())
    else {
        return;
    };
    let value = server.get(&trigger.id).and_then(|listed| listed.arguments.as_ref()?.get(argument));
    let value = value.cloned().unwrap_or_else(|| Secret::new(""));
    trigger.arguments.get_or_insert_default().insert(argument.clone(), value);
}
