//! Carrying a plan out, and putting back what a refusal would leave deleted.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use plugindex_transport::Verb;
use serde_json::{Value, json};

use super::{Database, INTERNAL, api_address};
use crate::{Action, Definition, Error, Plan, Refusal, Step, TriggerId, Triggers};

const ROUTE: &str = "configure/processing_engine_trigger";
const ABSENT_PATH: &str = ".plugindex/is-this-kind-allowed";
const POLL_INTERVAL: Duration = Duration::from_millis(200);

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
        self.apply_telling(plan, |_| {})
    }

    /// The same, and it calls `starting` just before it creates or enables each trigger.
    pub fn apply_telling(
        &self,
        plan: &Plan,
        starting: impl FnMut(&TriggerId),
    ) -> Result<(), Error> {
        if !self.knows_node_spec_form() {
            self.require_placements(plan, None)?;
        }
        let mut progress = Progress::default();
        self.take_steps(plan, &mut progress, starting)
            .map_err(|error| self.roll_back(error, &progress))?;
        self.wait_for_query_node(plan)
    }

    /// Fails if the host is a node of a cluster that runs no plugins. It changes nothing.
    ///
    /// Such a node would delete a trigger, and then refuse to create it again.
    pub fn require_process_node(&self) -> Result<(), Error> {
        if !self.capabilities().is_cluster {
            return Ok(());
        }
        self.try_kind(&Definition::new(INTERNAL, "plugindex-trial", "", "all_tables".parse()?))
            .or_else(|error| if error.is(&Refusal::RestrictedKind) { Ok(()) } else { Err(error) })
    }

    /// Fails if the server is set to refuse a kind of trigger that the plan creates. It changes nothing.
    ///
    /// An old trigger of that kind may still run, but could not be put back.
    pub fn require_allowed(&self, plan: &Plan) -> Result<(), Error> {
        let created =
            plan.steps().iter().filter(|it| matches!(it.action, Action::Create | Action::Replace));
        let one_of_each: BTreeMap<_, _> =
            created.filter_map(|it| Some((it.spec.kind(), it.new.as_ref()?))).collect();
        one_of_each.into_values().try_for_each(|trigger| self.try_kind(trigger))
    }

    /// Asks for a trigger like this one on a file that does not exist. The server looks at the file last.
    fn try_kind(&self, like: &Definition) -> Result<(), Error> {
        let trial =
            Definition::new(&like.id.database, &like.id.name, ABSENT_PATH, like.spec.clone());
        match self.create(&trial) {
            Err(error @ Error::NotAProcessNode { .. }) => Err(error),
            Err(error) if error.is(&Refusal::RestrictedKind) => Err(error),
            Err(_) => Ok(()),
            Ok(()) => self.delete(&trial.id),
        }
    }

    /// Deletes a trigger, whether it is running or not. One that is gone already is no error.
    pub fn delete(&self, id: &TriggerId) -> Result<(), Error> {
        let body = json!({ "db": id.database, "trigger_name": id.name, "force": true });
        let address = api_address(&self.host, ROUTE, &[])?;
        match self.send(&format!("delete {id}"), Verb::Delete, &address, &body) {
            Ok(_) | Err(Error::Refused { status: 404, .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn take_steps<'a>(
        &self,
        plan: &'a Plan,
        progress: &mut Progress<'a>,
        mut starting: impl FnMut(&TriggerId),
    ) -> Result<(), Error> {
        for old in plan.steps().iter().filter(|it| it.makes_way).filter_map(|it| it.old.as_ref()) {
            self.delete(&old.id)?;
            progress.deleted.push(old);
        }
        for step in plan.steps() {
            self.client.config().cancellation.check()?;
            match step.action {
                Action::Enable => {
                    starting(&step.id);
                    self.switch(&step.id, "enable")?;
                }
                Action::Disable => self.switch(&step.id, "disable")?,
                Action::Create | Action::Replace | Action::Delete => {
                    if let Some(old) = step.old.as_ref().filter(|_| !step.makes_way) {
                        self.delete(&old.id)?;
                        progress.deleted.push(old);
                    }
                    if let Some(new) = &step.new {
                        starting(&step.id);
                        self.create(new)?;
                    }
                }
            }
            progress.deleted.retain(|old| old.id != step.id);
            progress.done.push(step);
        }
        Ok(())
    }

    /// Waits until a cluster's query node lists what was done, so that the next read is true.
    fn wait_for_query_node(&self, plan: &Plan) -> Result<(), Error> {
        if self.query_host.is_none() || plan.steps().is_empty() {
            return Ok(());
        }
        let is_listed = |step: &Step, server: &Triggers| match (&step.new, server.get(&step.id)) {
            (Some(new), Some(old)) => {
                new.differences(old).is_empty() && new.disabled == old.disabled
            }
            (new, listed) => new.is_none() && listed.is_none(),
        };
        let (start, patience) = (Instant::now(), 5 * self.capabilities().catalog_delay);
        while start.elapsed() < patience {
            let server = self.triggers()?;
            if plan.steps().iter().all(|step| is_listed(step, &server)) {
                break;
            }
            self.client.config().cancellation.sleep(POLL_INTERVAL)?;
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
        self.create_on(trigger, self.node_spec(trigger)?)
    }

    pub(super) fn create_on(
        &self,
        trigger: &Definition,
        node_spec: Option<Value>,
    ) -> Result<(), Error> {
        let arguments =
            trigger.arguments.iter().flatten().map(|(key, value)| (key, value.expose()));
        let arguments: BTreeMap<_, _> = arguments.collect();
        let mut body = json!({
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
        if let Some(node_spec) = node_spec {
            body["node_spec"] = node_spec;
        }
        let post = || self.post(&format!("create {}", trigger.id), ROUTE, &body).map(drop);
        match (post(), self.capabilities().catalog_delay) {
            // This node may not have heard yet of a database that another has just made.
            (Err(Error::Refused { status: 404, .. }), delay) if !delay.is_zero() => {
                self.client.config().cancellation.sleep(delay)?;
                post()
            }
            (result, _) => result,
        }
    }

    fn switch(&self, id: &TriggerId, verb: &str) -> Result<(), Error> {
        let query = [("db", id.database.as_str()), ("trigger_name", id.name.as_str())];
        let address = api_address(&self.host, &format!("{ROUTE}/{verb}"), &query)?;
        self.send(&format!("{verb} {id}"), Verb::Post, &address, &json!({})).map(drop)
    }
}
