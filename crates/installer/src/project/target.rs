//! One table under `[targets]`: where a server is, and which settings differ on it.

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
    /// Maps a database name that triggers use to that database's name on this server.
    pub databases: BTreeMap<String, String>,
    /// The overrides for single triggers, by key.
    triggers: BTreeMap<String, TriggerOverrides>,
}

/// The settings of one trigger that differ on a target. Arguments are merged into the trigger's own.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct TriggerOverrides {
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
    /// Applies this target's database names and overrides to the triggers.
    pub(super) fn apply(&self, triggers: &mut BTreeMap<String, TriggerConfig>) {
        for (key, trigger) in triggers {
            if let Some(database) = self.databases.get(&trigger.database) {
                trigger.database.clone_from(database);
            }
            if let Some(overrides) = self.triggers.get(key) {
                overrides.clone().apply(trigger);
            }
        }
    }

    /// Fails if the target `name` mentions a trigger or a database that the project lacks. A typo would otherwise be
    /// ignored.
    pub(super) fn require_known_names(
        &self,
        name: &str,
        triggers: &BTreeMap<String, TriggerConfig>,
    ) -> Result<(), ProjectError> {
        let keys = Vec::from_iter(triggers.keys().map(String::as_str));
        let databases = Vec::from_iter(triggers.values().map(|trigger| trigger.database.as_str()));
        let require = |kind, typed: &String, known: &[&str]| {
            if known.contains(&typed.as_str()) {
                return Ok(());
            }
            let likely = closest(typed, known.iter().copied()).map(str::to_owned);
            Err(ProjectError::UnknownInTarget {
                target: name.to_owned(),
                kind,
                name: typed.clone(),
                likely,
            })
        };
        for key in self.triggers.keys() {
            require("trigger", key, &keys)?;
        }
        // A project without triggers may name any database.
        if !triggers.is_empty() {
            for database in self.databases.keys() {
                require("database", database, &databases)?;
            }
        }
        Ok(())
    }

    /// Maps the name of a database on this server back to the name that triggers use for it.
    ///
    /// Returns `None` if triggers cannot refer to it, because this target maps its name to another database.
    pub(crate) fn declared_name_of<'a>(&'a self, database: &'a str) -> Option<&'a str> {
        match self.databases.iter().find(|(_, here)| *here == database) {
            Some((declared, _)) => Some(declared),
            None => (!self.databases.contains_key(database)).then_some(database),
        }
    }

    /// Returns the argument values in all of this target's trigger overrides.
    pub(super) fn arguments(&self) -> impl Iterator<Item = &ArgumentValue> {
        self.triggers.values().flat_map(|overrides| overrides.args.values())
    }

    /// Whether this target has overrides for the trigger under this key.
    pub(super) fn overrides_trigger(&self, key: &str) -> bool {
        self.triggers.contains_key(key)
    }
}

impl TriggerOverrides {
    /// Replaces the trigger's settings with those that are overridden.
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
