//! What `status` reports of one trigger.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use plugindex_database::{Cause, Definition, Outcome, Run, TriggerId, TriggerSpec};
use serde::Serialize;

use super::live::Live;
use super::time::{serialize_optional_time, serialize_time};

/// One trigger of `plugins.toml`, or of the server. Times are by the server's clock.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct TriggerStatus {
    /// Its database and name.
    #[serde(flatten)]
    pub id: TriggerId,
    /// Its plugin's file or directory.
    pub path: String,
    /// When it fires.
    pub spec: TriggerSpec,
    /// The project that made it, if the server's record says.
    pub project: Option<String>,
    /// The target of that project that it was made for.
    pub target: Option<String>,
    /// The last deploy of that project and target.
    pub live: Option<Live>,
    /// Whether this project deployed it, for this target, and no longer declares it. Its state is then `NotOurs`.
    pub is_leftover: bool,
    /// How it is doing.
    pub state: State,
    /// Whether that is as `plugins.toml` asks.
    pub is_met: bool,
    /// What differs on the server: a setting such as `spec` or `args.window`, or `code`, `files`,
    /// `config`, `packages` or `restart`.
    pub differences: Vec<String>,
    /// The files behind `code` and `files`, relative to the plugin directory.
    pub files: Vec<String>,
    /// The requirements behind `packages`, and the packages behind `restart`.
    pub packages: Vec<String>,
    /// For each of those requirements that the server has in another version, that version.
    pub versions_found: BTreeMap<String, String>,
    /// Whether threads that its plugin started still run replaced code. That is also behind `restart`.
    pub has_old_threads: bool,
    /// Why it fails. This is the server's text, so escape it before it reaches a terminal.
    pub error: Option<String>,
    /// When that was logged.
    #[serde(skip)]
    pub failed_at: Option<SystemTime>,
    /// The kind of failure, if its runs show one.
    pub cause: Option<Cause>,
    /// What to do about the failure.
    pub hint: Option<String>,
    /// Its newest run, or `None` if the log shows none.
    pub last_run: Option<LastRun>,
    /// How its last ten runs went, and how many are in progress.
    pub recent_runs: RecentRuns,
    /// When its schedule fires next.
    #[serde(serialize_with = "serialize_optional_time")]
    pub next_run: Option<SystemTime>,
    /// The time from which its runs can be seen, if that is known. Earlier ones are gone from the
    /// log, or were before the deploy that made it or gave it new code.
    #[serde(serialize_with = "serialize_optional_time")]
    pub seen_since: Option<SystemTime>,
    /// When the server was asked.
    #[serde(serialize_with = "serialize_time")]
    pub checked_at: SystemTime,
}

/// How a trigger is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// It is enabled, and nothing shows that it fails. It may not have fired yet.
    Running,
    /// Its runs fail, or it cannot run.
    Failing,
    /// It is switched off.
    Disabled,
    /// The server does not have it.
    Missing,
    /// The server has other settings, files or packages for it.
    Different,
    /// `plugins.toml` does not name it.
    NotOurs,
}

/// A trigger's newest run.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LastRun {
    /// When it began.
    #[serde(serialize_with = "serialize_time")]
    pub started_at: SystemTime,
    /// How long ago that was. For a run in progress, this is how long it has taken so far.
    pub seconds_ago: u64,
    /// How it went.
    pub outcome: Outcome,
}

/// How many of a trigger's recent runs had each [`Outcome`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RecentRuns {
    /// Those that returned without logging an error.
    pub finished: usize,
    /// Those that returned, and logged errors.
    pub logged_errors: usize,
    /// Those that ended in an exception.
    pub raised: usize,
    /// Those that have not ended.
    pub in_progress: usize,
}

impl TriggerStatus {
    /// Returns a status with only the trigger's name, path, spec and state. It counts as not met.
    pub(super) fn new(trigger: &Definition, state: State, checked_at: SystemTime) -> Self {
        Self {
            id: trigger.id.clone(),
            path: trigger.path.clone(),
            spec: trigger.spec.clone(),
            project: None,
            target: None,
            live: None,
            is_leftover: false,
            state,
            is_met: false,
            differences: Vec::new(),
            files: Vec::new(),
            packages: Vec::new(),
            versions_found: BTreeMap::new(),
            has_old_threads: false,
            error: None,
            failed_at: None,
            cause: None,
            hint: None,
            last_run: None,
            recent_runs: RecentRuns::default(),
            next_run: None,
            seen_since: None,
            checked_at,
        }
    }

    /// Fills in `recent_runs` and `last_run` from the trigger's recent runs, which come oldest first.
    pub(super) fn set_runs(&mut self, runs: &[Run]) {
        for run in runs {
            match run.outcome {
                Outcome::Finished => self.recent_runs.finished += 1,
                Outcome::LoggedErrors => self.recent_runs.logged_errors += 1,
                Outcome::InProgress => self.recent_runs.in_progress += 1,
                _ => self.recent_runs.raised += 1,
            }
        }
        self.last_run = runs.last().map(|run| LastRun {
            started_at: run.started_at,
            seconds_ago: self.time_since(run.started_at).as_secs(),
            outcome: run.outcome,
        });
    }

    /// Returns how long before `checked_at` a time was, or zero if it is later.
    pub(super) fn time_since(&self, time: SystemTime) -> Duration {
        self.checked_at.duration_since(time).unwrap_or_default()
    }
}
