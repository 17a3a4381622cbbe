//! Reads the system tables. No text from a user goes into SQL: it is passed as a parameter, or rows are filtered here.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_internal::parallel;
use plugindex_transport::{Secret, Verb};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::{Database, INTERNAL_DATABASE, api_address, parse};
use crate::wording::crashes_in;
use crate::{Definition, Error, ProcessNode, Refusal, TriggerId, TriggerSpec, Triggers};

/// How many databases are read at once.
const THREADS: usize = 8;

/// One trigger's arguments, by name.
type Arguments = BTreeMap<String, Secret>;

/// A query of one table.
#[derive(Default)]
pub(super) struct Select<'a> {
    pub(super) table: &'a str,
    pub(super) columns: &'a [&'a str],
    /// Columns that this version should have. A build from between two releases may still lack them.
    pub(super) newer_columns: &'a [&'a str],
    /// The SQL after the table's name, such as `WHERE …`.
    pub(super) clauses: &'a str,
    /// The values of the `$name` placeholders in `clauses`.
    pub(super) parameters: BTreeMap<String, &'a str>,
}

/// A row of the list of databases.
#[derive(Deserialize)]
struct DatabaseRow {
    #[serde(rename = "iox::database")]
    name: String,
}

/// A row of `system.processing_engine_triggers`.
#[derive(Deserialize)]
struct TriggerRow {
    trigger_name: String,
    plugin_filename: String,
    trigger_specification: String,
    disabled: bool,
    #[serde(default)]
    error_behavior: serde_json::Value,
}

/// A row of `system.processing_engine_trigger_arguments`.
#[derive(Deserialize)]
struct ArgumentRow {
    trigger_name: String,
    argument_key: String,
    #[serde(default)]
    argument_value: String,
}

/// A row of `system.nodes`.
#[derive(Deserialize)]
struct NodeRow {
    node_id: String,
    mode: Vec<String>,
    state: String,
}

/// A row of one column.
#[derive(Deserialize)]
struct NameRow {
    #[serde(alias = "plugin_name", alias = "table_name")]
    name: String,
}

impl Database {
    /// Reads every trigger of every database, and a cluster's process nodes.
    pub fn triggers(&self) -> Result<Triggers, Error> {
        let task = "list its databases";
        let address = api_address(self.query_host(), "configure/database", &[("format", "json")])?;
        let rows: Vec<DatabaseRow> = parse(task, &self.get(task, &address)?)?;

        let databases: Vec<_> = rows.into_iter().map(|row| row.name).collect();
        let triggers = parallel::try_map(&databases, THREADS, |name| self.triggers_in(name))?;
        let triggers = Triggers::new(databases, triggers.into_iter().flatten());
        if !self.capabilities().is_cluster {
            return Ok(triggers);
        }
        Ok(triggers.on_cluster(self.process_nodes()?))
    }

    /// Returns an earlier list of the triggers, updated for the triggers with these names.
    ///
    /// It reads only the databases that have them. If the list lacks one of the names, it reads all databases.
    pub fn refresh_triggers(
        &self,
        earlier: &Triggers,
        names: &BTreeSet<&str>,
    ) -> Result<Triggers, Error> {
        let named = || earlier.iter().filter(|trigger| names.contains(&*trigger.id.name));
        if BTreeSet::from_iter(named().map(|trigger| &trigger.id.name)).len() < names.len() {
            return self.triggers();
        }
        let databases = BTreeSet::from_iter(named().map(|trigger| &trigger.id.database));
        let mut triggers = Vec::from_iter(
            earlier.iter().filter(|trigger| !databases.contains(&trigger.id.database)).cloned(),
        );
        for database in databases {
            triggers.extend(self.triggers_in(database)?);
        }
        Ok(Triggers::new(earlier.databases.clone(), triggers))
    }

    /// Like [`triggers`](Self::triggers), but if a cluster lacks one of these databases, it waits and reads once more.
    ///
    /// Another node may have only just created the database.
    pub fn triggers_expecting(&self, databases: &BTreeSet<&str>) -> Result<Triggers, Error> {
        let (triggers, delay) = (self.triggers()?, self.capabilities().catalog_delay);
        if delay.is_zero() || databases.iter().all(|&name| triggers.databases.contains(name)) {
            return Ok(triggers);
        }
        self.client.config().cancellation.sleep(delay)?;
        self.triggers()
    }

    /// Returns the names of the triggers whose plugin the server finds on its disk, or `None` if it cannot say.
    pub fn triggers_with_files(&self) -> Result<Option<BTreeSet<String>>, Error> {
        if !self.capabilities().lists_plugin_files {
            return Ok(None);
        }
        let select =
            Select { table: "system.plugin_files", columns: &["plugin_name"], ..Select::default() };
        let rows = self.select_if_known::<NameRow>(INTERNAL_DATABASE, &select)?;
        Ok(rows.map(|rows| rows.into_iter().map(|row| row.name).collect()))
    }

    /// The names of the tables in one database.
    pub fn tables(&self, database: &str) -> Result<BTreeSet<String>, Error> {
        let select = Select {
            table: "information_schema.tables",
            columns: &["table_name"],
            clauses: "WHERE table_schema = 'iox'",
            ..Select::default()
        };
        let rows = self.select::<NameRow>(database, &select)?;
        Ok(rows.into_iter().map(|row| row.name).collect())
    }

    /// Returns how many of the server's tasks have crashed since it started, or `None` if its metrics cannot be read.
    ///
    /// A trigger that crashes because its table does not exist leaves no other trace.
    pub fn crashed_tasks(&self) -> Option<u64> {
        let response = self.get("show its metrics", &self.host.child("metrics")).ok()?;
        crashes_in(&String::from_utf8_lossy(response.body()))
    }

    /// Reads one trigger from the server. Returns `None` if it does not exist.
    pub(super) fn trigger(&self, id: &TriggerId) -> Result<Option<Definition>, Error> {
        Ok(self.triggers_in(&id.database)?.into_iter().find(|trigger| trigger.id == *id))
    }

    /// Reads the cluster's nodes that run plugins, including stopped ones.
    fn process_nodes(&self) -> Result<Vec<ProcessNode>, Error> {
        let columns = &["node_id", "mode", "state"];
        let select = Select { table: "system.nodes", columns, ..Select::default() };
        let mut nodes = Vec::new();
        for row in self.select_if_known::<NodeRow>(INTERNAL_DATABASE, &select)?.unwrap_or_default()
        {
            if row.mode.iter().any(|mode| mode == "process" || mode == "all") {
                nodes.push(ProcessNode { name: row.node_id, is_running: row.state == "running" });
            }
        }
        Ok(nodes)
    }

    /// Reads the triggers of one database, with their arguments.
    fn triggers_in(&self, database: &str) -> Result<Vec<Definition>, Error> {
        let lists_behavior = self.capabilities().lists_error_behavior;
        let select = Select {
            table: "system.processing_engine_triggers",
            columns: &["trigger_name", "plugin_filename", "trigger_specification", "disabled"],
            newer_columns: if lists_behavior { &["error_behavior"] } else { &[] },
            ..Select::default()
        };
        let rows = self.select::<TriggerRow>(database, &select)?;
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let mut arguments = self.arguments_in(database)?;
        let definition = |row: TriggerRow| {
            let spec = TriggerSpec::from_stored(&row.trigger_specification);
            let mut trigger = Definition::new(database, &row.trigger_name, "", spec);
            trigger.set_stored_path(&row.plugin_filename);
            trigger.arguments =
                arguments.as_mut().map(|all| all.remove(&row.trigger_name).unwrap_or_default());
            trigger.disabled = row.disabled;
            trigger.error_behavior = serde_json::from_value(row.error_behavior).ok();
            trigger
        };
        Ok(rows.into_iter().map(definition).collect())
    }

    /// Reads the arguments of a database's triggers, by trigger name. `None` if the server is too old to list them.
    fn arguments_in(&self, database: &str) -> Result<Option<BTreeMap<String, Arguments>>, Error> {
        if !self.capabilities().lists_arguments {
            return Ok(None);
        }
        let select = Select {
            table: "system.processing_engine_trigger_arguments",
            columns: &["trigger_name", "argument_key", "argument_value"],
            ..Select::default()
        };
        let Some(rows) = self.select_if_known::<ArgumentRow>(database, &select)? else {
            return Ok(None);
        };
        let mut arguments = BTreeMap::<_, Arguments>::new();
        for row in rows {
            let value = Secret::verbatim(&row.argument_value);
            arguments.entry(row.trigger_name).or_default().insert(row.argument_key, value);
        }
        Ok(Some(arguments))
    }

    /// Runs a query in a database, and returns its rows. If `newer_columns` are refused, it asks again without them.
    pub(super) fn select<T: DeserializeOwned>(
        &self,
        database: &str,
        select: &Select<'_>,
    ) -> Result<Vec<T>, Error> {
        let Select { table, columns, newer_columns, clauses, parameters } = select;
        let task = format!("read {table} in {database}");
        let address = api_address(self.query_host(), "query_sql", &[])?;
        let ask = |columns: &[&str]| {
            let sql = format!("SELECT {} FROM {table} {clauses}", columns.join(", "));
            let parameters = (!parameters.is_empty()).then_some(parameters);
            let query = json!({ "db": database, "q": sql, "params": parameters, "format": "json" });
            self.retrying(|| self.send(&task, Verb::Post, &address, &query))
        };
        let response = match ask(&[*columns, newer_columns].concat()) {
            Err(error) if error.is(&Refusal::UnknownName) && !newer_columns.is_empty() => {
                ask(columns)
            }
            response => response,
        };
        parse(&task, &response?)
    }

    /// Like [`select`](Self::select), but returns `None` if the server lacks the table or one of the columns.
    fn select_if_known<T: DeserializeOwned>(
        &self,
        database: &str,
        select: &Select<'_>,
    ) -> Result<Option<Vec<T>>, Error> {
        match self.select(database, select) {
            Err(error) if error.is(&Refusal::UnknownName) => Ok(None),
            rows => rows.map(Some),
        }
    }
}
