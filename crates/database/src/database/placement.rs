//! Placing a trigger on some of a cluster's nodes.
//!
//! The server's source and its API reference disagree on how `node_spec` is written, and a server
//! that does not know the field ignores it. So a form counts as understood only once the server has
//! refused, in that form, a node that does not exist.

use std::collections::BTreeSet;

use serde_json::Value;

use super::Database;
use super::changes::Change;
use crate::nodes::NodeSpecForm;
use crate::{Action, Definition, Error, Nodes, Plan, Refusal, TriggerId};

const TRIAL_NAME: &str = "plugindex-trial";
const ABSENT_NODE: &str = "plugindex-no-such-node";

impl Database {
    /// Fails unless the server takes the placement of each trigger that the plan creates.
    ///
    /// It tries each with a disabled trigger, which it deletes again. That needs some `file` which the
    /// server has; without one it takes the trigger's own.
    pub fn require_placements(&self, plan: &Plan, file: Option<&str>) -> Result<(), Error> {
        let mut tried = BTreeSet::new();
        for step in plan.steps() {
            let (Action::Create | Action::Replace, Some(new)) = (step.action, &step.new) else {
                continue;
            };
            let Some(names) = self.named_nodes(new).filter(|&names| tried.insert(names)) else {
                continue;
            };
            let mut trial = trial_like(new);
            if let Some(file) = file {
                trial.path = file.to_owned();
            }
            self.try_creating(&trial, self.learn_form(&trial)?.write(names))?;
        }
        Ok(())
    }

    /// The `node_spec` to create a trigger with, unless the default will do.
    pub(super) fn node_spec(&self, trigger: &Definition) -> Result<Option<Value>, Error> {
        let Some(names) = self.named_nodes(trigger) else { return Ok(None) };
        Ok(Some(self.learn_form(&trial_like(trigger))?.write(names)))
    }

    /// Core has one node, and ignores the field.
    fn named_nodes<'t>(&self, trigger: &'t Definition) -> Option<&'t BTreeSet<String>> {
        match &trigger.nodes {
            Some(Nodes::Named(names)) if self.capabilities().is_cluster => Some(names),
            _ => None,
        }
    }

    fn learn_form(&self, trial: &Definition) -> Result<NodeSpecForm, Error> {
        if let Some(form) = self.node_spec_form.get() {
            return Ok(*form);
        }
        let absent = BTreeSet::from([ABSENT_NODE.to_owned()]);
        for form in [NodeSpecForm::Object, NodeSpecForm::Text] {
            match self.try_creating(trial, form.write(&absent)) {
                Err(error) if error.is(&Refusal::BadNode) => {
                    return Ok(*self.node_spec_form.get_or_init(|| form));
                }
                Err(error) if error.missing_file().is_some() || error.is_unclear() => {
                    return Err(error);
                }
                Ok(()) | Err(Error::Refused { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Err(Error::PlacementUnsupported { host: self.host.to_string() })
    }

    /// Creates a trial trigger, and deletes it.
    fn try_creating(&self, trial: &Definition, node_spec: Value) -> Result<(), Error> {
        let delete = || match self.retrying(|| self.send_change(Change::Delete(&trial.id))) {
            Err(Error::Refused { status: 404, .. }) => Ok(()),
            result => result,
        };
        // A killed run may have left one.
        delete()?;
        let created = self.create_on(trial, Some(node_spec));
        delete().and(created)
    }
}

/// A disabled trigger of the same kind and plugin, under a name of ours.
fn trial_like(trigger: &Definition) -> Definition {
    let id = TriggerId::new(&trigger.id.database, TRIAL_NAME);
    Definition { id, disabled: true, arguments: None, ..trigger.clone() }
}
