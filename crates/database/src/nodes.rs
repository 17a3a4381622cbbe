//! The nodes of an Enterprise cluster, and which of them run a trigger.

use std::collections::BTreeSet;
use std::fmt;

use plugindex_internal::text::list;
use serde::de::{self, Deserializer, SeqAccess, Visitor};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};

/// The process nodes that run a trigger. It is written as `"all"`, or as a list of names.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nodes {
    /// Every process node. Each runs the trigger independently.
    All,
    /// The nodes that were started with these values of `--node-id`.
    Named(BTreeSet<String>),
}

/// A node that runs plugins.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProcessNode {
    /// Its `--node-id`.
    pub name: String,
    /// Whether the cluster lists it as running.
    pub is_running: bool,
}

/// A way to write `node_spec` in a request.
#[derive(Debug, Clone, Copy)]
pub(crate) enum NodeSpecForm {
    /// `{"nodes": ["a", "b"]}`
    Object,
    /// `"nodes:a,b"`
    Text,
}

impl NodeSpecForm {
    /// Returns the value of `node_spec` for these nodes, in this form.
    pub(crate) fn to_json(self, names: &BTreeSet<String>) -> Value {
        match self {
            Self::Object => json!({ "nodes": names }),
            Self::Text => json!(format!("nodes:{}", Vec::from_iter(names.clone()).join(","))),
        }
    }
}

impl Nodes {
    /// Whether the node with this name runs the trigger.
    pub fn contains(&self, node: &str) -> bool {
        match self {
            Self::All => true,
            Self::Named(names) => names.contains(node),
        }
    }
}

impl ProcessNode {
    /// A node that is running.
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), is_running: true }
    }
}

impl fmt::Display for Nodes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("all"),
            Self::Named(names) => f.write_str(&list(names)),
        }
    }
}

impl Serialize for Nodes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::All => serializer.serialize_str("all"),
            Self::Named(names) => names.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Nodes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NodesVisitor)
    }
}

const EXPECTED: &str = "\"all\", or a list of nodes such as [\"process0\"]";

/// Deserialises `"all"`, or a list of names that is not empty.
struct NodesVisitor;

impl<'de> Visitor<'de> for NodesVisitor {
    type Value = Nodes;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(EXPECTED)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Nodes, E> {
        if text == "all" { Ok(Nodes::All) } else { Err(E::custom(format!("expected {EXPECTED}"))) }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Nodes, A::Error> {
        let names = BTreeSet::<String>::deserialize(de::value::SeqAccessDeserializer::new(items))?;
        if names.is_empty() || names.iter().any(|name| name.trim().is_empty() || name.contains(','))
        {
            return Err(de::Error::custom(format!("expected {EXPECTED}")));
        }
        Ok(Nodes::Named(names))
    }
}
