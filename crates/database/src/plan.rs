//! Compares the wanted triggers with a server's, and works out the steps that make them equal. It does no I/O.
//!
//! The database cannot update a trigger, so a changed one is deleted and created. All its databases share one table
//! of request paths. A new trigger silently takes a path over, and deleting either of two triggers on a path leaves
//! the path dead. So every trigger on a path is stopped before the one that is to have it is created.

use std::collections::{BTreeMap, BTreeSet};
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

/// The change to one trigger. It displays as `replace hourly in metrics (spec)`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// What is done.
    pub action: Action,
    /// The trigger that is changed.
    #[serde(flatten)]
    pub id: TriggerId,
    /// Its new spec, or the old one if it is deleted.
    pub spec: TriggerSpec,
    /// Why it is replaced or restarted.
    pub differences: Vec<Difference>,
    #[serde(skip)]
    pub(crate) old: Option<Definition>,
    #[serde(skip)]
    pub(crate) new: Option<Definition>,
    /// Whether the old trigger is disabled before all steps, because another trigger has or gets its request path.
    #[serde(skip)]
    pub(crate) must_free_path: bool,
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
    /// A file that it names has changed, so it is disabled and enabled, which empties its cache.
    Restart,
}

impl Plan {
    /// Plans the `wanted` triggers, in their order. Any other trigger stays, unless `is_unwanted` selects it.
    ///
    /// Fails if a trigger's database or node does not exist, if two triggers would share a request path, or if a
    /// trigger would be replaced on a cluster without knowing which nodes are to run it.
    pub fn new(
        wanted: &[Definition],
        server: &Triggers,
        is_unwanted: impl Fn(&Definition) -> bool,
    ) -> Result<Self, Error> {
        let wanted_ids: BTreeSet<_> = wanted.iter().map(|new| &new.id).collect();
        let others = server.iter().filter(|old| !wanted_ids.contains(&old.id));
        let (unwanted, staying): (Vec<_>, Vec<_>) = others.partition(|old| is_unwanted(old));
        let afterwards = RequestPaths::of(wanted.iter().chain(staying));

        let mut steps = Vec::new();
        for new in wanted {
            if !server.databases.contains(&new.id.database) {
                let known = server.databases.iter().cloned().collect();
                return Err(Error::NoSuchDatabase { trigger: new.id.clone(), known });
            }
            if let Some(holder) = afterwards.rival_of(new) {
                let (trigger, holder) = (new.id.clone(), holder.clone());
                return Err(Error::PathTaken { trigger, spec: new.spec.to_string(), holder });
            }
            require_known_nodes(new, server)?;
            let Some(old) = server.get(&new.id) else {
                steps.push(Step::new(Action::Create, new, None));
                continue;
            };
            let differences = differences(new, old, server);
            let action = match (&differences[..], old.disabled, new.disabled) {
                ([] | [Difference::File(_)], true, false) => Action::Enable,
                ([] | [Difference::File(_)], false, true) => Action::Disable,
                ([Difference::File(_)], false, false) => Action::Restart,
                ([] | [Difference::File(_)], ..) => continue,
                _ => Action::Replace,
            };
            if action == Action::Replace && new.nodes.is_none() && server.process_nodes().len() > 1
            {
                let nodes = server.process_nodes().iter().map(|node| node.name.clone()).collect();
                return Err(Error::PlacementUnknown { trigger: new.id.clone(), nodes });
            }
            let must_free_path =
                afterwards.rival_of(old).is_some() || server.rival_of(old).is_some();
            steps.push(Step { differences, must_free_path, ..Step::new(action, new, Some(old)) });
        }
        steps.extend(unwanted.into_iter().map(|old| Step {
            new: None,
            must_free_path: afterwards.rival_of(old).is_some_and(|id| wanted_ids.contains(id)),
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

/// Returns how a listed trigger differs from the wanted one.
///
/// If their settings are equal, it returns any other reason to replace or restart the trigger.
fn differences(new: &Definition, old: &Definition, server: &Triggers) -> Vec<Difference> {
    let listed = new.differences(old);
    match server.outdated.get(&old.id) {
        _ if !listed.is_empty() => listed,
        _ if server.rival_of(old).is_some() => vec![Difference::Stopped],
        Some(Difference::Stopped) if new.disabled => Vec::new(),
        Some(reason) => vec![reason.clone()],
        None => Vec::new(),
    }
}

/// The triggers on each request path.
struct RequestPaths<'a>(BTreeMap<&'a str, Vec<&'a TriggerId>>);

impl<'a> RequestPaths<'a> {
    /// Groups the request triggers among these by their paths.
    fn of(triggers: impl Iterator<Item = &'a Definition>) -> Self {
        let mut paths = BTreeMap::<_, Vec<_>>::new();
        for trigger in triggers {
            if let Some(path) = trigger.spec.request_path() {
                paths.entry(path).or_default().push(&trigger.id);
            }
        }
        Self(paths)
    }

    /// Returns another trigger on this one's request path, if there is one.
    fn rival_of(&self, trigger: &Definition) -> Option<&'a TriggerId> {
        let holders = self.0.get(trigger.spec.request_path()?)?;
        holders.iter().copied().find(|&id| *id != trigger.id)
    }
}

impl Step {
    /// The trigger as the server has it, or `None` if the step creates it.
    pub fn before(&self) -> Option<&Definition> {
        self.old.as_ref()
    }

    /// The trigger as it is wanted, or `None` if the step deletes it.
    pub fn after(&self) -> Option<&Definition> {
        self.new.as_ref()
    }

    /// Whether the step has taken effect, given the trigger that the server now lists under its name.
    pub(crate) fn is_done_in(&self, listed: Option<&Definition>) -> bool {
        match (&self.new, listed) {
            (Some(new), Some(listed)) => listed.is_same_as(new),
            (new, listed) => new.is_none() && listed.is_none(),
        }
    }

    /// Returns a step from `old` to `new`, with no differences filled in.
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
            must_free_path: false,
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
