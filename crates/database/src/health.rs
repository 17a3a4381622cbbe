//! Whether a trigger works, as a pure function of its runs and of what else is known of the server.

use std::time::{Duration, SystemTime};

use plugindex_index_format::Trigger;
use serde::{Deserialize, Serialize};

use crate::log::{age, rfc3339};
use crate::runs::runs_in;
use crate::{Definition, ErrorBehavior, Log, Outcome, Run};

/// How many ended runs count as recent.
pub(crate) const RECENT_RUNS: usize = 10;
/// After this many good runs in a row, earlier failures are over.
const GOOD_RUNS_TO_RECOVER: usize = 5;
/// How long after its first line a run may take to show among the server's threads.
const TIME_TO_SHOW: Duration = Duration::from_secs(2);
/// How long a run is believed to go on when nothing shows whether it does, unless earlier ones were slow too.
const LONGEST_RUN: Duration = Duration::from_secs(5 * 60);
/// How late a scheduled run may start on a busy server.
const GRACE: Duration = Duration::from_secs(30);
/// The same where the log is stored. A trigger's rows wait in a queue of 1,024, and may leave it at one a second.
const GRACE_OF_STORED_LOG: Duration = Duration::from_secs(20 * 60);

/// Whether the lines that a plugin logs at `ERROR` make a run a failure.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LoggedErrors {
    /// They do.
    #[default]
    Fail,
    /// Only an exception does. This suits a plugin that logs its alerts at `ERROR`.
    Ignore,
}

/// What is known of a trigger beside its lines in the log. By default, nothing is.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Evidence {
    /// Whether its logged errors count.
    pub logged_errors: LoggedErrors,
    /// When it was made or got new code. Earlier runs are not held against it.
    pub since: Option<SystemTime>,
    /// When the server started.
    pub server_started_at: Option<SystemTime>,
    /// A time before the log was read, and how many of the server's threads may have been running it then.
    pub threads: Option<(SystemTime, usize)>,
    /// Whether another database has a trigger of the same name.
    pub has_namesake: bool,
    /// What is known of its table, if it is on one.
    pub table: Option<TableEvidence>,
}

/// What tells whether a `table:` trigger has died for want of its table.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct TableEvidence {
    /// Whether the table exists now.
    pub exists: bool,
    /// Whether it existed when the trigger was made.
    pub existed: Option<bool>,
    /// Whether the database has any other table.
    pub has_neighbours: bool,
    /// Whether a task of the server has crashed since the trigger started.
    pub has_server_crashed: Option<bool>,
}

/// How a trigger is doing.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Health {
    /// Its last ten runs that have ended, and any in progress. The oldest comes first.
    pub runs: Vec<Run>,
    /// Why it counts as failing, if it does.
    pub failure: Option<Failure>,
    /// Whether the failure rests on a run whose last rows may still be on their way to the log.
    pub is_provisional: bool,
}

/// Why a trigger counts as failing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// When it was last heard of, or when it should have run.
    #[serde(serialize_with = "rfc3339")]
    pub time: SystemTime,
    /// Its last error, if it logged one.
    pub error: Option<String>,
    /// Whether the database has stopped running it.
    pub has_stopped: bool,
    /// What went wrong.
    pub cause: Cause,
}

/// The kinds of [`Failure`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// A run logged errors.
    LoggedErrors,
    /// A run raised, and the log has the exception.
    Exception,
    /// A run never finished. It raised, and only the server's own output can have the exception.
    Unfinished,
    /// A scheduled run is long overdue.
    Overdue,
    /// It died at a write to another table, while its own did not exist.
    MissingTable,
}

impl Log {
    /// Judges a trigger by the log alone.
    pub fn failure_of(&self, trigger: &Definition) -> Option<Failure> {
        self.health_of(trigger, &Evidence::default()).failure
    }

    /// Whether the trigger's last run is a retry of one that raised. It must not be asynchronous.
    pub(crate) fn is_retrying(&self, trigger: &Definition) -> bool {
        let runs = runs_in(self.lines_of(&trigger.id), trigger.spec.kind(), false);
        let [.., failed, last] = &runs[..] else { return false };
        // A trigger that has stopped leaves the same two lines, if it was started again and failed at once.
        let is_current =
            trigger.error_behavior.is_some() || age(last.heard_at, self.read_at) < GRACE;
        failed.outcome == Outcome::Raised
            && !failed.has_exception
            && last.outcome == Outcome::InProgress
            && is_current
    }

    /// When the trigger's last run began, if the log has no end of it. It must not be asynchronous.
    pub(crate) fn start_of_current_run(&self, trigger: &Definition) -> Option<SystemTime> {
        let last = runs_in(self.lines_of(&trigger.id), trigger.spec.kind(), false).pop()?;
        (last.outcome == Outcome::InProgress).then_some(last.started_at)
    }

    /// Judges a trigger by its runs.
    ///
    /// - A schedule is failing if its last run failed, or if a run is long overdue.
    /// - A request trigger is failing if two of its last ten runs failed, unless they came in a row and five
    ///   have gone well since. One bad request may be the client's fault, unless it raised and was the only run.
    /// - A write trigger is failing in either case.
    pub fn health_of(&self, trigger: &Definition, evidence: &Evidence) -> Health {
        let judge = Judge { log: self, trigger, evidence };
        let logged = judge.logged_runs();
        let settled = judge.settle(&logged);
        let failure = judge.failure(&recent(&settled));
        let is_provisional = failure.is_some() && judge.may_yet_finish(&logged, &settled);
        Health { runs: recent(&settled), failure, is_provisional }
    }
}

struct Judge<'a> {
    log: &'a Log,
    trigger: &'a Definition,
    evidence: &'a Evidence,
}

impl Judge<'_> {
    fn logged_runs(&self) -> Vec<Run> {
        // No server lists whether a trigger is asynchronous, so order settles only what exceptions cannot.
        let may_overlap = self.trigger.asynchronous || self.is_mixed() || self.logs_exceptions();
        let mut runs = runs_in(self.log.lines_of(&self.trigger.id), self.kind(), may_overlap);
        runs.retain(|run| Some(run.started_at) >= self.evidence.since);
        runs
    }

    /// Decides for each run without an end in the log whether it is still going, or has raised.
    fn settle(&self, logged: &[Run]) -> Vec<Run> {
        let mut runs = logged.to_vec();
        if self.logs_exceptions() {
            return runs;
        }
        let (patience, delay) = (patience(logged), self.log.server.log_delay);
        let (looked_at, mut threads_left) = self.evidence.threads.unzip();
        for run in runs.iter_mut().rev().filter(|run| run.outcome == Outcome::InProgress) {
            let is_going = match (looked_at, &mut threads_left) {
                (Some(looked_at), _) if run.started_at > looked_at => true,
                (_, Some(threads @ 1..)) => {
                    *threads -= 1;
                    true
                }
                (Some(looked_at), _) => age(run.started_at, looked_at) < TIME_TO_SHOW + delay,
                (None, _) => age(run.heard_at, self.log.read_at) < patience,
            };
            if !is_going {
                run.outcome = Outcome::Raised;
            }
        }
        runs
    }

    /// Whether the trigger would be well if the runs that have only just gone silent had finished, with late rows.
    fn may_yet_finish(&self, logged: &[Run], settled: &[Run]) -> bool {
        let patience = patience(logged);
        let mut certain = Vec::new();
        for (logged, settled) in logged.iter().zip(settled) {
            if logged.outcome == settled.outcome
                || age(logged.heard_at, self.log.read_at) >= patience
            {
                certain.push(settled.clone());
            }
        }
        !self.log.server.log_delay.is_zero()
            && certain.len() < settled.len()
            && self.failed_run(&recent(&certain)).is_none()
    }

    fn failure(&self, runs: &[Run]) -> Option<Failure> {
        let stopped = |time, cause| Failure { time, error: None, has_stopped: true, cause };
        if self.has_died_without_table(runs) {
            return Some(stopped(self.log.read_at, Cause::MissingTable));
        }
        let overdue = self.overdue_since(runs);
        let Some(run) = self.failed_run(runs) else {
            return overdue.map(|due| stopped(due, Cause::Overdue));
        };
        let cause = match run.outcome {
            Outcome::Raised if run.has_exception => Cause::Exception,
            Outcome::Raised => Cause::Unfinished,
            _ => Cause::LoggedErrors,
        };
        let stops_in_silence = self.trigger.error_behavior == Some(ErrorBehavior::Disable)
            && self.kind() != Some(Trigger::Request)
            && !self.log.server.lists_stopped_as_disabled;
        let is_own_last = runs.last() == Some(run) && !self.is_mixed();
        let has_stopped =
            overdue.is_some() || (stops_in_silence && is_own_last && cause == Cause::Unfinished);
        Some(Failure { time: run.heard_at, error: run.error.clone(), has_stopped, cause })
    }

    /// The newest failed run, if the runs together make the trigger a failing one.
    fn failed_run<'r>(&self, runs: &'r [Run]) -> Option<&'r Run> {
        let is_failed = |run: &Run| {
            let counts_errors = self.evidence.logged_errors == LoggedErrors::Fail;
            run.outcome == Outcome::Raised || (counts_errors && run.error.is_some())
        };
        // A run in progress says nothing yet, unless it has already logged an error.
        let telling = |run: &&Run| run.outcome != Outcome::InProgress || is_failed(run);
        let runs: Vec<&Run> = runs.iter().filter(telling).collect();
        let position = runs.iter().rposition(|run| is_failed(run))?;
        let (newest, good_since) = (runs[position], runs.len() - position - 1);

        // Under `retry`, the server has made good each exception that another run follows.
        let is_retried = |run: &Run| {
            self.trigger.error_behavior == Some(ErrorBehavior::Retry)
                && self.kind() != Some(Trigger::Request)
                && run.outcome == Outcome::Raised
        };
        let counts = |run: &&Run| is_failed(run) && !is_retried(run);
        let failures = runs.iter().filter(|run| counts(run)).count();
        // A fault that comes and goes is not over after a few good runs.
        let comes_and_goes =
            runs.iter().position(counts).is_some_and(|first| position - first >= failures);
        let recurs = failures >= 2 && (comes_and_goes || good_since < GOOD_RUNS_TO_RECOVER);
        let is_failing = match self.kind() {
            Some(Trigger::Request) => {
                recurs || (runs.len() == 1 && newest.outcome == Outcome::Raised)
            }
            Some(Trigger::Writes) => recurs || good_since == 0,
            _ => good_since == 0,
        };
        is_failing.then_some(newest)
    }

    /// When a run should have started, if that is long past and the trigger is known to be idle.
    fn overdue_since(&self, runs: &[Run]) -> Option<SystemTime> {
        let (looked_at, 0) = self.evidence.threads? else { return None };
        // It is only known to have existed since a deploy made it, or since it ran.
        let existed_at = runs.last().map(|run| run.heard_at).max(self.evidence.since)?;
        let watched_from = self.log.cut_at.max(self.evidence.server_started_at);
        let due =
            self.trigger.spec.next_run_after(watched_from.unwrap_or(existed_at).max(existed_at))?;
        let grace = if self.log.server.stores_log { GRACE_OF_STORED_LOG } else { GRACE };
        (age(due, looked_at) > grace && !self.trigger.disabled).then_some(due)
    }

    /// Through 3.10, a write to any other table crashes the task of a trigger whose table does not exist.
    fn has_died_without_table(&self, runs: &[Run]) -> bool {
        let Some(table) = self.evidence.table else { return false };
        if self.log.server.survives_missing_table || self.trigger.asynchronous {
            return false;
        }
        let was_missing = !table.exists || table.existed == Some(false);
        let may_have_missed_it = !table.exists || (runs.is_empty() && table.existed != Some(true));
        may_have_missed_it
            && table.has_neighbours
            && table.has_server_crashed.unwrap_or(was_missing)
    }

    /// Whether its lines cannot be told from those of a namesake in another database.
    fn is_mixed(&self) -> bool {
        self.evidence.has_namesake && !self.log.server.stores_log
    }

    /// Whether an exception in this trigger would be in the log.
    fn logs_exceptions(&self) -> bool {
        self.log.server.logs_exceptions
            && (self.kind() == Some(Trigger::Request)
                || self.trigger.error_behavior == Some(ErrorBehavior::Log))
    }

    fn kind(&self) -> Option<Trigger> {
        self.trigger.spec.kind()
    }
}

/// How long a run of this trigger may be silent and still be believed to be going.
fn patience(runs: &[Run]) -> Duration {
    let slowest = runs.iter().filter_map(|run| run.duration).max().unwrap_or_default();
    LONGEST_RUN.max(slowest.saturating_mul(2))
}

/// The last ten runs that have ended, with all that have not.
fn recent(runs: &[Run]) -> Vec<Run> {
    let ended = runs.iter().filter(|run| run.outcome != Outcome::InProgress).count();
    let mut to_skip = ended.saturating_sub(RECENT_RUNS);
    let mut recent = Vec::new();
    for run in runs {
        if run.outcome != Outcome::InProgress && to_skip > 0 {
            to_skip -= 1;
        } else {
            recent.push(run.clone());
        }
    }
    recent
}
