//! Finding out beforehand what the server would refuse, or would hang on. None of this changes it.

use std::collections::BTreeMap;

use super::changes::Change;
use super::{Database, INTERNAL};
use crate::{Action, Definition, Error, ErrorBehavior, Plan, Refusal};

const ABSENT_PATH: &str = ".plugindex/is-this-kind-allowed";
/// No database can have this name.
const ABSENT_DATABASE: &str = "plugindex: is this file there?";
const TRIAL_NAME: &str = "plugindex-trial";

impl Database {
    /// Fails if the host is a node of a cluster that runs no plugins.
    ///
    /// Such a node would delete a trigger, and then refuse to create it again.
    pub fn require_process_node(&self) -> Result<(), Error> {
        if !self.capabilities().is_cluster {
            return Ok(());
        }
        match self.try_kind(&Definition::new(INTERNAL, TRIAL_NAME, "", "all_tables".parse()?)) {
            Err(error) if error.is(&Refusal::RestrictedKind) => Ok(()),
            result => result,
        }
    }

    /// Fails if the server is set to refuse a kind of trigger that the plan creates.
    ///
    /// An old trigger of that kind may still run, but could not be put back.
    pub fn require_allowed(&self, plan: &Plan) -> Result<(), Error> {
        let mut one_of_each = BTreeMap::new();
        for step in plan.steps() {
            if let (Action::Create | Action::Replace, Some(new)) = (step.action, &step.new) {
                one_of_each.insert(step.spec.kind(), new);
            }
        }
        one_of_each.into_values().try_for_each(|trigger| self.try_kind(trigger))
    }

    /// Fails if the plan stops a trigger that is retrying a run without end.
    ///
    /// Through 3.10, the server would wait for that run for ever, and so would every later change of its catalog.
    pub fn require_stoppable(&self, plan: &Plan) -> Result<(), Error> {
        let old: Vec<_> = plan.steps().iter().filter_map(|step| step.old.as_ref()).collect();
        self.require_not_retrying(&old)
    }

    /// Whether the server's plugin directory has this file. A trigger of the kind of `like` must be allowed.
    ///
    /// It asks for a trigger in a database that cannot exist, since the server looks for the file first.
    pub fn has_file(&self, path: &str, like: &Definition) -> Result<bool, Error> {
        let trial = Definition::new(ABSENT_DATABASE, TRIAL_NAME, path, like.spec.clone());
        match self.retrying(|| self.send_change(Change::Create(&trial))) {
            Err(Error::Refused { refusal: Refusal::MissingFile(_), .. }) => Ok(false),
            Err(error) if error.is_unclear() => Err(error),
            Ok(()) | Err(Error::Refused { .. }) => Ok(true),
            Err(error) => Err(error),
        }
    }

    pub(super) fn require_not_retrying(&self, triggers: &[&Definition]) -> Result<(), Error> {
        let suspects: Vec<_> =
            triggers.iter().filter(|it| self.may_retry_without_end(it)).collect();
        if suspects.is_empty() {
            return Ok(());
        }
        let log = self.log(None)?;
        match suspects.into_iter().find(|trigger| log.is_retrying(trigger)) {
            Some(trigger) => Err(Error::Retrying { trigger: trigger.id.clone() }),
            None => Ok(()),
        }
    }

    pub(super) fn may_retry_without_end(&self, trigger: &Definition) -> bool {
        trigger.error_behavior.is_none_or(|behavior| behavior == ErrorBehavior::Retry)
            && trigger.spec.request_path().is_none()
            && !trigger.disabled
            && !trigger.asynchronous
            && !self.capabilities().bounds_retries
    }

    /// Asks for a trigger like this one on a file that does not exist. The server looks at the file last.
    fn try_kind(&self, like: &Definition) -> Result<(), Error> {
        let trial = Definition::new(&like.id.database, TRIAL_NAME, ABSENT_PATH, like.spec.clone());
        match self.retrying(|| self.send_change(Change::Create(&trial))) {
            Err(error @ Error::NotAProcessNode { .. }) => Err(error),
            Err(error) if error.is(&Refusal::RestrictedKind) => Err(error),
            Err(_) | Ok(()) => Ok(()),
        }
    }
}
