//! The engine's log, and what it says of a trigger's health.

use std::time::{Duration, SystemTime};

use chrono::{DateTime, NaiveDateTime, SecondsFormat, Utc};
use serde::{Serialize, Serializer};

use crate::{Definition, ErrorBehavior};

/// The engine writes these around every run that does not raise.
const STARTED: &str = "starting execution";
const FINISHED: &str = "finished execution";
/// How late a run may be on a busy server.
const GRACE: Duration = Duration::from_secs(5);
/// How long a run may take, if no schedule says when the next one is due.
const LONGEST_RUN: Duration = Duration::from_secs(5 * 60);

/// The log of all databases since the server started, or as much as it has kept. Oldest lines come first.
#[derive(Debug, Clone)]
pub struct Log {
    lines: Vec<LogLine>,
    read_at: SystemTime,
}

/// One entry. Its text is a plugin's, so escape it before it reaches a terminal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LogLine {
    /// When it was written.
    #[serde(serialize_with = "rfc3339")]
    pub time: SystemTime,
    /// The trigger's name. The log does not say in which database.
    pub trigger: String,
    /// `INFO`, `WARN` or `ERROR`.
    pub level: String,
    /// What was logged.
    pub text: String,
}

/// Why a trigger counts as failing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// When it was last heard of.
    #[serde(serialize_with = "rfc3339")]
    pub time: SystemTime,
    /// Its last error, if it logged one.
    pub error: Option<String>,
    /// Whether the database has stopped running it.
    pub has_stopped: bool,
}

impl LogLine {
    /// A line, as a server would have logged it.
    pub fn new(time: SystemTime, trigger: &str, level: &str, text: &str) -> Self {
        Self { time, trigger: trigger.to_owned(), level: level.to_owned(), text: text.to_owned() }
    }

    fn is(&self, start: &str) -> bool {
        self.level == "INFO" && self.text.starts_with(start)
    }
}

impl Log {
    /// These lines, read when the server's clock said `read_at`.
    pub fn new(mut lines: Vec<LogLine>, read_at: SystemTime) -> Self {
        lines.sort_by_key(|line| line.time);
        Self { lines, read_at }
    }

    /// Every line.
    pub fn lines(&self) -> &[LogLine] {
        &self.lines
    }

    /// A trigger fails from an error until it has had a whole run without one.
    ///
    /// One that is to be disabled on an error may stop without logging it. Its last run then never finishes.
    pub fn failure_of(&self, trigger: &Definition) -> Option<Failure> {
        let own: Vec<_> = self.lines.iter().filter(|it| it.trigger == trigger.id.name).collect();
        let last_error = own.iter().rposition(|line| line.level == "ERROR").filter(|&at| {
            let mut next_run = own[at..].iter().skip_while(|line| !line.is(STARTED));
            !next_run.any(|line| line.is(FINISHED))
        });
        let unfinished =
            own.iter().rfind(|it| it.is(STARTED) || it.is(FINISHED)).filter(|it| it.is(STARTED));
        let has_stopped = trigger.error_behavior == Some(ErrorBehavior::Disable)
            && unfinished.is_some_and(|start| self.is_overdue(trigger, start.time));

        let error = last_error.map(|at| own[at]);
        let time = error.or(unfinished.copied().filter(|_| has_stopped))?.time;
        Some(Failure { time, error: error.map(|line| line.text.clone()), has_stopped })
    }

    fn is_overdue(&self, trigger: &Definition, last_start: SystemTime) -> bool {
        let due = trigger.spec.next_after(last_start.into()).map(SystemTime::from);
        let due = due.or_else(|| last_start.checked_add(LONGEST_RUN));
        due.is_some_and(|due| self.read_at.duration_since(due).is_ok_and(|late| late > GRACE))
    }
}

/// The database writes times in UTC, and older ones say so.
pub(crate) fn parse_time(text: &str) -> Option<SystemTime> {
    let time = text.trim_end_matches('Z').parse::<NaiveDateTime>().ok()?.and_utc();
    let since_epoch = Duration::from_nanos(time.timestamp_nanos_opt()?.try_into().ok()?);
    SystemTime::UNIX_EPOCH.checked_add(since_epoch)
}

pub(crate) fn format_time(time: SystemTime) -> String {
    DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Nanos, true)
}

fn rfc3339<S: Serializer>(time: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&format_time(*time))
}
