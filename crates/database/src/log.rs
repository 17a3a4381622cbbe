//! The processing engine's log, as it was read at one moment.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, NaiveDateTime, SecondsFormat, Utc};
use serde::{Serialize, Serializer};

use crate::wording::LogEvent;
use crate::{Capabilities, TriggerId};

/// The log of all databases, or as much of it as the server has kept and was asked for.
#[derive(Debug, Clone)]
pub struct Log {
    lines: Vec<LogLine>,
    /// The positions of each trigger's lines, by its name.
    by_trigger: BTreeMap<String, Vec<usize>>,
    /// When it was read, by the server's clock.
    pub(crate) read_at: SystemTime,
    pub(crate) server: Capabilities,
    /// Lines before this time were dropped by the server, or were not read.
    pub(crate) cut_at: Option<SystemTime>,
}

/// One entry. Its text is a plugin's, so escape it before it reaches a terminal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LogLine {
    /// When it was written.
    #[serde(serialize_with = "rfc3339")]
    pub time: SystemTime,
    /// The trigger's name.
    pub trigger: String,
    /// `INFO`, `WARN` or `ERROR`.
    pub level: String,
    /// What was logged.
    pub text: String,
    /// The trigger's database, since InfluxDB 3.11.
    pub database: Option<String>,
    /// What the lines of one run share, since InfluxDB 3.11.
    pub run_id: Option<String>,
    /// The node that ran it, since InfluxDB 3.11.
    pub node: Option<String>,
    #[serde(skip)]
    pub(crate) event: LogEvent,
}

impl LogLine {
    /// A line, as a server would have logged it.
    pub fn new(time: SystemTime, trigger: &str, level: &str, text: &str) -> Self {
        Self {
            time,
            trigger: trigger.to_owned(),
            level: level.to_owned(),
            text: text.to_owned(),
            database: None,
            run_id: None,
            node: None,
            event: LogEvent::of(level, text),
        }
    }

    /// Whether the line may be this trigger's. A line without a database is matched by the name alone.
    pub(crate) fn is_of(&self, id: &TriggerId) -> bool {
        self.trigger == id.name && self.database.as_ref().is_none_or(|name| *name == id.database)
    }
}

impl Log {
    /// Returns a log of InfluxDB 3.10 with these lines, read when the server's clock said `read_at`.
    pub fn new(lines: Vec<LogLine>, read_at: SystemTime) -> Self {
        Self::of_server(lines, read_at, Capabilities::of_core_release([3, 10, 0]))
    }

    /// Like [`new`](Self::new), for a server with these capabilities.
    pub fn of_server(mut lines: Vec<LogLine>, read_at: SystemTime, server: Capabilities) -> Self {
        lines.sort_by_key(|line| line.time);
        let mut by_trigger = BTreeMap::<_, Vec<_>>::new();
        for (position, line) in lines.iter().enumerate() {
            by_trigger.entry(line.trigger.clone()).or_default().push(position);
        }
        Self { lines, by_trigger, read_at, server, cut_at: None }
    }

    /// Every line, oldest first.
    pub fn lines(&self) -> &[LogLine] {
        &self.lines
    }

    /// When it was read, by the server's clock.
    pub fn read_at(&self) -> SystemTime {
        self.read_at
    }

    /// The time before which lines may be missing, because the server has dropped them or they were not read.
    pub fn cut_at(&self) -> Option<SystemTime> {
        self.cut_at
    }

    /// Returns a log with other lines, and with this one's server and times.
    pub(crate) fn with_lines(&self, lines: Vec<LogLine>) -> Self {
        Self { cut_at: self.cut_at, ..Self::of_server(lines, self.read_at, self.server) }
    }

    /// The lines that may be this trigger's, oldest first.
    pub(crate) fn lines_of(&self, id: &TriggerId) -> impl Iterator<Item = &LogLine> {
        let positions = self.by_trigger.get(&id.name).map(Vec::as_slice).unwrap_or_default();
        positions.iter().map(|&position| &self.lines[position]).filter(|line| line.is_of(id))
    }
}

/// Returns how long before `now` a time was, or zero if it is later than `now`.
pub(crate) fn age(time: SystemTime, now: SystemTime) -> Duration {
    now.duration_since(time).unwrap_or_default()
}

/// Returns `time - span`, but no time before 1970.
pub(crate) fn earlier_by(time: SystemTime, span: Duration) -> SystemTime {
    time - span.min(age(SystemTime::UNIX_EPOCH, time))
}

/// Parses a time from the database. It is in UTC, and only some versions end it with `Z`.
pub(crate) fn parse_time(text: &str) -> Option<SystemTime> {
    let time = text.trim_end_matches('Z').parse::<NaiveDateTime>().ok()?.and_utc();
    let since_epoch = Duration::from_nanos(time.timestamp_nanos_opt()?.try_into().ok()?);
    SystemTime::UNIX_EPOCH.checked_add(since_epoch)
}

/// Formats a time as RFC 3339 in UTC, with nanoseconds.
pub(crate) fn format_time(time: SystemTime) -> String {
    DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Nanos, true)
}

/// Serialises a time with [`format_time`].
pub(crate) fn rfc3339<S: Serializer>(time: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&format_time(*time))
}
