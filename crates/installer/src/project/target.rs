//! One table under `[targets]`: where a server is, and what differs there.

use std::collections::BTreeMap;

use plugindex_database::{ErrorBehavior, LoggedErrors, Nodes, TriggerSpec};
use plugindex_index_format::PluginName;
use plugindex_internal::text::closest;
use serde::Deserialize;

use super::{ArgumentValue, TriggerConfig};
use crate::{ProjectError, Variable};

/// A server that the project is deployed to.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Target {
    /// Its URL.
    pub host: Option<String>,
    /// The URL of a query node, if `host` is a node of a cluster that only runs plugins.
    pub query_host: Option<String>,
    /// The variable that holds its token.
    pub token_env: Option<Variable>,
    /// Whether files and packages go through its API.
    pub upload: bool,
    /// For a database that triggers name, its name on this server.
    pub databases: BTreeMap<String, String>,
    triggers: BTreeMap<String, Changes>,
}

/// The settings of one trigger that differ on a target. Arguments are added to the trigger's own.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Changes {
    plugin: Option<PluginName>,
    database: Option<String>,
    name: Option<String>,
    spec: Option<TriggerSpec>,
    args: BTreeMap<String, ArgumentValue>,
    disabled: Option<bool>,
    asynchronous: Option<bool>,
    error_behavior: Option<ErrorBehavior>,
    logged_errors: Option<LoggedErrors>,
    nodes: Option<Nodes>,
}

impl Target {
    /// Changes the triggers to what they are on this target.
    pub(super) fn apply(&self, triggers: &mut BTreeMap<String, TriggerConfig>) {
        for (key, trigger) in triggers {
            if let Some(database) = self.databases.get(&trigger.database) {
                trigger.database.clone_from(database);
            }
            if let Some(changes) = self.triggers.get(key) {
                changes.clone().apply(trigger);
            }
        }
    }

    /// Fails if it names a trigger or a database that the project lacks. A misspelt name would change nothing.
    pub(super) fn require_known_names(
        &self,
        name: &str,
        triggers: &BTreeMap<String, TriggerConfig>,
    ) -> Result<(), ProjectError> {
        let keys = Vec::from_iter(triggers.keys().map(String::as_str));
        let databases = Vec::from_iter(triggers.values().map(|trigger| trigger.database.as_str()));
        let named_triggers = self.triggers.keys().map(|typed| ("trigger", typed, &keys));
        // A project that has no trigger yet, or none any more, can already name its databases.
        let named_databases = self.databases.keys().filter(|_| !triggers.is_empty());
        let named_databases = named_databases.map(|typed| ("database", typed, &databases));
        for (kind, typed, known) in named_triggers.chain(named_databases) {
            if !known.contains(&typed.as_str()) {
                let likely = closest(typed, known.iter().copied()).map(str::to_owned);
                let (target, name) = (name.to_owned(), typed.clone());
                return Err(ProjectError::UnknownInTarget { target, kind, name, likely });
            }
        }
        Ok(())
    }

    /// The name that triggers have for one of this server's databases. Nothing if that name means another here.
    pub(crate) fn declared_name_of<'a>(&'a self, database: &'a str) -> Option<&'a str> {
        match self.databases.iter().find(|(_, here)| *here == database) {
            Some((declared, _)) => Some(declared),
            None => (!self.databases.contains_key(database)).then_some(database),
        }
    }

    pub(super) fn arguments(&self) -> impl Iterator<Item = &ArgumentValue> {
        self.triggers.values().flat_map(|changes| changes.args.values())
    }

    pub(super) fn changes_trigger(&self, key: &str) -> bool {
        self.triggers.contains_key(key)
    }
}

impl Changes {
    fn apply(self, trigger: &mut TriggerConfig) {
        let base = trigger.clone();
        *trigger = TriggerConfig {
            plugin: self.plugin.unwrap_or(base.plugin),
            database: self.database.unwrap_or(base.database),
            name: self.name.or(base.name),
            spec: self.spec.unwrap_or(base.spec),
            args: base.args.into_iter().chain(self.args).collect(),
            disabled: self.disabled.unwrap_or(base.disabled),
            asynchronous: self.asynchronous.unwrap_or(base.asynchronous),
            error_behavior: self.error_behavior.unwrap_or(base.error_behavior),
            logged_errors: self.logged_errors.unwrap_or(base.logged_errors),
            nodes: self.nodes.or(base.nodes),
        };
    }
}
