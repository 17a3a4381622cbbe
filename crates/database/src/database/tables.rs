//! Reading the system tables. No name or other text of a user's goes into SQL: rows are picked here.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use plugindex_base::Limit;
use plugindex_internal::parallel;
use plugindex_transport::Secret;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::{Database, INTERNAL, parse};
use crate::log::{format_time, parse_time};
use crate::{Definition, Error, Log, LogLine, TriggerSpec, Triggers};

const THREADS: usize = 8;

#[derive(Deserialize)]
struct DatabaseRow {
    #[serde(rename = "iox::database")]
    name: String,
}

#[derive(Deserialize)]
struct TriggerRow {
    trigger_name: String,
    plugin_filename: String,
    trigger_specification: String,
    disabled: bool,
    #[serde(default)]
    error_behavior: serde_json::Value,
}

#[derive(Deserialize)]
struct ArgumentRow {
    trigger_name: String,
    argument_key: String,
    #[serde(default)]
    argument_value: String,
}

#[derive(Deserialize)]
struct LogRow {
    #[serde(alias = "time")]
    event_time: String,
    trigger_name: String,
    log_level: String,
    #[serde(default)]
    log_text: String,
}

#[derive(Deserialize)]
struct FileRow {
    plugin_name: String,
}

impl Database {
    /// Every trigger of every database.
    pub fn triggers(&self) -> Result<Triggers, Error> {
        let task = "list its databases";
        let address = self.address("configure/database", &[("format", "json")])?;
        let response = self.client.get(&address, &self.credentials, &[], Limit::IndexSize);
        let rows: Vec<DatabaseRow> = parse(task, &self.accepted(task, response)?)?;

        let databases: Vec<_> = rows.into_iter().map(|row| row.name).collect();
        let triggers = parallel::try_map(&databases, THREADS, |name| self.triggers_in(name))?;
        Ok(Triggers::new(databases, triggers.into_iter().flatten()))
    }

    /// The engine's log, or only what is newer than a time.
    pub fn log(&self, after: Option<SystemTime>) -> Result<Log, Error> {
        let filter = after.map(|time| format!(" WHERE event_time > '{}'", format_time(time)));
        let table = format!("processing_engine_logs{}", filter.unwrap_or_default());
        let (rows, read_at) = self.select::<LogRow>(INTERNAL, &table)?;
        let line = |row: LogRow| {
            let (time, text) = (parse_time(&row.event_time)?, self.mask(&row.log_text));
            Some(LogLine { time, trigger: row.trigger_name, level: row.log_level, text })
        };
        let lines = rows.into_iter().map(line).collect::<Option<_>>();
        Ok(Log::new(lines.ok_or(Error::unreadable("show its log"))?, read_at))
    }

    /// The names of the triggers whose plugin the server finds on its disk, unless it is too old to say.
    pub fn triggers_with_files(&self) -> Result<Option<BTreeSet<String>>, Error> {
        let rows = self.select_if_known::<FileRow>(INTERNAL, "plugin_files")?;
        Ok(rows.map(|rows| rows.into_iter().map(|row| row.plugin_name).collect()))
    }

    fn triggers_in(&self, database: &str) -> Result<Vec<Definition>, Error> {
        let (rows, _) = self.select::<TriggerRow>(database, "processing_engine_triggers")?;
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let arguments: Option<Vec<ArgumentRow>> =
            self.select_if_known(database, "processing_engine_trigger_arguments")?;
        let arguments_of = |name: &str| {
            let own = arguments.as_ref()?.iter().filter(|row| row.trigger_name == name);
            let pairs =
                own.map(|row| (row.argument_key.clone(), Secret::verbatim(&row.argument_value)));
            Some(BTreeMap::from_iter(pairs))
        };
        let definition = |row: TriggerRow| {
            let spec = TriggerSpec::from_stored(&row.trigger_specification);
            let mut trigger = Definition::new(database, &row.trigger_name, "", spec);
            trigger.set_stored_path(&row.plugin_filename);
            trigger.arguments = arguments_of(&row.trigger_name);
            trigger.disabled = row.disabled;
            trigger.error_behavior = serde_json::from_value(row.error_behavior).ok();
            trigger
        };
        Ok(rows.into_iter().map(definition).collect())
    }

    /// The rows, and the time by the server's clock.
    fn select<T: DeserializeOwned>(
        &self,
        database: &str,
        table: &str,
    ) -> Result<(Vec<T>, SystemTime), Error> {
        let task = format!("read system.{table} in {database}");
        let query = json!({ "db": database, "q": format!("SELECT * FROM system.{table}"), "format": "json" });
        let response = self.post(&task, "query_sql", &query)?;
        let date =
            response.header("date").and_then(|it| chrono::DateTime::parse_from_rfc2822(it).ok());
        Ok((parse(&task, &response)?, date.map_or_else(SystemTime::now, SystemTime::from)))
    }

    /// Nothing, from a server that is older than the table.
    fn select_if_known<T: DeserializeOwned>(
        &self,
        database: &str,
        table: &str,
    ) -> Result<Option<Vec<T>>, Error> {
        match self.select(database, table) {
            Err(Error::Refused { reason, .. })
                if reason.contains(&format!("{table}' not found")) =>
            {
                Ok(None)
            }
            result => result.map(|(rows, _)| Some(rows)),
        }
    }
}
