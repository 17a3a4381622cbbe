//! Reading the engine's log. Every read has a lower bound in time.
//!
//! A log in memory is small, and is read at once. A stored one holds seven days, and a query that
//! reaches too far is refused. So that is read backwards, page by page, until there is enough.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

use serde::Deserialize;

use super::tables::Select;
use super::{Database, INTERNAL};
use crate::health::RECENT_RUNS;
use crate::log::{age, earlier_by, format_time, parse_time};
use crate::secrets::Masker;
use crate::wording::LogEvent;
use crate::{Error, Log, LogLine, Refusal, TriggerId};

const HOUR: Duration = Duration::from_secs(60 * 60);
const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// How many lines a log in memory keeps. It is also the size of a page of a stored one.
const CAPACITY: usize = 10_000;
/// How far back a log in memory is read: past the last run of the slowest `every:` schedule.
const MEMORY_REACH: Duration = Duration::from_secs(400 * DAY.as_secs());
/// How long a stored log is kept.
const RETENTION: Duration = Duration::from_secs(7 * DAY.as_secs());
/// The server makes a file for each ten minutes, so a shorter span would not touch fewer.
const SHORTEST_SPAN: Duration = Duration::from_secs(10 * 60);
const MOST_PAGES: usize = 32;
/// How far back a tail reads again. Rows reach a stored log up to 50 seconds late, and one in memory out of order.
const STORED_OVERLAP: Duration = Duration::from_secs(60);
const MEMORY_OVERLAP: Duration = Duration::from_secs(3);

#[derive(Deserialize)]
struct LogRow {
    event_time: String,
    #[serde(default)]
    trigger_name: String,
    #[serde(default)]
    log_level: String,
    #[serde(default)]
    log_text: String,
    database_name: Option<String>,
    run_id: Option<String>,
    node_id: Option<String>,
}

/// Which lines to read next, given those so far and the time that has been reached.
enum Wanted {
    All,
    /// Those of the triggers with these names.
    Of(BTreeSet<String>),
    Nothing,
}

/// Follows the log. Each read gives the lines that no earlier one gave, also those that came late.
#[derive(Debug, Clone)]
pub struct LogTail {
    trigger: Option<String>,
    after: Option<SystemTime>,
    /// The lines since `after` that have been given, each by its time and its trigger.
    given: BTreeSet<(SystemTime, String, Option<String>)>,
}

impl LogTail {
    /// Follows the triggers of one name, or with no name all.
    pub fn new(trigger: Option<&str>) -> Self {
        Self { trigger: trigger.map(str::to_owned), after: None, given: BTreeSet::new() }
    }

    /// The new lines. The first read gives the newest 10,000.
    pub fn read(&mut self, database: &Database) -> Result<Log, Error> {
        let log = database.newest_lines(self.after, self.trigger.as_deref())?;
        let key = |line: &LogLine| (line.time, line.trigger.clone(), line.database.clone());
        let is_new = |line: &&LogLine| !self.given.contains(&key(line));
        let new: Vec<_> = log.lines().iter().filter(is_new).cloned().collect();

        let overlap = if log.server.stores_log { STORED_OVERLAP } else { MEMORY_OVERLAP };
        let after =
            earlier_by(log.read_at, overlap).max(log.cut_at.unwrap_or(SystemTime::UNIX_EPOCH));
        self.given.extend(new.iter().map(key));
        self.given.retain(|(time, ..)| *time >= after);
        self.after = Some(after);

        let mut tail = Log::of_server(new, log.read_at, log.server);
        tail.cut_at = log.cut_at;
        Ok(tail)
    }
}

impl Database {
    /// The engine's log: its newest 10,000 lines, or what is newer than a time.
    pub fn log(&self, after: Option<SystemTime>) -> Result<Log, Error> {
        self.newest_lines(after, None)
    }

    /// A log that was read without them, with the [hidden](Self::hiding) values taken out.
    pub fn mask_log(&self, log: &Log) -> Log {
        let (masker, mut lines) = (Masker::new(&self.secrets), log.lines().to_vec());
        for line in lines.iter_mut().filter(|line| !line.event.is_fixed_text(&line.text)) {
            line.text = masker.mask(&line.text);
        }
        let mut masked = Log::of_server(lines, log.read_at, log.server);
        masked.cut_at = log.cut_at;
        masked
    }

    /// Enough of the log to [judge](Log::health_of) these triggers, each since a time if it has one.
    pub fn log_of(&self, triggers: &BTreeMap<TriggerId, Option<SystemTime>>) -> Result<Log, Error> {
        self.read_backwards(None, |log, reached| {
            let mut names = BTreeSet::new();
            for (id, since) in triggers {
                let is_start = |line: &&LogLine| matches!(line.event, LogEvent::Started(_));
                let starts = log.lines_of(id).filter(is_start).count();
                // A trigger that runs daily is not worth a week of everyone's rows.
                let enough = if age(reached, log.read_at) < DAY { RECENT_RUNS + 1 } else { 2 };
                if starts < enough
                    && log.lines_of(id).count() < CAPACITY
                    && since.is_none_or(|since| since <= reached)
                {
                    names.insert(id.name.clone());
                }
            }
            if names.is_empty() { Wanted::Nothing } else { Wanted::Of(names) }
        })
    }

    /// Whether the log that queries read is the one that the host's triggers write.
    ///
    /// Before 3.11, each node of a cluster has its own, and a process node answers no queries.
    pub fn has_readable_log(&self) -> bool {
        self.capabilities().stores_log || self.query_host.is_none()
    }

    fn newest_lines(&self, after: Option<SystemTime>, name: Option<&str>) -> Result<Log, Error> {
        let log = self.read_backwards(after, |log, _| match name {
            _ if after.is_none() && log.lines().len() >= CAPACITY => Wanted::Nothing,
            Some(name) => Wanted::Of(BTreeSet::from([name.to_owned()])),
            None => Wanted::All,
        })?;
        let is_asked_for = |line: &&LogLine| name.is_none_or(|name| line.trigger == name);
        let lines = log.lines().iter().filter(is_asked_for).cloned().collect();
        let mut own = Log::of_server(lines, log.read_at, log.server);
        own.cut_at = log.cut_at;
        Ok(own)
    }

    /// Reads from now back to `after`, for as long as more is `wanted`.
    fn read_backwards(
        &self,
        after: Option<SystemTime>,
        wanted: impl Fn(&Log, SystemTime) -> Wanted,
    ) -> Result<Log, Error> {
        let (now, server) = (self.now(), *self.capabilities());
        let reach = earlier_by(now, if server.stores_log { RETENTION } else { MEMORY_REACH });
        let oldest = after.map_or(reach, |after| after.max(reach));
        if !server.stores_log {
            // All triggers' lines are read, because only their number shows whether any were dropped.
            let mut log = Log::of_server(self.page(oldest, None, &Wanted::All)?, now, server);
            if log.lines().len() >= CAPACITY {
                log.cut_at = log.lines().first().map(|line| line.time);
            }
            return Ok(log);
        }

        let mut log = Log::of_server(Vec::new(), now, server);
        let (mut until, mut span, mut longest_span) = (None, HOUR, 2 * DAY);
        for _ in 0..MOST_PAGES {
            let reached = until.unwrap_or(now);
            let wanted = wanted(&log, reached);
            if matches!(wanted, Wanted::Nothing) || until.is_some_and(|until| until <= oldest) {
                break;
            }
            let from = earlier_by(reached, span).max(oldest);
            let page = match self.page(from, until, &wanted) {
                Err(error) if error.is(&Refusal::TooManyFiles) && span > SHORTEST_SPAN => {
                    (span, longest_span) = (span / 2, span / 2);
                    continue;
                }
                Err(error) if error.is(&Refusal::TooManyFiles) && until.is_some() => break,
                page => page?,
            };
            let first = page.iter().map(|line| line.time).min();
            until = Some(match first {
                Some(first) if page.len() >= CAPACITY => earlier_by(first, Duration::from_nanos(1)),
                _ => from,
            });
            span = longest_span.min(span * 24);
            log = Log::of_server([log.lines(), &page].concat(), now, server);
        }
        log.cut_at = until.filter(|&until| Some(until) > after);
        Ok(log)
    }

    /// The newest lines after `from`, up to and at `until`.
    fn page(
        &self,
        from: SystemTime,
        until: Option<SystemTime>,
        wanted: &Wanted,
    ) -> Result<Vec<LogLine>, Error> {
        let mut clauses = format!("WHERE event_time > '{}'", format_time(from));
        if let Some(until) = until {
            clauses += &format!(" AND event_time <= '{}'", format_time(until));
        }
        let mut parameters = BTreeMap::new();
        if let Wanted::Of(names) = wanted {
            parameters.extend(names.iter().enumerate().map(|(n, name)| (format!("t{n}"), &**name)));
            let placeholders = Vec::from_iter(parameters.keys().map(|key| format!("${key}")));
            clauses += &format!(" AND trigger_name IN ({})", placeholders.join(", "));
        }
        let is_stored = self.capabilities().stores_log;
        if is_stored {
            clauses += &format!(" ORDER BY event_time DESC LIMIT {CAPACITY}");
        }
        let select = Select {
            table: "system.processing_engine_logs",
            columns: &["event_time", "trigger_name", "log_level", "log_text"],
            newer_columns: if is_stored { &["database_name", "run_id", "node_id"] } else { &[] },
            clauses: &clauses,
            parameters,
        };
        let masker = Masker::new(&self.secrets);
        self.select::<LogRow>(INTERNAL, &select)?
            .into_iter()
            .map(|row| row.parse(&masker))
            .collect()
    }
}

impl LogRow {
    /// Reads what the line means, and only then hides the secrets in it.
    fn parse(self, masker: &Masker) -> Result<LogLine, Error> {
        let time = parse_time(&self.event_time).ok_or_else(|| Error::unreadable("show its log"))?;
        let mut line = LogLine::new(time, &self.trigger_name, &self.log_level, &self.log_text);
        if !line.event.is_fixed_text(&line.text) {
            line.text = masker.mask(&line.text);
        }
        let [database, run_id, node] = [self.database_name, self.run_id, self.node_id]
            .map(|value| value.filter(|text| !text.is_empty()));
        Ok(LogLine { database, run_id, node, ..line })
    }
}
