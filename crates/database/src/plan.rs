//! From the wanted triggers and a server's to the steps between them, or a refusal.
//!
//! The database has no update, and one table of request paths for all its databases. A new trigger
//! takes a path over in silence, and deleting either of two on a path leaves it dead. So every
//! trigger on a path is deleted before the one that is to have it is created.

use std::fmt;

use plugindex_internal::text::list;
use serde::Serialize;

use crate::{Definition, Difference, Error, TriggerId, TriggerSpec, Triggers};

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
            let Some(old) = server.get(&new.id) else {
                steps.push(Step::new(Action::Create, new, None));
                continue;
            };
            let mut differences = new.differences(old);
            let has_stopped = server.stopped.contains(&old.id) && !new.disabled;
            if differences.is_empty() && (has_stopped || server.iter().any(|it| rivals(it, old))) {
                differences.push(Difference::Stopped);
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

/// Whether these are two triggers on one request path.
fn rivals(a: &Definition, b: &Definition) -> bool {
    a.id != b.id && a.spec.shares_path_with(&b.spec)
}

impl Step {
    fn new(action: Action, new: &Definition, old: Option<&Definition>) -> Self {
        Self {
            action,
            id: new.id.clone(),
            spec: new.spec.clone(),
            differences: Vec::new(),
            old: old.cloned(),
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
