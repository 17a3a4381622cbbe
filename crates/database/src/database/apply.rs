//! Carrying a plan out, and putting back what a refusal would leave deleted.

use std::collections::BTreeMap;

use plugindex_transport::Verb;
use serde_json::json;

use super::Database;
use crate::{Action, Definition, Error, Plan, Step, TriggerId};

const ROUTE: &str = "configure/processing_engine_trigger";
const ABSENT_PATH: &str = ".plugindex/is-this-kind-allowed";

/// How far a plan has got.
#[derive(Default)]
struct Progress<'a> {
    done: Vec<&'a Step>,
    /// The old triggers that are gone, and whose steps are not finished.
    deleted: Vec<&'a Definition>,
}

impl Database {
    /// Takes the steps of a plan. If one fails, the triggers that it was replacing are put back.
    ///
    /// After an interruption at any point, a new plan has what is left to do.
    pub fn apply(&self, plan: &Plan) -> Result<(), Error> {
        let mut progress = Progress::default();
        self.take_steps(plan, &mut progress).map_err(|error| self.roll_back(error, &progress))
    }

    /// Fails if the server is set to refuse a kind of trigger that the plan creates. It changes nothing.
    ///
    /// An old trigger of that kind may still run, but could not be put back.
    pub fn require_allowed(&self, plan: &Plan) -> Result<(), Error> {
        let created =
            plan.steps().iter().filter(|it| matches!(it.action, Action::Create | Action::Replace));
        let one_of_each: BTreeMap<_, _> =
            created.filter_map(|it| Some((it.spec.kind(), it.new.as_ref()?))).collect();
        for trigger in one_of_each.into_values() {
            // The server looks at the kind first, and at the file next.
            let trial = Definition::new(
                &trigger.id.database,
                &trigger.id.name,
                ABSENT_PATH,
                trigger.spec.clone(),
            );
            match self.create(&trial) {
                Err(error) if error.is_restriction() => return Err(error),
                Err(_) => {}
                Ok(()) => self.delete(&trial.id)?,
            }
        }
        Ok(())
    }

    /// Deletes a trigger, whether it is running or not. One that is gone already is no error.
    pub fn delete(&self, id: &TriggerId) -> Result<(), Error> {
        let body = json!({ "db": id.database, "trigger_name": id.name, "force": true });
        match self.send(&format!("delete {id}"), Verb::Delete, &self.address(ROUTE, &[])?, &body) {
            Ok(_) | Err(Error::Refused { status: 404, .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn take_steps<'a>(&self, plan: &'a Plan, progress: &mut Progress<'a>) -> Result<(), Error> {
        for old in plan.steps().iter().filter(|it| it.makes_way).filter_map(|it| it.old.as_ref()) {
            self.delete(&old.id)?;
            progress.deleted.push(old);
        }
        for step in plan.steps() {
            self.client.config().cancellation.check()?;
            match step.action {
                Action::Enable => self.switch(&step.id, "enable")?,
                Action::Disable => self.switch(&step.id, "disable")?,
                Action::Create | Action::Replace | Action::Delete => {
                    if let Some(old) = step.old.as_ref().filter(|_| !step.makes_way) {
                        self.delete(&old.id)?;
                        progress.deleted.push(old);
                    }
                    step.new.iter().try_for_each(|new| self.create(new))?;
                }
            }
            progress.deleted.retain(|old| old.id != step.id);
            progress.done.push(step);
        }
        Ok(())
    }

    fn roll_back(&self, error: Error, Progress { done, deleted }: &Progress<'_>) -> Error {
        // Being cancelled must not keep a trigger from coming back.
        let client = self.client.reconfigured(|config| config.cancellation = Default::default());
        let steady = Self { client, ..self.clone() };
        let (mut restored, mut lost) = (Vec::new(), Vec::new());
        for &old in deleted {
            let is_path_taken = done.iter().any(|step| step.spec.shares_path_with(&old.spec));
            let is_back = !is_path_taken && old.arguments.is_some() && steady.create(old).is_ok();
            if is_back { &mut restored } else { &mut lost }.push(old.id.clone());
        }
        let done = done.iter().map(ToString::to_string).collect();
        Error::Stopped { source: Box::new(error), done, restored, lost }
    }

    fn create(&self, trigger: &Definition) -> Result<(), Error> {
        let arguments =
            trigger.arguments.iter().flatten().map(|(key, value)| (key, value.expose()));
        let arguments: BTreeMap<_, _> = arguments.collect();
        let body = json!({
            "db": trigger.id.database,
            "trigger_name": trigger.id.name,
            "plugin_filename": trigger.stored_path(),
            "trigger_specification": trigger.spec,
            "trigger_arguments": Some(arguments).filter(|all| !all.is_empty()),
            "trigger_settings": {
                "run_async": trigger.asynchronous,
                "error_behavior": trigger.error_behavior.unwrap_or_default(),
            },
            "disabled": trigger.disabled,
        });
        self.post(&format!("create {}", trigger.id), ROUTE, &body).map(drop)
    }

    fn switch(&self, id: &TriggerId, verb: &str) -> Result<(), Error> {
        let query = [("db", id.database.as_str()), ("trigger_name", id.name.as_str())];
        let address = self.address(&format!("{ROUTE}/{verb}"), &query)?;
        self.send(&format!("{verb} {id}"), Verb::Post, &address, &json!({})).map(drop)
    }
}
