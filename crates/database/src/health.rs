//! Decides whether a trigger is failing, from its runs in the log and other [`Evidence`]. Nothing here does any I/O.
//!
//! A run is open if the log has its start but no end. It is either still going, or it raised and the server did not
//! log the exception.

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
/// How long after its first line a run may take to appear among the server's threads.
const TIME_TO_APPEAR: Duration = Duration::from_secs(2);
/// How long an open run may be silent and still count as going, if threads cannot be seen. See [`max_silence`].
const LONGEST_RUN: Duration = Duration::from_secs(5 * 60);
/// How late a scheduled run may start on a busy server.
const GRACE: Duration = Duration::from_secs(30);
/// [`GRACE`] for a stored log. A trigger's rows wait in a queue of 1,024, and may leave it at one a second.
const GRACE_OF_STORED_LOG: Duration = Duration::from_secs(20 * 60);

/// Whether the lines that a plugin logs at `ERROR` make a run a failure.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LoggedErrors {
    /// A logged error makes the run a failure.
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
    /// When the trigger was created or got new code. Earlier runs are ignored.
    pub since: Option<SystemTime>,
    /// When the server started.
    pub server_started_at: Option<SystemTime>,
    /// When the server's threads were inspected, and how many of them may have been running the trigger.
    ///
    /// The inspection must come before the reading of the log.
    pub threads: Option<(SystemTime, usize)>,
    /// Whether another database has a trigger of the same name.
    pub has_namesake: bool,
    /// What is known of its table, if it is on one.
    pub table: Option<TableEvidence>,
}

/// The facts that tell whether a `table:` trigger has crashed because its table did not exist.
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
    /// Whether the failure may yet be withdrawn, because a run's last rows may still be on their way to the log.
    pub is_provisional: bool,
}

/// Why a trigger counts as failing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// When the failed run last logged a line, or when the overdue run should have started.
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
    /// The trigger crashed at a write to another table, while its own did not exist.
    MissingTable,
}

impl Log {
    /// Returns why a trigger is failing, or `None` if it is not, going by the log alone.
    pub fn failure_of(&self, trigger: &Definition) -> Option<Failure> {
        self.health_of(trigger, &Evidence::default()).failure
    }

    /// Whether the trigger's last run is open, and follows one that raised. The trigger must not be asynchronous.
    pub(crate) fn is_retrying(&self, trigger: &Definition) -> bool {
        let runs = runs_in(self.lines_of(&trigger.id), trigger.spec.kind(), false);
        let [.., failed, last] = &runs[..] else { return false };
        // A trigger that has stopped leaves the same two lines, if it was started again and failed at once.
        let is_current =
            trigger.error_behavior.is_some() || age(last.last_logged_at, self.read_at) < GRACE;
        failed.outcome == Outcome::Raised
            && !failed.has_exception
            && last.outcome == Outcome::InProgress
            && is_current
    }

    /// Returns when the trigger's last run began, if that run is open. The trigger must not be asynchronous.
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
        let resolved = judge.resolve_open_runs(&logged);
        let failure = judge.failure(&recent(&resolved));
        let is_provisional = failure.is_some() && judge.may_yet_finish(&logged, &resolved);
        Health { runs: recent(&resolved), failure, is_provisional }
    }
}

/// The inputs of [`Log::health_of`], whose steps are the methods.
struct Judge<'a> {
    log: &'a Log,
    trigger: &'a Definition,
    evidence: &'a Evidence,
}

impl Judge<'_> {
    /// Returns the trigger's runs since [`Evidence::since`] as the log shows them. Open runs are `InProgress`.
    fn logged_runs(&self) -> Vec<Run> {
        // No server lists whether a trigger is asynchronous. So where exceptions are logged, the start of a run is
        // not taken to mean that the one before it raised.
        let may_overlap =
            self.trigger.asynchronous || self.has_mixed_lines() || self.logs_exceptions();
        let mut runs = runs_in(self.log.lines_of(&self.trigger.id), self.kind(), may_overlap);
        runs.retain(|run| Some(run.started_at) >= self.evidence.since);
        runs
    }

    /// Returns the runs, with each open one marked as raised unless it may still be going.
    ///
    /// The threads that run the trigger account for its newest open runs. If threads cannot be seen, a run counts as
    /// going until it has been silent for too long. Where exceptions are logged, every open run is still going.
    fn resolve_open_runs(&self, logged: &[Run]) -> Vec<Run> {
        let mut runs = logged.to_vec();
        if self.logs_exceptions() {
            return runs;
        }
        let max_silence = max_silence(logged);
        let delay = self.log.server.log_delay;
        let (inspected_at, mut threads_left) = self.evidence.threads.unzip();
        for run in runs.iter_mut().rev().filter(|run| run.outcome == Outcome::InProgress) {
            let is_going = match (inspected_at, &mut threads_left) {
                (Some(inspected_at), _) if run.started_at > inspected_at => true,
                (_, Some(threads @ 1..)) => {
                    *threads -= 1;
                    true
                }
                (Some(inspected_at), _) => {
                    age(run.started_at, inspected_at) < TIME_TO_APPEAR + delay
                }
                (None, _) => age(run.last_logged_at, self.log.read_at) < max_silence,
            };
            if !is_going {
                run.outcome = Outcome::Raised;
            }
        }
        runs
    }

    /// Whether late rows could still clear the failure.
    ///
    /// That is so if the log is delayed, and the trigger does not fail without the open runs that went silent lately.
    fn may_yet_finish(&self, logged: &[Run], resolved: &[Run]) -> bool {
        let max_silence = max_silence(logged);
        let mut certain = Vec::new();
        for (logged, resolved) in logged.iter().zip(resolved) {
            if logged.outcome == resolved.outcome
                || age(logged.last_logged_at, self.log.read_at) >= max_silence
            {
                certain.push(resolved.clone());
            }
        }
        !self.log.server.log_delay.is_zero()
            && certain.len() < resolved.len()
            && self.failed_run(&recent(&certain)).is_none()
    }

    /// Returns why the trigger is failing, given its recent runs, or `None` if it is not.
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
        let stops_unlisted = self.trigger.error_behavior == Some(ErrorBehavior::Disable)
            && self.kind() != Some(Trigger::Request)
            && !self.log.server.lists_stopped_as_disabled;
        let is_own_last = runs.last() == Some(run) && !self.has_mixed_lines();
        let has_stopped =
            overdue.is_some() || (stops_unlisted && is_own_last && cause == Cause::Unfinished);
        Some(Failure { time: run.last_logged_at, error: run.error.clone(), has_stopped, cause })
    }

    /// Returns the newest failed run if these runs make the trigger fail, by the rules at [`Log::health_of`].
    fn failed_run<'r>(&self, runs: &'r [Run]) -> Option<&'r Run> {
        let is_failed = |run: &Run| {
            let counts_errors = self.evidence.logged_errors == LoggedErrors::Fail;
            run.outcome == Outcome::Raised || (counts_errors && run.error.is_some())
        };
        // A run in progress says nothing yet, unless it has already logged an error.
        let has_verdict = |run: &&Run| run.outcome != Outcome::InProgress || is_failed(run);
        let runs: Vec<&Run> = runs.iter().filter(has_verdict).collect();
        let position = runs.iter().rposition(|run| is_failed(run))?;
        let newest = runs[position];
        let good_since = runs.len() - position - 1;

        // Under `retry`, the server repeats a run that raised, so its exception does not count as recurring.
        let is_retried = |run: &Run| {
            self.trigger.error_behavior == Some(ErrorBehavior::Retry)
                && self.kind() != Some(Trigger::Request)
                && run.outcome == Outcome::Raised
        };
        let counts = |run: &&Run| is_failed(run) && !is_retried(run);
        let failures = runs.iter().filter(|run| counts(run)).count();
        // A fault that comes and goes is not over after a few good runs.
        let is_intermittent =
            runs.iter().position(counts).is_some_and(|first| position - first >= failures);
        let recurs = failures >= 2 && (is_intermittent || good_since < GOOD_RUNS_TO_RECOVER);
        let is_failing = match self.kind() {
            Some(Trigger::Request) => {
                recurs || (runs.len() == 1 && newest.outcome == Outcome::Raised)
            }
            Some(Trigger::Writes) => recurs || good_since == 0,
            _ => good_since == 0,
        };
        is_failing.then_some(newest)
    }

    /// Returns when a scheduled run should have started, if that is long past and no thread is running the trigger.
    fn overdue_since(&self, runs: &[Run]) -> Option<SystemTime> {
        let (inspected_at, 0) = self.evidence.threads? else { return None };
        // The trigger is only known to have existed since a deploy created it, or since it last ran.
        let existed_at = runs.last().map(|run| run.last_logged_at).max(self.evidence.since)?;
        let watched_from = self.log.cut_at.max(self.evidence.server_started_at);
        let due =
            self.trigger.spec.next_run_after(watched_from.unwrap_or(existed_at).max(existed_at))?;
        let grace = if self.log.server.stores_log { GRACE_OF_STORED_LOG } else { GRACE };
        (age(due, inspected_at) > grace && !self.trigger.disabled).then_some(due)
    }

    /// Whether the trigger has crashed because its table did not exist.
    ///
    /// Through 3.10, a write to any other table crashes the task of such a trigger.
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

    /// Whether the log mixes the trigger's lines with those of a trigger of the same name in another database.
    fn has_mixed_lines(&self) -> bool {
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

/// Returns how long an open run may be silent and still count as going: five minutes, or twice the slowest run.
fn max_silence(runs: &[Run]) -> Duration {
    let slowest = runs.iter().filter_map(|run| run.duration).max().unwrap_or_default();
    LONGEST_RUN.max(slowest.saturating_mul(2))
}

/// Returns the last ten runs that have ended, and all that have not, in their order.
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
