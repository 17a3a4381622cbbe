//! One table under `[triggers]`.

use std::collections::BTreeMap;
use std::fmt;

use plugindex_artifact::FilePath;
use plugindex_database::{ErrorBehavior, LoggedErrors, Nodes, TriggerId, TriggerSpec};
use plugindex_index_format::PluginName;
use plugindex_manifest::Argument;
use serde::de::{self, Deserializer, MapAccess, Visitor};
use serde::{Deserialize, Serialize};

use crate::Variable;
use crate::arguments::{names_a_file, names_an_output};

/// A trigger that the database should have.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all(deserialize = "kebab-case"))]
#[non_exhaustive]
pub struct TriggerConfig {
    /// The plugin that it runs.
    pub plugin: PluginName,
    /// The database that it belongs to.
    pub database: String,
    /// Its name in the database, if that is not its key in `plugins.toml`. Two databases may use the same name.
    #[serde(rename(serialize = "name_in_database"))]
    pub name: Option<String>,
    /// When it fires.
    pub spec: TriggerSpec,
    /// The arguments that the plugin is given.
    #[serde(default)]
    pub args: BTreeMap<String, ArgumentValue>,
    /// Whether it is switched off.
    #[serde(default)]
    pub disabled: bool,
    /// Whether runs may overlap.
    #[serde(default)]
    pub asynchronous: bool,
    /// What the database does after a failed run.
    #[serde(default)]
    pub error_behavior: ErrorBehavior,
    /// Whether `status` counts the errors that the plugin logs as failures.
    #[serde(default)]
    pub logged_errors: LoggedErrors,
    /// The nodes of an Enterprise cluster that run it.
    pub nodes: Option<Nodes>,
}

/// The value of a trigger's argument.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ArgumentValue {
    /// A secret: whatever this environment variable holds at the time of a deploy.
    Env(Variable),
    /// This text.
    #[serde(untagged)]
    Text(String),
}

/// What a file that an argument names is for. Where arguments disagree, the later kind in this list counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FileKind {
    /// Nothing says what.
    Other,
    /// The plugin writes it, as the argument's name says.
    Output,
    /// It is the trigger's config file.
    Config,
}

impl ArgumentValue {
    /// Returns the literal value, or `None` for one that comes from a variable.
    pub(crate) fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

impl TriggerConfig {
    /// An enabled trigger without arguments, with the database's default settings.
    pub fn new(plugin: PluginName, database: &str, spec: TriggerSpec) -> Self {
        Self {
            plugin,
            database: database.to_owned(),
            name: None,
            spec,
            args: BTreeMap::new(),
            disabled: false,
            asynchronous: false,
            error_behavior: ErrorBehavior::default(),
            logged_errors: LoggedErrors::default(),
            nodes: None,
        }
    }

    /// Returns the config file that an argument names, if it is a relative path inside the plugin directory.
    pub(crate) fn config_file(&self) -> Option<FilePath> {
        match self.args.iter().find(|(name, _)| Argument::names_config_file(name))? {
            (_, ArgumentValue::Text(path)) => path.trim_start_matches("./").parse().ok(),
            _ => None,
        }
    }

    /// Returns the argument values that may be paths relative to the plugin directory, such as a config file.
    ///
    /// A value counts if it has a dot, or if its argument's name has the word `file` or `path`.
    pub(crate) fn possible_files(&self) -> impl Iterator<Item = (FilePath, FileKind)> {
        self.args.iter().filter_map(|(name, value)| {
            let ArgumentValue::Text(text) = value else { return None };
            let path = text.trim_start_matches("./");
            if !names_a_file(name) && !path.contains('.') {
                return None;
            }
            let kind = if Argument::names_config_file(name) {
                FileKind::Config
            } else if names_an_output(name) {
                FileKind::Output
            } else {
                FileKind::Other
            };
            Some((path.parse().ok()?, kind))
        })
    }

    /// Returns the trigger's database and name on the server, given its key in `plugins.toml`.
    pub(crate) fn id(&self, key: &str) -> TriggerId {
        TriggerId::new(&self.database, self.name.as_deref().unwrap_or(key))
    }
}

impl TryFrom<String> for Variable {
    type Error = crate::TriggerError;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        Self::new(name).ok_or(crate::TriggerError::InvalidVariable)
    }
}

impl<'de> Deserialize<'de> for ArgumentValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

/// Deserializes an [`ArgumentValue`]. The database takes only strings, so a number or a boolean becomes one.
struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = ArgumentValue;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, a number, a boolean, or { env = \"VAR\" }")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(ArgumentValue::Text(text.to_owned()))
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Self::Value, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Self::Value, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Self::Value, E> {
        self.visit_str(&format!("{value:?}"))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let wrong_table = || de::Error::custom(format!("expected {}", &self as &dyn de::Expected));
        if map.next_key::<String>()?.as_deref() != Some("env") {
            return Err(wrong_table());
        }
        let variable = map.next_value()?;
        if map.next_key::<String>()?.is_some() {
            return Err(wrong_table());
        }
        Ok(ArgumentValue::Env(variable))
    }
}
