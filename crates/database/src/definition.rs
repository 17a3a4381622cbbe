//! One trigger, as it is wanted or as a server lists it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use plugindex_transport::Secret;
use serde::{Deserialize, Serialize, Serializer};

use crate::{Nodes, ProcessNode, TriggerSpec};

/// The prefix that we give the path of an asynchronous trigger, since no system table lists that setting.
///
/// The path still leads to the same file, and no plugin sees it.
const ASYNCHRONOUS_MARK: &str = "./";

/// A trigger's database and name, which identify it on a server.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[non_exhaustive]
pub struct TriggerId {
    /// Its database.
    pub database: String,
    /// Its name there.
    pub name: String,
}

/// A trigger with all its settings.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Definition {
    /// Its database and name.
    pub id: TriggerId,
    /// Its plugin's file or directory, relative to the plugin directory, or a `gh:` path.
    pub path: String,
    /// When it fires.
    pub spec: TriggerSpec,
    /// Its arguments, or `None` if the server is too old to list them. Any value may be a secret.
    pub arguments: Option<BTreeMap<String, Secret>>,
    /// Whether it is switched off.
    pub disabled: bool,
    /// Whether runs may overlap. In a server's list, it is true if the path starts with `./`, as this crate marks it.
    pub asynchronous: bool,
    /// What the server does after a failed run, or `None` if it is too old to list that.
    pub error_behavior: Option<ErrorBehavior>,
    /// The nodes of a cluster that run it, or `None` if that is not declared or not known. No server lists it.
    pub nodes: Option<Nodes>,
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
    /// The argument of this name is missing, extra, or has another value.
    Argument(String),
    /// One is asynchronous, and the other not.
    Asynchronous,
    /// They treat errors differently.
    ErrorBehavior,
    /// It is listed as enabled, and does not run or is about to stop.
    Stopped,
    /// It runs on other nodes, or its nodes are unknown.
    Nodes,
    /// This file, which an argument names, has changed since the trigger started.
    File(String),
}

/// The databases of a server, and the triggers in them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Triggers {
    pub(crate) databases: BTreeSet<String>,
    all: BTreeMap<TriggerId, Definition>,
    by_request_path: BTreeMap<String, Vec<TriggerId>>,
    /// The triggers that a plan replaces or restarts although their settings are as wanted, each with the reason.
    pub(crate) outdated: BTreeMap<TriggerId, Difference>,
    /// `None` unless the server is a cluster.
    pub(crate) process_nodes: Option<Vec<ProcessNode>>,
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
            nodes: None,
        }
    }

    /// Returns the settings in which two triggers differ, apart from `disabled`.
    ///
    /// A setting that is unknown on either side counts as equal.
    pub fn differences(&self, other: &Self) -> Vec<Difference> {
        let behaviors = self.error_behavior.zip(other.error_behavior);
        let nodes = self.nodes.as_ref().zip(other.nodes.as_ref());
        let settings = [
            (self.path != other.path, Difference::Path),
            (self.spec != other.spec, Difference::Spec),
            (self.asynchronous != other.asynchronous, Difference::Asynchronous),
            (behaviors.is_some_and(|(ours, theirs)| ours != theirs), Difference::ErrorBehavior),
            (nodes.is_some_and(|(ours, theirs)| ours != theirs), Difference::Nodes),
        ];
        let mut differences = Vec::new();
        for (differs, difference) in settings {
            if differs {
                differences.push(difference);
            }
        }
        if let (Some(ours), Some(theirs)) = (&self.arguments, &other.arguments) {
            let keys: BTreeSet<_> = ours.keys().chain(theirs.keys()).collect();
            let differing = keys.into_iter().filter(|&key| ours.get(key) != theirs.get(key));
            differences.extend(differing.cloned().map(Difference::Argument));
        }
        differences
    }

    /// Whether two triggers have no [differences](Self::differences), and are both enabled or both disabled.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.disabled == other.disabled && self.differences(other).is_empty()
    }

    /// Returns the path to send to the server, which for an asynchronous trigger starts with [`ASYNCHRONOUS_MARK`].
    pub(crate) fn stored_path(&self) -> String {
        format!("{}{}", if self.asynchronous { ASYNCHRONOUS_MARK } else { "" }, self.path)
    }

    /// Sets `path` and `asynchronous` from the path that the server lists.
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
        let all: BTreeMap<_, _> =
            triggers.into_iter().map(|trigger| (trigger.id.clone(), trigger)).collect();
        let mut by_request_path = BTreeMap::<_, Vec<_>>::new();
        for (id, trigger) in &all {
            if let Some(path) = trigger.spec.request_path() {
                by_request_path.entry(path.to_owned()).or_default().push(id.clone());
            }
        }
        Self { databases: databases.into_iter().collect(), all, by_request_path, ..Self::default() }
    }

    /// Marks the server as a cluster with these process nodes.
    #[must_use]
    pub fn on_cluster(self, process_nodes: impl IntoIterator<Item = ProcessNode>) -> Self {
        Self { process_nodes: Some(process_nodes.into_iter().collect()), ..self }
    }

    /// A cluster's process nodes, whether they are running or not. Core has none.
    pub fn process_nodes(&self) -> &[ProcessNode] {
        self.process_nodes.as_deref().unwrap_or_default()
    }

    /// Whether the server has a database of this name.
    pub fn has_database(&self, name: &str) -> bool {
        self.databases.contains(name)
    }

    /// Every trigger, by database and name.
    pub fn iter(&self) -> impl Iterator<Item = &Definition> {
        self.all.values()
    }

    /// Returns the trigger with this database and name, if the server has it.
    pub fn get(&self, id: &TriggerId) -> Option<&Definition> {
        self.all.get(id)
    }

    /// Returns another trigger on the same request path, if there is one. The server calls only one of the two.
    pub fn rival_of(&self, trigger: &Definition) -> Option<&Definition> {
        let holders = self.by_request_path.get(trigger.spec.request_path()?)?;
        self.all.get(holders.iter().find(|&id| *id != trigger.id)?)
    }

    /// Adds a database that is about to be created, so that a plan may put triggers in it.
    pub fn note_database(&mut self, name: &str) {
        self.databases.insert(name.to_owned());
    }

    /// Marks a trigger as stopped, whatever the server lists, so that a plan replaces it.
    pub fn note_stopped(&mut self, id: &TriggerId) {
        self.note_outdated(id, Difference::Stopped);
    }

    /// Marks a trigger with a difference that the server does not list, so that a plan replaces or restarts it.
    pub fn note_outdated(&mut self, id: &TriggerId, reason: Difference) {
        self.outdated.insert(id.clone(), reason);
    }

    /// Sets a trigger's error behaviour, unless the server has listed it.
    pub fn note_error_behavior(&mut self, id: &TriggerId, behavior: ErrorBehavior) {
        if let Some(trigger) = self.all.get_mut(id) {
            trigger.error_behavior.get_or_insert(behavior);
        }
    }

    /// Marks a trigger as synchronous, although its path starts with `./`. Use it for one that was made by hand.
    pub fn note_synchronous(&mut self, id: &TriggerId) {
        if let Some(trigger) = self.all.get_mut(id) {
            trigger.asynchronous = false;
        }
    }

    /// Sets the nodes that a trigger runs on, so that a plan can compare them and an undo can restore them.
    pub fn note_nodes(&mut self, id: &TriggerId, nodes: Nodes) {
        if let Some(trigger) = self.all.get_mut(id) {
            trigger.nodes = Some(nodes);
        }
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
            Self::Nodes => f.write_str("nodes"),
            Self::File(path) => write!(f, "file {path}"),
        }
    }
}

impl Serialize for Difference {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
