//! Checks, before a plan is carried out, for what the server would refuse or hang on. None changes the server.
//!
//! Several send a probe: a request to create a trigger that is sure to be refused. The reason for the refusal is
//! the answer.

use std::collections::BTreeMap;

use super::changes::Change;
use super::{Database, INTERNAL_DATABASE};
use crate::{Action, Definition, Error, ErrorBehavior, Plan, Refusal};

/// A path that no plugin directory has.
const ABSENT_PATH: &str = ".plugindex/is-this-kind-allowed";
/// No database can have this name.
const ABSENT_DATABASE: &str = "plugindex: is this file there?";
const PROBE_NAME: &str = "plugindex-trial";

impl Database {
    /// Fails if the host is a node of a cluster that runs no plugins.
    ///
    /// Such a node would delete a trigger, and then refuse to create it again.
    pub fn require_process_node(&self) -> Result<(), Error> {
        if !self.capabilities().is_cluster {
            return Ok(());
        }
        match self.require_kind_allowed(&Definition::new(
            INTERNAL_DATABASE,
            PROBE_NAME,
            "",
            "all_tables".parse()?,
        )) {
            Err(error) if error.is(&Refusal::RestrictedKind) => Ok(()),
            result => result,
        }
    }

    /// Fails if the server is configured to refuse a kind of trigger that the plan creates.
    ///
    /// An old trigger of that kind may still be running, and could not be put back once it was deleted.
    pub fn require_allowed(&self, plan: &Plan) -> Result<(), Error> {
        let mut one_of_each = BTreeMap::new();
        for step in plan.steps() {
            if let (Action::Create | Action::Replace, Some(new)) = (step.action, &step.new) {
                one_of_each.insert(step.spec.kind(), new);
            }
        }
        for trigger in one_of_each.into_values() {
            self.require_kind_allowed(trigger)?;
        }
        Ok(())
    }

    /// Fails if the plan stops a trigger that is retrying a run without end.
    ///
    /// Through 3.10, the server would wait for that run for ever, and so would every later change of its catalog.
    pub fn require_stoppable(&self, plan: &Plan) -> Result<(), Error> {
        let old: Vec<_> = plan.steps().iter().filter_map(|step| step.old.as_ref()).collect();
        self.require_not_retrying(&old)
    }

    /// Whether the server's plugin directory has this file. `like` is any trigger of a kind that the server allows.
    ///
    /// It asks to create a trigger on the file in a database that cannot exist. The server looks for the file first.
    pub fn has_file(&self, path: &str, like: &Definition) -> Result<bool, Error> {
        let probe = Definition::new(ABSENT_DATABASE, PROBE_NAME, path, like.spec.clone());
        match self.retrying(|| self.send_change(Change::Create(&probe))) {
            Err(Error::Refused { refusal: Refusal::MissingFile(_), .. }) => Ok(false),
            Err(error) if error.is_unclear() => Err(error),
            Ok(()) | Err(Error::Refused { .. }) => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// Fails if the log shows that one of these triggers is stuck retrying a failed run.
    pub(super) fn require_not_retrying(&self, triggers: &[&Definition]) -> Result<(), Error> {
        let suspects: Vec<_> =
            triggers.iter().filter(|trigger| self.may_retry_without_end(trigger)).collect();
        if suspects.is_empty() {
            return Ok(());
        }
        let log = self.log(None)?;
        match suspects.into_iter().find(|trigger| log.is_retrying(trigger)) {
            Some(trigger) => Err(Error::Retrying { trigger: trigger.id.clone() }),
            None => Ok(()),
        }
    }

    /// Whether the settings of the trigger and the server allow a failed run to be retried for ever.
    ///
    /// An unknown error behaviour counts as `retry`.
    pub(super) fn may_retry_without_end(&self, trigger: &Definition) -> bool {
        trigger.error_behavior.is_none_or(|behavior| behavior == ErrorBehavior::Retry)
            && trigger.spec.request_path().is_none()
            && !trigger.disabled
            && !trigger.asynchronous
            && !self.capabilities().bounds_retries
    }

    /// Fails if the host runs no plugins, or refuses triggers of the kind of `like`. Any other error is ignored.
    ///
    /// It asks to create such a trigger on a file that does not exist. The server looks for the file last.
    fn require_kind_allowed(&self, like: &Definition) -> Result<(), Error> {
        let probe = Definition::new(&like.id.database, PROBE_NAME, ABSENT_PATH, like.spec.clone());
        match self.retrying(|| self.send_change(Change::Create(&probe))) {
            Err(error @ Error::NotAProcessNode { .. }) => Err(error),
            Err(error) if error.is(&Refusal::RestrictedKind) => Err(error),
            Err(_) | Ok(()) => Ok(()),
        }
    }
}
