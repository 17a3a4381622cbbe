//! Reads the processing engine's log. Every query has a lower bound in time.
//!
//! Through 3.10 the log is in memory and small, and is read in one query. Since 3.11 it is stored for seven days, and
//! a query that covers too many files is refused. So a stored log is read backwards in pages, until there is enough.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

use serde::Deserialize;

use super::tables::Select;
use super::{Database, INTERNAL_DATABASE};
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
/// The shortest time that a page covers. The server makes a file for each ten minutes, so less would not help.
const SHORTEST_SPAN: Duration = Duration::from_secs(10 * 60);
const MOST_PAGES: usize = 32;
/// How far back a tail reads a stored log again. Rows reach that up to 50 seconds late.
const STORED_OVERLAP: Duration = Duration::from_secs(60);
/// How far back a tail reads a log in memory again. Rows reach that out of order.
const MEMORY_OVERLAP: Duration = Duration::from_secs(3);

/// A row of `system.processing_engine_logs`.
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

/// Whose lines the next page is to have.
enum Wanted {
    All,
    /// The lines of the triggers with these names.
    Of(BTreeSet<String>),
    /// Enough has been read.
    Nothing,
}

/// Follows the log. Each read returns the lines that no earlier read returned, including any that arrived late.
#[derive(Debug, Clone)]
pub struct LogTail {
    trigger: Option<String>,
    /// The time that the next read starts from. `None` before the first read.
    after: Option<SystemTime>,
    /// The time, trigger and database of each line since `after` that has been returned already.
    returned: BTreeSet<(SystemTime, String, Option<String>)>,
}

impl LogTail {
    /// Follows the triggers with this name, or all triggers if it is `None`.
    pub fn new(trigger: Option<&str>) -> Self {
        Self { trigger: trigger.map(str::to_owned), after: None, returned: BTreeSet::new() }
    }

    /// Returns the lines that are new since the last read. The first read returns the newest 10,000.
    pub fn read(&mut self, database: &Database) -> Result<Log, Error> {
        let log = database.newest_lines(self.after, self.trigger.as_deref())?;
        let key = |line: &LogLine| (line.time, line.trigger.clone(), line.database.clone());
        let is_new = |line: &&LogLine| !self.returned.contains(&key(line));
        let new: Vec<_> = log.lines().iter().filter(is_new).cloned().collect();

        let overlap = if log.server.stores_log { STORED_OVERLAP } else { MEMORY_OVERLAP };
        let after =
            earlier_by(log.read_at, overlap).max(log.cut_at.unwrap_or(SystemTime::UNIX_EPOCH));
        self.returned.extend(new.iter().map(key));
        self.returned.retain(|(time, ..)| *time >= after);
        self.after = Some(after);

        Ok(log.with_lines(new))
    }
}

impl Database {
    /// Reads the engine's log: every line after the given time, or else the newest 10,000.
    pub fn log(&self, after: Option<SystemTime>) -> Result<Log, Error> {
        self.newest_lines(after, None)
    }

    /// Returns a copy of a log with the [hidden](Self::hiding) values masked, for a log that was read without them.
    pub fn mask_log(&self, log: &Log) -> Log {
        let masker = Masker::new(&self.secrets);
        let mut lines = log.lines().to_vec();
        for line in lines.iter_mut().filter(|line| !line.event.is_fixed_text(&line.text)) {
            line.text = masker.mask(&line.text);
        }
        log.with_lines(lines)
    }

    /// Reads enough of the log to [judge](Log::health_of) these triggers.
    ///
    /// A trigger's time, if it has one, is how far back its runs matter.
    pub fn log_of(&self, triggers: &BTreeMap<TriggerId, Option<SystemTime>>) -> Result<Log, Error> {
        self.read_backwards(None, |log, reached| {
            let mut names = BTreeSet::new();
            for (id, since) in triggers {
                let is_start = |line: &&LogLine| matches!(line.event, LogEvent::Started(_));
                let starts = log.lines_of(id).filter(is_start).count();
                // Beyond the last day, two runs are enough. Ten runs of a daily trigger would take the whole log.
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

    /// Reads the lines after `after`, or else the newest 10,000. With a `name`, only those of triggers so named.
    fn newest_lines(&self, after: Option<SystemTime>, name: Option<&str>) -> Result<Log, Error> {
        let log = self.read_backwards(after, |log, _| match name {
            _ if after.is_none() && log.lines().len() >= CAPACITY => Wanted::Nothing,
            Some(name) => Wanted::Of(BTreeSet::from([name.to_owned()])),
            None => Wanted::All,
        })?;
        let is_asked_for = |line: &&LogLine| name.is_none_or(|name| line.trigger == name);
        let lines = log.lines().iter().filter(is_asked_for).cloned().collect();
        Ok(log.with_lines(lines))
    }

    /// Reads the log from now back to `after`, or as far back as the server keeps it.
    ///
    /// Before each page of a stored log, `wanted` gets the lines so far and the time reached, and says what to read
    /// next. A log in memory is read whole.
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
            let mut log = Log::of_server(self.read_page(oldest, None, &Wanted::All)?, now, server);
            if log.lines().len() >= CAPACITY {
                log.cut_at = log.lines().first().map(|line| line.time);
            }
            return Ok(log);
        }

        let mut log = Log::of_server(Vec::new(), now, server);
        // The end of the next page. The first has none.
        let mut until = None;
        // Pages grow, and shrink for good when the server refuses one as too large.
        let mut span = HOUR;
        let mut longest_span = 2 * DAY;
        for _ in 0..MOST_PAGES {
            let reached = until.unwrap_or(now);
            let wanted = wanted(&log, reached);
            if matches!(wanted, Wanted::Nothing) || until.is_some_and(|until| until <= oldest) {
                break;
            }
            let from = earlier_by(reached, span).max(oldest);
            let page = match self.read_page(from, until, &wanted) {
                Err(error) if error.is(&Refusal::TooManyFiles) && span > SHORTEST_SPAN => {
                    span /= 2;
                    longest_span = span;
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

    /// Queries the lines after `from`, up to and including `until`, with secrets masked.
    ///
    /// A stored log gives only the newest [`CAPACITY`] of them.
    fn read_page(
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
        self.select::<LogRow>(INTERNAL_DATABASE, &select)?
            .into_iter()
            .map(|row| row.parse(&masker))
            .collect()
    }
}

impl LogRow {
    /// Converts the row to a line. Secrets are masked only after the text is classified, which masking could spoil.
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
