//! A trigger's specification, which says when it fires: parsing it, and comparing two.

mod doubts;

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, Utc};
use plugindex_index_format::Trigger;
use serde::{Deserialize, Serialize, Serializer};

use crate::Error;

/// The longest interval that `every:` takes: a year, as the database counts it.
const LONGEST_INTERVAL: Duration = Duration::from_secs(31_557_600);

/// A trigger specification, such as `every:1h`. Two are equal if they mean the same.
///
/// ```
/// use plugindex_database::TriggerSpec;
///
/// assert_eq!("every:90s".parse::<TriggerSpec>()?, "every:1m 30s".parse()?);
/// # Ok::<(), plugindex_database::Error>(())
/// ```
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct TriggerSpec {
    text: String,
    meaning: Meaning,
}

/// A parsed spec. It deserialises from the JSON in the database's own tables.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Meaning {
    SingleTableWalWrite {
        table_name: String,
    },
    AllTablesWalWrite,
    Schedule {
        schedule: String,
    },
    Every {
        duration: Duration,
    },
    RequestPath {
        path: String,
    },
    /// A kind that only a later version of the database has, with its JSON.
    #[serde(skip)]
    Unknown(String),
}

impl TriggerSpec {
    /// Which of the plugin's functions it calls. `None` for a spec from a server that is of an unknown kind.
    pub fn kind(&self) -> Option<Trigger> {
        match self.meaning {
            Meaning::SingleTableWalWrite { .. } | Meaning::AllTablesWalWrite => {
                Some(Trigger::Writes)
            }
            Meaning::Schedule { .. } | Meaning::Every { .. } => Some(Trigger::ScheduledCall),
            Meaning::RequestPath { .. } => Some(Trigger::Request),
            Meaning::Unknown(_) => None,
        }
    }

    /// What follows `/api/v3/engine/`, for a request trigger.
    pub fn request_path(&self) -> Option<&str> {
        match &self.meaning {
            Meaning::RequestPath { path } => Some(path),
            _ => None,
        }
    }

    /// The table whose writes fire it, for a `table:` trigger.
    pub fn table(&self) -> Option<&str> {
        match &self.meaning {
            Meaning::SingleTableWalWrite { table_name } => Some(table_name),
            _ => None,
        }
    }

    /// Whether both are request triggers at one path, which only one of them can have.
    pub fn shares_path_with(&self, other: &Self) -> bool {
        self.request_path().is_some() && self == other
    }

    /// The spec as it was written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Parses the JSON in `system.processing_engine_triggers`. An unknown kind is kept as it is.
    pub(crate) fn from_stored(json: &str) -> Self {
        let meaning =
            serde_json::from_str(json).unwrap_or_else(|_| Meaning::Unknown(json.to_owned()));
        let text = match &meaning {
            Meaning::SingleTableWalWrite { table_name } => format!("table:{table_name}"),
            Meaning::AllTablesWalWrite => "all_tables".to_owned(),
            Meaning::Schedule { schedule } => format!("cron:{schedule}"),
            Meaning::Every { duration } => {
                format!("every:{}", humantime::format_duration(*duration))
            }
            Meaning::RequestPath { path } => format!("request:{path}"),
            Meaning::Unknown(text) => text.clone(),
        };
        text.parse().unwrap_or(Self { text, meaning })
    }

    /// Returns when a schedule first fires after `time`, or `None` if it never does or is no schedule.
    ///
    /// An interval counts from 1970, as the database's does.
    pub fn next_run_after(&self, time: SystemTime) -> Option<SystemTime> {
        let millis =
            i64::try_from(time.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_millis()).ok()?;
        let next = match &self.meaning {
            Meaning::Every { duration } => {
                let interval = i64::try_from(duration.as_millis()).ok()?;
                let next = (millis.checked_div(interval)? + 1).checked_mul(interval)?;
                DateTime::from_timestamp_millis(next)?
            }
            Meaning::Schedule { schedule } => {
                let time = DateTime::<Utc>::from_timestamp_millis(millis)?;
                schedule.parse::<cron::Schedule>().ok()?.after(&time).next()?
            }
            _ => return None,
        };
        Some(next.into())
    }
}

impl FromStr for TriggerSpec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        let meaning = meaning_of(text);
        let meaning =
            meaning.map_err(|reason| Error::InvalidSpec { text: text.to_owned(), reason })?;
        Ok(Self { text: text.to_owned(), meaning })
    }
}

/// Parses a spec, or returns why it is invalid.
fn meaning_of(text: &str) -> Result<Meaning, &'static str> {
    let (kind, rest) = text.split_once(':').map_or((text, ""), |(kind, rest)| (kind, rest.trim()));
    // The database drops a repeated prefix, so what it stored would never equal what was asked for.
    if rest.strip_prefix(kind).is_some_and(|after| after.starts_with(':')) {
        return Err("its kind is there twice");
    }
    match (kind, rest) {
        _ if text == "all_tables" => Ok(Meaning::AllTablesWalWrite),
        ("table" | "request" | "every" | "cron", "") => Err("something must follow a colon"),
        ("table", name) => Ok(Meaning::SingleTableWalWrite { table_name: name.to_owned() }),
        ("request", path) => Ok(Meaning::RequestPath { path: path.to_owned() }),
        ("every", interval) => match humantime::parse_duration(interval) {
            Ok(duration) if duration < Duration::from_millis(1) => Err("it is under a millisecond"),
            Ok(duration) if duration > LONGEST_INTERVAL => {
                Err("it is over a year; `M` is months, and `m` minutes")
            }
            Ok(duration) => Ok(Meaning::Every { duration }),
            Err(_) => Err("write an interval such as 90s, 15m or 1h"),
        },
        ("cron", schedule) => meaning_of_schedule(schedule),
        _ => Err("write table:NAME, all_tables, every:INTERVAL, cron:SCHEDULE or request:PATH"),
    }
}

/// Parses what follows `cron:`, or returns why it is invalid.
fn meaning_of_schedule(schedule: &str) -> Result<Meaning, &'static str> {
    let fields: Vec<_> = schedule.split_whitespace().collect();
    if schedule.parse::<cron::Schedule>().is_ok() {
        return Ok(Meaning::Schedule { schedule: fields.join(" ") });
    }
    // Five fields are a crontab's.
    Err(match fields[..] {
        [_, _, day, _, weekday] if !day.starts_with('*') && !weekday.starts_with('*') => {
            "the database wants seconds first, and for a day or a weekday it takes two triggers"
        }
        [_, _, _, _, "*"] => "the database wants seconds first",
        [_, _, _, _, _] => "the database wants seconds first, and counts Sunday as 1",
        _ => first_invalid_field(&fields)
            .unwrap_or("write seconds, minutes, hours, day, month and weekday, from SUN to SAT"),
    })
}

/// Returns what the first invalid one of a schedule's six fields takes, or `None` if no single field is at fault.
fn first_invalid_field(fields: &[&str]) -> Option<&'static str> {
    const RULES: [&str; 6] = [
        "its seconds, the first field, are 0 to 59",
        "its minutes are 0 to 59, and so is a step; for a longer interval, use every:",
        "its hours are 0 to 23, and a range over midnight is two, such as 22-23,0-2",
        "its day is 1 to 31",
        "its month is 1 to 12, or JAN to DEC",
        "its weekday is SUN to SAT, and no range goes on past SAT: the weekend is SAT,SUN",
    ];
    for (position, field) in fields.get(..RULES.len())?.iter().enumerate() {
        let mut alone = ["*"; RULES.len()];
        alone[position] = field;
        if alone.join(" ").parse::<cron::Schedule>().is_err() {
            return Some(RULES[position]);
        }
    }
    None
}

impl TryFrom<String> for TriggerSpec {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl PartialEq for TriggerSpec {
    fn eq(&self, other: &Self) -> bool {
        self.meaning == other.meaning
    }
}

impl Eq for TriggerSpec {}

impl fmt::Display for TriggerSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Serialize for TriggerSpec {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}
