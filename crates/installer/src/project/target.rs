//! One table under `[targets]`: where a server is, and which settings differ on it.

use std::collections::BTreeMap;
use std::fmt;

use plugindex_database::{ErrorBehavior, LoggedErrors, Nodes, TriggerSpec};
use plugindex_index_format::PluginName;
use plugindex_internal::text::closest;
use plugindex_transport::Address;
use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, Visitor};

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
    /// Whether a deploy must be committed and go forwards, and nothing else may change the code that it runs.
    pub protected: bool,
    /// Maps a database name that triggers use to that database's name on this server.
    pub databases: BTreeMap<String, String>,
    /// What differs for single triggers, by key.
    triggers: BTreeMap<String, TargetTrigger>,
}

/// An entry under a target's `triggers`: a table of overrides, or `false`.
#[derive(Debug, Clone, PartialEq, Eq)]
enum TargetTrigger {
    Overridden(Box<TriggerOverrides>),
    LeftOut,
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
    /// Applies this target's database names and overrides to the triggers. Removes and returns those it leaves out.
    pub(super) fn apply(
        &self,
        triggers: &mut BTreeMap<String, TriggerConfig>,
    ) -> BTreeMap<String, TriggerConfig> {
        for trigger in triggers.values_mut() {
            if let Some(database) = self.databases.get(&trigger.database) {
                trigger.database.clone_from(database);
            }
        }
        let mut left_out = BTreeMap::new();
        for (key, entry) in &self.triggers {
            match (entry, triggers.get_mut(key)) {
                (TargetTrigger::Overridden(overrides), Some(trigger)) => {
                    overrides.clone().apply(trigger)
                }
                _ => left_out.extend(triggers.remove_entry(key)),
            }
        }
        left_out
    }

    /// Whether this target's own `host` is this URL.
    pub(crate) fn is_at(&self, host: &str) -> bool {
        let own = self.host.as_ref().and_then(|url| url.parse::<Address>().ok());
        own.is_some() && own == host.parse().ok()
    }

    /// Whether it has a key that version 3 of `plugins.toml` lacks.
    pub(super) fn needs_version_4(&self) -> bool {
        self.protected || self.triggers.values().any(|entry| *entry == TargetTrigger::LeftOut)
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
        let overrides = self.triggers.values().filter_map(|entry| match entry {
            TargetTrigger::Overridden(overrides) => Some(overrides),
            TargetTrigger::LeftOut => None,
        });
        overrides.flat_map(|overrides| overrides.args.values())
    }

    /// Whether this target has overrides for the trigger under this key.
    pub(super) fn overrides_trigger(&self, key: &str) -> bool {
        self.triggers.contains_key(key)
    }
}

impl<'de> Deserialize<'de> for TargetTrigger {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct EntryVisitor;

        impl<'de> Visitor<'de> for EntryVisitor {
            type Value = TargetTrigger;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a table of the trigger's settings, or `false` to leave it out")
            }

            fn visit_bool<E: de::Error>(self, is_wanted: bool) -> Result<TargetTrigger, E> {
                if is_wanted {
                    return Err(E::custom(
                        "a target has every trigger that it does not set to `false`",
                    ));
                }
                Ok(TargetTrigger::LeftOut)
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<TargetTrigger, A::Error> {
                Deserialize::deserialize(de::value::MapAccessDeserializer::new(map))
                    .map(TargetTrigger::Overridden)
            }
        }

        deserializer.deserialize_any(EntryVisitor)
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
