//! Places a trigger on some of a cluster's nodes.
//!
//! The server's source and its API reference disagree on how `node_spec` is written, and a server
//! that does not know the field ignores it. So a form counts as understood only once the server has
//! refused, in that form, a node that does not exist. That is tried with a probe: a disabled, temporary trigger.

use std::collections::BTreeSet;

use serde_json::Value;

use super::Database;
use super::changes::Change;
use crate::nodes::NodeSpecForm;
use crate::{Action, Definition, Error, Nodes, Plan, Refusal, TriggerId};

const PROBE_NAME: &str = "plugindex-trial";
const ABSENT_NODE: &str = "plugindex-no-such-node";

impl Database {
    /// Fails unless the server accepts the nodes of each trigger that the plan creates.
    ///
    /// It creates a disabled trigger on each set of nodes, and deletes it again. `file` is any file that the server
    /// has, for that trigger to run. With `None`, the planned trigger's own file is used.
    pub fn require_placements(&self, plan: &Plan, file: Option<&str>) -> Result<(), Error> {
        let mut tried = BTreeSet::new();
        for step in plan.steps() {
            let (Action::Create | Action::Replace, Some(new)) = (step.action, &step.new) else {
                continue;
            };
            let Some(names) = self.named_nodes(new) else { continue };
            if !tried.insert(names) {
                continue;
            }
            let mut probe = probe_for(new);
            if let Some(file) = file {
                probe.path = file.to_owned();
            }
            self.create_and_delete(&probe, self.detect_form(&probe)?.to_json(names))?;
        }
        Ok(())
    }

    /// Returns the `node_spec` to create a trigger with, or `None` if it runs on all nodes. It may probe the server.
    pub(super) fn node_spec(&self, trigger: &Definition) -> Result<Option<Value>, Error> {
        let Some(names) = self.named_nodes(trigger) else { return Ok(None) };
        Ok(Some(self.detect_form(&probe_for(trigger))?.to_json(names)))
    }

    /// Returns the nodes that a trigger is limited to, or `None` if it runs on all. Core has one, so it gets `None`.
    fn named_nodes<'t>(&self, trigger: &'t Definition) -> Option<&'t BTreeSet<String>> {
        match &trigger.nodes {
            Some(Nodes::Named(names)) if self.capabilities().is_cluster => Some(names),
            _ => None,
        }
    }

    /// Finds out, and caches, which form of `node_spec` the server understands. Fails if it understands neither.
    fn detect_form(&self, probe: &Definition) -> Result<NodeSpecForm, Error> {
        if let Some(form) = self.node_spec_form.get() {
            return Ok(*form);
        }
        let absent = BTreeSet::from([ABSENT_NODE.to_owned()]);
        for form in [NodeSpecForm::Object, NodeSpecForm::Text] {
            match self.create_and_delete(probe, form.to_json(&absent)) {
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

    /// Creates the probe trigger on the nodes in `node_spec`, and deletes it again. Fails if either is refused.
    fn create_and_delete(&self, probe: &Definition, node_spec: Value) -> Result<(), Error> {
        let delete = || match self.retrying(|| self.send_change(Change::Delete(&probe.id))) {
            Err(Error::Refused { status: 404, .. }) => Ok(()),
            result => result,
        };
        // A process that was killed may have left its probe behind.
        delete()?;
        let created = self.create_on(probe, Some(node_spec));
        delete().and(created)
    }
}

/// Returns a probe for this trigger: a disabled copy without arguments, under a name of our own.
fn probe_for(trigger: &Definition) -> Definition {
    let id = TriggerId::new(&trigger.id.database, PROBE_NAME);
    Definition { id, disabled: true, arguments: None, ..trigger.clone() }
}
