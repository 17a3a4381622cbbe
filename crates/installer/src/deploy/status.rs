//! Whether a database runs what `plugins.toml` declares. Nothing here changes either, or runs a plugin.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::{Database, Definition, Health, LoggedErrors, TriggerId, Triggers};
use plugindex_index_format::PluginName;
use plugindex_transport::{Event, Secret};

use super::differences::{ExpectedFiles, PackageDrift};
use super::observation::{Observation, Subject};
use super::probe::{Probe, Question, Search};
use super::secrets::secrets;
use super::trigger_status::TriggerStatus;
use super::verdict::{Judge, caveats};
use super::wanted::{Wanted, missing_tables, not_compared};
use crate::directory::{Directory, Outlook};
use crate::project::{Config, Demands, PackageLock};
use crate::{Error, PythonError, TriggerConfig, TriggerError};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long to wait for late rows at most, however many keep coming.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

/// Compares `plugins.toml` with a database. Its own triggers come first, and then the server's others.
pub(crate) fn status(
    directory: &Directory,
    database: &Database,
) -> Result<Vec<TriggerStatus>, Error> {
    let outlook = Outlook::of(directory)?;
    let Wanted { triggers: mut wanted, unset, problems, .. } =
        Wanted::of(&outlook, &directory.context);
    problems.iter().for_each(|problem| directory.context.warn(&problem.diagnose()));
    TriggerError::refuse(
        problems.into_iter().filter(|it| matches!(it, TriggerError::NoSuchPlugin { .. })),
    )?;
    let triggers = database.triggers()?;
    let database = &database.clone().hiding(secrets(outlook.config(), &triggers));
    for problem in &unset {
        let hint = "so that argument is not compared";
        directory.context.warn(&problem.diagnose().with_hint(hint));
        take_servers_value(problem, outlook.config(), &mut wanted, &triggers);
    }

    let expected = ExpectedFiles::of(&outlook);
    let search = Probe::find(database, &directory.context)?;
    let question = Question {
        files: expected.paths(),
        packages: outlook.used().map(|usage| &usage.name).collect(),
        triggers: None,
    };
    let subject = Subject {
        wanted: &wanted,
        question,
        judges: &|_| true,
        plugin_dir: Some(&directory.context.plugin_dir),
    };
    let seen = Observation::of(database, triggers, search.probe(), subject)?;

    let declared: BTreeMap<TriggerId, &TriggerConfig> =
        outlook.config().triggers.iter().map(|(key, it)| (it.id(key), it)).collect();
    let judge = Judge {
        seen: &seen,
        expected: &expected,
        packages: package_drift(directory, &outlook, &search)?,
        with_files: if seen.survey.is_some() { None } else { database.triggers_with_files()? },
    };
    let mut healths = healths(directory, database, &seen, &wanted, &declared)?;
    let mut statuses = Vec::new();
    for trigger in &wanted {
        let health = healths.remove(&trigger.id).unwrap_or_default();
        statuses.push(judge.ours(trigger, declared[&trigger.id], health));
    }
    let ours = statuses.len();
    for trigger in seen.triggers.iter().filter(|trigger| !declared.contains_key(&trigger.id)) {
        let health = seen.health_of(trigger, None, LoggedErrors::Fail, &seen.log);
        statuses.push(judge.theirs(trigger, &health));
    }

    let listed = || wanted.iter().filter_map(|trigger| seen.triggers.get(&trigger.id));
    let running = statuses[..ours].iter().filter(|status| status.is_met);
    let running: BTreeSet<_> = running.map(|status| &status.id).collect();
    let mut warnings = Vec::from_iter(not_compared(listed(), database.version()));
    warnings.extend(missing_tables(listed().filter(|it| running.contains(&it.id)), &seen));
    warnings.extend(caveats(&statuses[..ours], &wanted, &seen, database.has_readable_log()));
    if listed().next().is_some() {
        warnings.extend(on_missing_script(&search));
    }
    warnings.iter().for_each(|warning| directory.context.warn(warning));
    Ok(statuses)
}

/// Judges each wanted trigger that the server has, and waits for the late rows that could change a verdict.
fn healths(
    directory: &Directory,
    database: &Database,
    seen: &Observation,
    wanted: &[Definition],
    declared: &BTreeMap<TriggerId, &TriggerConfig>,
) -> Result<BTreeMap<TriggerId, Health>, Error> {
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
            directory.context.client.notify(Event::Waiting(&reason));
            last_news = Some(start);
        }
        directory.context.client.config().cancellation.sleep(POLL_INTERVAL)?;
        let log = seen.log_again(database, &Vec::from_iter(open.iter().map(|it| &it.id)))?;
        for (id, health) in open.into_iter().filter_map(|trigger| judge(trigger, &log)) {
            if healths[&id].failure != health.failure {
                last_news = Some(Instant::now());
            }
            healths.insert(id, health);
        }
    }
}

/// What each plugin in use lacks of its packages on the server, if the script can say.
fn package_drift(
    directory: &Directory,
    outlook: &Outlook,
    search: &Search<'_>,
) -> Result<BTreeMap<PluginName, PackageDrift>, Error> {
    let demands = Demands::new(outlook.lockfile(), outlook.config())?;
    let Some(probe) = search.probe().filter(|_| !demands.requirements.is_empty()) else {
        return Ok(BTreeMap::new());
    };
    let lock = match PackageLock::fitting(&demands, &directory.context) {
        Err(error @ Error::Python(PythonError::LockOutdated { .. })) => {
            directory.context.warn(&error.diagnose());
            None
        }
        lock => lock?,
    };
    let inventory = probe.inventory()?;
    let drift = |name: &PluginName| PackageDrift::of(name, &demands, lock.as_ref(), &inventory);
    Ok(outlook.used().map(|usage| (usage.name.clone(), drift(&usage.name))).collect())
}

/// The warning for a server that cannot run our script.
fn on_missing_script(search: &Search<'_>) -> Option<Diagnostic> {
    let (reason, hint) = match search {
        Search::Found(_) => return None,
        Search::NoScript(_) => (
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
fn take_servers_value(
    unset: &TriggerError,
    config: &Config,
    wanted: &mut [Definition],
    server: &Triggers,
) {
    let TriggerError::UnsetVariable { name, argument, .. } = unset else { return };
    let id = config.triggers.get(name).map(|trigger| trigger.id(name));
    let Some(trigger) = wanted.iter_mut().find(|it| Some(&it.id) == id.as_ref()) else { return };
    let value = server.get(&trigger.id).and_then(|listed| listed.arguments.as_ref()?.get(argument));
    let value = value.cloned().unwrap_or_else(|| Secret::new(""));
    trigger.arguments.get_or_insert_default().insert(argument.clone(), value);
}
