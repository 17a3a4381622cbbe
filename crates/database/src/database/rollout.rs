//! Carries out a plan, and undoes it after a failure.
//!
//! A trigger whose request path is needed by another is first disabled, and deleted only at its own step. That frees
//! the path just as well, and an undo can enable it again without losing settings that the server does not list.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::{Duration, Instant};

use plugindex_transport::Cancellation;

use super::Database;
use super::changes::{Change, RunCheck};
use crate::{Action, Aftermath, Definition, Error, Plan, Step, TriggerId, Triggers};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// An undo retries a request at least this often, whatever the client's settings.
const UNDO_RETRIES: u32 = 3;

/// A plan that is being carried out. It lets the caller change files at the right moment, also during an undo.
///
/// Call [`stop`](Self::stop), change the files, and call [`finish`](Self::finish). If any of that
/// fails, call [`withdraw`](Self::withdraw), put the files back, and call [`restore`](Self::restore).
#[must_use]
pub struct Rollout<'a> {
    database: Database,
    plan: &'a Plan,
    has_run: Option<RunCheck<'a>>,
    may_go_on: Option<&'a (dyn Fn() -> bool + Sync)>,
    /// The triggers that any request has been sent for. Here and below, the request may have failed.
    touched: BTreeSet<&'a TriggerId>,
    /// The triggers that it has asked to create.
    created: BTreeSet<&'a TriggerId>,
    /// The old triggers that it has asked to disable.
    stopped: BTreeSet<&'a TriggerId>,
    /// The triggers that it has asked to create or enable, each with the moment before the request.
    started: BTreeMap<TriggerId, Instant>,
    /// For each touched trigger, the time from its first request to the answer to its last.
    spans: BTreeMap<TriggerId, Range<Instant>>,
}

impl Database {
    /// Carries out the steps of a plan. If one fails, the earlier ones are undone.
    ///
    /// If the process is killed at any point, a new plan has the steps that are left.
    pub fn apply(&self, plan: &Plan) -> Result<(), Error> {
        self.require_stoppable(plan)?;
        self.require_placements(plan, None)?;
        let mut rollout = self.rollout(plan);
        rollout.finish().map_err(|error| {
            rollout.withdraw();
            rollout.restore().into_error(error)
        })
    }

    /// Returns a [`Rollout`], which carries out a plan in stages. It changes nothing yet.
    pub fn rollout<'a>(&self, plan: &'a Plan) -> Rollout<'a> {
        Rollout {
            database: self.clone(),
            plan,
            has_run: None,
            may_go_on: None,
            touched: BTreeSet::new(),
            created: BTreeSet::new(),
            stopped: BTreeSet::new(),
            started: BTreeMap::new(),
            spans: BTreeMap::new(),
        }
    }

    /// Returns a copy for undoing: its requests cannot be cancelled, and are retried at least three times.
    #[must_use]
    pub fn uncancellable(&self) -> Self {
        let client = self.client.reconfigured(|config| {
            config.cancellation = Cancellation::new();
            config.retries = config.retries.max(UNDO_RETRIES);
        });
        Self { client, ..self.clone() }
    }
}

impl<'a> Rollout<'a> {
    /// Sets a function that tells whether a trigger has a run in progress, so that waits last just as long as runs.
    pub fn with_run_check(self, has_run: &'a (dyn Fn(&TriggerId) -> bool + Sync)) -> Self {
        Self { has_run: Some(has_run), ..self }
    }

    /// Sets a function that is asked just before each change, such as whether a lock is still held.
    ///
    /// If it returns false, the rollout fails as if it had been cancelled. An undo does not ask it.
    pub fn with_guard(self, may_go_on: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self { may_go_on: Some(may_go_on), ..self }
    }

    /// The triggers that were created or enabled, each with the moment before that request was sent.
    pub fn started(&self) -> &BTreeMap<TriggerId, Instant> {
        &self.started
    }

    /// The time for which each trigger was being changed, and so may not have run. It includes any undo.
    pub fn spans(&self) -> &BTreeMap<TriggerId, Range<Instant>> {
        &self.spans
    }

    /// Disables the old trigger of each step that `must_stop` selects, so that it does not run while files change.
    pub fn stop(&mut self, must_stop: impl Fn(&Step) -> bool) -> Result<(), Error> {
        for step in self.plan.steps().iter().filter(|step| must_stop(step)) {
            self.disable(step)?;
        }
        Ok(())
    }

    /// Carries out every step, and checks that the server then lists what was planned.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.stop(|step| step.must_free_path)?;
        for step in self.plan.steps() {
            match (step.action, &step.new) {
                (Action::Disable, _) => self.disable(step)?,
                (Action::Enable | Action::Restart, _) => {
                    self.disable(step)?;
                    self.started.insert(step.id.clone(), Instant::now());
                    self.change(step, Change::Enable(&step.id))?;
                }
                (Action::Create | Action::Replace | Action::Delete, new) => {
                    if step.old.is_some() {
                        self.change(step, Change::Delete(&step.id))?;
                    }
                    if let Some(new) = new {
                        self.created.insert(&step.id);
                        self.started.insert(step.id.clone(), Instant::now());
                        self.change(step, Change::Create(new))?;
                    }
                }
            }
        }
        self.confirm()
    }

    /// The first half of an undo: it deletes or disables the triggers that the plan has started.
    pub fn withdraw(&mut self) {
        self.database = self.database.uncancellable();
        let Some(server) = self.read_triggers() else { return };
        for step in self.touched_steps() {
            let Some(listed) = server.get(&step.id) else { continue };
            let change = match &step.new {
                // A trigger with other settings than the planned ones is someone else's, or still the old one.
                Some(new) if self.created.contains(&step.id) && listed.is_same_as(new) => {
                    Change::Delete(&step.id)
                }
                _ if self.started.contains_key(&step.id) && !self.created.contains(&step.id) => {
                    Change::Disable(&step.id)
                }
                _ => continue,
            };
            if self.database.require_not_retrying(&[listed]).is_ok() {
                let _ = self.database.change(change, self.has_run);
            }
        }
    }

    /// The second half of an undo: it puts the old triggers back, and reads the server to see what is left changed.
    pub fn restore(&mut self) -> Aftermath {
        self.database = self.database.uncancellable();
        if let Some(server) = self.read_triggers() {
            for old in Vec::from_iter(self.touched_steps().filter_map(|step| step.old.as_ref())) {
                if let Some(change) = change_to_restore(old, &server) {
                    let _ = self.send(&old.id, change);
                }
            }
        }
        self.aftermath()
    }

    /// Reads the server to see which triggers are not as they were. It changes nothing.
    pub fn aftermath(&self) -> Aftermath {
        let mut aftermath = Aftermath::default();
        let Some(server) = self.read_triggers() else {
            aftermath.unknown.extend(self.touched.iter().map(|id| format!("the trigger {id}")));
            return aftermath;
        };
        for step in self.touched_steps() {
            let listed = server.get(&step.id);
            match (&step.old, listed) {
                (None, None) => {}
                (Some(old), Some(listed)) if listed.is_same_as(old) => {
                    aftermath.restored.push(step.id.clone());
                }
                (Some(_), None) => aftermath.lost.push(step.id.clone()),
                _ if step.is_done_in(listed) => aftermath.done.push(step.to_string()),
                (_, Some(listed)) => {
                    let state =
                        if listed.disabled { "is disabled" } else { "has other settings now" };
                    aftermath.left.push(format!("the trigger {} {state}", step.id));
                }
            }
        }
        aftermath
    }

    /// Disables the step's old trigger, unless there is none or it is disabled already.
    fn disable(&mut self, step: &'a Step) -> Result<(), Error> {
        if step.old.as_ref().is_some_and(|old| !old.disabled) && self.stopped.insert(&step.id) {
            self.change(step, Change::Disable(&step.id))?;
        }
        Ok(())
    }

    /// Makes one change for a step, and remembers its trigger for an undo.
    ///
    /// Before the first change to an enabled trigger, it waits for the trigger's current run to end.
    fn change(&mut self, step: &'a Step, change: Change<'_>) -> Result<(), Error> {
        self.database.client.config().cancellation.check()?;
        if let Some(old) = &step.old
            && !old.disabled
            && !self.touched.contains(&step.id)
        {
            self.database.wait_for_pause(old, self.has_run)?;
        }
        if self.may_go_on.is_some_and(|may_go_on| !may_go_on()) {
            return Err(plugindex_transport::Error::Cancelled.into());
        }
        self.touched.insert(&step.id);
        self.send(&step.id, change)
    }

    /// Sends one change, and extends its trigger's span to the answer.
    fn send(&mut self, id: &TriggerId, change: Change<'_>) -> Result<(), Error> {
        let start = self.spans.get(id).map_or_else(Instant::now, |span| span.start);
        let result = self.database.change(change, self.has_run);
        self.spans.insert(id.clone(), start..Instant::now());
        result
    }

    /// Fails unless the server lists every step as done. A proxy may have accepted a request and not passed it on.
    fn confirm(&self) -> Result<(), Error> {
        if self.plan.steps().is_empty() {
            return Ok(());
        }
        let start = Instant::now();
        let max_wait = 5 * self.database.catalog_lag();
        loop {
            let server = self.database.triggers()?;
            let mut steps = self.plan.steps().iter();
            let Some(step) = steps.find(|step| !step.is_done_in(server.get(&step.id))) else {
                return Ok(());
            };
            if start.elapsed() >= max_wait {
                return Err(Error::NotDone { step: step.to_string() });
            }
            self.database.client.config().cancellation.sleep(POLL_INTERVAL)?;
        }
    }

    /// Reads the server's triggers, once a query node has had time to see the last change. `None` if that fails.
    ///
    /// If no trigger has been touched, it asks nothing and returns an empty list.
    fn read_triggers(&self) -> Option<Triggers> {
        if self.touched.is_empty() {
            return Some(Triggers::default());
        }
        std::thread::sleep(self.database.catalog_lag());
        self.database.uncancellable().triggers().ok()
    }

    /// The steps that any request has been sent for, in the plan's order.
    fn touched_steps(&self) -> impl Iterator<Item = &'a Step> {
        self.plan.steps().iter().filter(|step| self.touched.contains(&step.id))
    }
}

/// Returns the change that restores an old trigger: creating, enabling or disabling it.
///
/// Returns `None` if none is needed, if another trigger has its name, or if its arguments or nodes are unknown.
fn change_to_restore<'a>(old: &'a Definition, server: &Triggers) -> Option<Change<'a>> {
    let Some(listed) = server.get(&old.id) else {
        let are_nodes_known = old.nodes.is_some() || server.process_nodes().len() < 2;
        return (old.arguments.is_some() && are_nodes_known).then_some(Change::Create(old));
    };
    match (listed.differences(old).is_empty(), listed.disabled, old.disabled) {
        (true, true, false) => Some(Change::Enable(&old.id)),
        (true, false, true) => Some(Change::Disable(&old.id)),
        _ => None,
    }
}
