//! From the wanted triggers and a server's to the steps between them, or a refusal.
//!
//! The database has no update, and one table of request paths for all its databases. A new trigger
//! takes a path over in silence, and deleting either of two on a path leaves it dead. So every
//! trigger on a path is deleted before the one that is to have it is created.

use std::fmt;

use plugindex_internal::text::list;
use serde::Serialize;

use crate::{Definition, Difference, Error, Nodes, TriggerId, TriggerSpec, Triggers};

/// The changes that give a server the wanted triggers.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Plan {
    steps: Vec<Step>,
}

/// What becomes of one trigger. It displays as `replace hourly in metrics (spec)`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// What is done.
    pub action: Action,
    /// To which trigger.
    #[serde(flatten)]
    pub id: TriggerId,
    /// Its spec afterwards, or until it is deleted.
    pub spec: TriggerSpec,
    /// Why it is replaced.
    pub differences: Vec<Difference>,
    #[serde(skip)]
    pub(crate) old: Option<Definition>,
    #[serde(skip)]
    pub(crate) new: Option<Definition>,
    /// The old trigger has a request path that another step needs.
    #[serde(skip)]
    pub(crate) makes_way: bool,
}

/// The kinds of [`Step`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Action {
    /// It is missing.
    Create,
    /// It differs, so it is deleted and created.
    Replace,
    /// It differs only in being disabled, so it keeps what it has cached.
    Enable,
    /// It differs only in being enabled.
    Disable,
    /// It is not wanted.
    Delete,
}

impl Plan {
    /// Plans the `wanted` triggers, in their order. Any other stays, unless `is_unwanted` says so of it.
    pub fn new(
        wanted: &[Definition],
        server: &Triggers,
        is_unwanted: impl Fn(&Definition) -> bool,
    ) -> Result<Self, Error> {
        let others = server.iter().filter(|old| wanted.iter().all(|new| new.id != old.id));
        let (doomed, staying): (Vec<_>, Vec<_>) = others.partition(|old| is_unwanted(old));

        let mut steps = Vec::new();
        for new in wanted {
            if !server.databases.contains(&new.id.database) {
                let known = server.databases.iter().cloned().collect();
                return Err(Error::NoSuchDatabase { trigger: new.id.clone(), known });
            }
            if let Some(holder) =
                wanted.iter().chain(staying.iter().copied()).find(|it| rivals(it, new))
            {
                let (trigger, holder) = (new.id.clone(), holder.id.clone());
                return Err(Error::PathTaken { trigger, spec: new.spec.to_string(), holder });
            }
            require_known_nodes(new, server)?;
            let Some(old) = server.get(&new.id) else {
                steps.push(Step::new(Action::Create, new, None));
                continue;
            };
            let mut differences = new.differences(old);
            if differences.is_empty() {
                let has_lost_its_path = server.rival_of(old).is_some();
                match server.outdated.get(&old.id) {
                    _ if has_lost_its_path => differences.push(Difference::Stopped),
                    Some(Difference::Stopped) if new.disabled => {}
                    reason => differences.extend(reason.cloned()),
                }
            }
            if !differences.is_empty() && new.nodes.is_none() && server.process_nodes().len() > 1 {
                let nodes = server.process_nodes().iter().map(|node| node.name.clone()).collect();
                return Err(Error::PlacementUnknown { trigger: new.id.clone(), nodes });
            }
            let action = match (differences.is_empty(), old.disabled, new.disabled) {
                (false, ..) => Action::Replace,
                (true, true, false) => Action::Enable,
                (true, false, true) => Action::Disable,
                (true, ..) => continue,
            };
            let makes_way = wanted.iter().chain(server.iter()).any(|it| rivals(it, old));
            steps.push(Step { differences, makes_way, ..Step::new(action, new, Some(old)) });
        }
        steps.extend(doomed.into_iter().map(|old| Step {
            new: None,
            makes_way: wanted.iter().any(|new| rivals(new, old)),
            ..Step::new(Action::Delete, old, Some(old))
        }));
        Ok(Self { steps })
    }

    /// One step for each trigger that changes.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }
}

/// Fails if a trigger is placed on a node that the cluster does not run plugins on.
fn require_known_nodes(trigger: &Definition, server: &Triggers) -> Result<(), Error> {
    let known: Vec<_> = server.process_nodes().iter().map(|node| node.name.clone()).collect();
    let Some(Nodes::Named(names)) = &trigger.nodes else { return Ok(()) };
    match names.iter().find(|name| !known.is_empty() && !known.contains(name)) {
        Some(node) => {
            Err(Error::NoSuchNode { trigger: trigger.id.clone(), node: node.clone(), known })
        }
        None => Ok(()),
    }
}

/// Whether these are two triggers on one request path.
fn rivals(a: &Definition, b: &Definition) -> bool {
    a.id != b.id && a.spec.shares_path_with(&b.spec)
}

impl Step {
    fn new(action: Action, new: &Definition, old: Option<&Definition>) -> Self {
        // If the old trigger has to be put back, its declared nodes are a better guess than all of them.
        let old = old.map(|old| Definition {
            nodes: old.nodes.clone().or_else(|| new.nodes.clone()),
            ..old.clone()
        });
        Self {
            action,
            id: new.id.clone(),
            spec: new.spec.clone(),
            differences: Vec::new(),
            old,
            new: Some(new.clone()),
            makes_way: false,
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.action.serialize(&mut *f)?;
        write!(f, " {}", self.id)?;
        if self.differences.is_empty() {
            Ok(())
        } else {
            write!(f, " ({})", list(&self.differences))
        }
    }
}
