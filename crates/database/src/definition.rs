//! One trigger, as it is wanted or as a server lists it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use plugindex_transport::Secret;
use serde::{Deserialize, Serialize, Serializer};

use crate::TriggerSpec;

/// No table says whether a trigger is asynchronous. So the path of one that we create starts with
/// this, which leads to the same file and which no plugin sees.
const ASYNCHRONOUS_MARK: &str = "./";

/// What tells a trigger from every other on a server.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[non_exhaustive]
pub struct TriggerId {
    /// Its database.
    pub database: String,
    /// Its name there.
    pub name: String,
}

/// A trigger.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Definition {
    /// Its database and name.
    pub id: TriggerId,
    /// Its plugin's file or directory, from the plugin directory, or a `gh:` path.
    pub path: String,
    /// When it fires.
    pub spec: TriggerSpec,
    /// Its arguments, unless the server is too old to list them. Any value may be a secret.
    pub arguments: Option<BTreeMap<String, Secret>>,
    /// Whether it is switched off.
    pub disabled: bool,
    /// Whether runs may overlap. In a server's list, it is true only if this crate created it so.
    pub asynchronous: bool,
    /// What follows a failed run, unless the server is too old to list that.
    pub error_behavior: Option<ErrorBehavior>,
}

/// What the database does when a run fails.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorBehavior {
    /// It logs the error.
    #[default]
    Log,
    /// It runs the trigger again.
    Retry,
    /// It stops the trigger.
    Disable,
}

/// A way in which a server's trigger is not the wanted one.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Difference {
    /// It runs another file.
    Path,
    /// It fires at other times.
    Spec,
    /// The argument of this name is missing, extra or other.
    Argument(String),
    /// One is asynchronous, and the other not.
    Asynchronous,
    /// They treat errors differently.
    ErrorBehavior,
    /// It is listed as enabled, and does not run or is about to stop.
    Stopped,
}

/// The databases of a server, and the triggers in them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Triggers {
    pub(crate) databases: BTreeSet<String>,
    all: BTreeMap<TriggerId, Definition>,
    pub(crate) stopped: BTreeSet<TriggerId>,
}

impl Definition {
    /// An enabled trigger without arguments, with the database's default settings.
    pub fn new(database: &str, name: &str, path: &str, spec: TriggerSpec) -> Self {
        Self {
            id: TriggerId::new(database, name),
            path: path.to_owned(),
            spec,
            arguments: Some(BTreeMap::new()),
            disabled: false,
            asynchronous: false,
            error_behavior: Some(ErrorBehavior::Log),
        }
    }

    /// What it would take a new trigger to change. Whatever either side does not know counts as the same.
    pub fn differences(&self, other: &Self) -> Vec<Difference> {
        let behaviors = self.error_behavior.zip(other.error_behavior);
        let settings = [
            (self.path != other.path, Difference::Path),
            (self.spec != other.spec, Difference::Spec),
            (self.asynchronous != other.asynchronous, Difference::Asynchronous),
            (behaviors.is_some_and(|(ours, theirs)| ours != theirs), Difference::ErrorBehavior),
        ];
        let mut differences: Vec<_> =
            settings.into_iter().filter(|it| it.0).map(|it| it.1).collect();
        if let (Some(ours), Some(theirs)) = (&self.arguments, &other.arguments) {
            let keys: BTreeSet<_> = ours.keys().chain(theirs.keys()).collect();
            let differing = keys.into_iter().filter(|&key| ours.get(key) != theirs.get(key));
            differences.extend(differing.cloned().map(Difference::Argument));
        }
        differences
    }

    pub(crate) fn stored_path(&self) -> String {
        format!("{}{}", if self.asynchronous { ASYNCHRONOUS_MARK } else { "" }, self.path)
    }

    pub(crate) fn set_stored_path(&mut self, stored: &str) {
        let unmarked = stored.strip_prefix(ASYNCHRONOUS_MARK);
        self.asynchronous = unmarked.is_some();
        self.path = unmarked.unwrap_or(stored).trim_end_matches('/').to_owned();
    }
}

impl TriggerId {
    /// The trigger of this name in this database.
    pub fn new(database: &str, name: &str) -> Self {
        Self { database: database.to_owned(), name: name.to_owned() }
    }
}

impl Triggers {
    /// A server with these databases and triggers.
    pub fn new(
        databases: impl IntoIterator<Item = String>,
        triggers: impl IntoIterator<Item = Definition>,
    ) -> Self {
        let all = triggers.into_iter().map(|trigger| (trigger.id.clone(), trigger)).collect();
        Self { databases: databases.into_iter().collect(), all, stopped: BTreeSet::new() }
    }

    /// Every trigger, by database and name.
    pub fn iter(&self) -> impl Iterator<Item = &Definition> {
        self.all.values()
    }

    /// One trigger.
    pub fn get(&self, id: &TriggerId) -> Option<&Definition> {
        self.all.get(id)
    }

    /// Notes that a trigger has stopped, whatever the server lists, so that a plan starts it anew.
    pub fn note_stopped(&mut self, id: &TriggerId) {
        self.stopped.insert(id.clone());
    }
}

impl fmt::Display for TriggerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in {}", self.name, self.database)
    }
}

impl fmt::Display for ErrorBehavior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path => f.write_str("path"),
            Self::Spec => f.write_str("spec"),
            Self::Argument(name) => write!(f, "args.{name}"),
            Self::Asynchronous => f.write_str("asynchronous"),
            Self::ErrorBehavior => f.write_str("error-behavior"),
            Self::Stopped => f.write_str("stopped"),
        }
    }
}

impl Serialize for Difference {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
