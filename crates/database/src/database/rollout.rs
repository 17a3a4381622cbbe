//! Carrying a plan out, and undoing it after a failure.
//!
//! A trigger that must make way is disabled, and deleted only when its successor is due. That frees
//! its request path just as well, and loses nothing that the server does not list.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use plugindex_transport::Cancellation;

use super::Database;
use super::changes::{Change, RunCheck};
use crate::{Action, Aftermath, Definition, Error, Plan, Step, TriggerId, Triggers};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// An undo repeats a request at least this often, whatever the client's settings.
const UNDO_RETRIES: u32 = 3;

/// A plan under way. It lets the caller change files at the right moment, on the way there and back.
///
/// Call [`stop`](Self::stop), change the files, and call [`finish`](Self::finish). If any of that
/// fails, call [`withdraw`](Self::withdraw), put the files back, and call [`restore`](Self::restore).
#[must_use]
pub struct Rollout<'a> {
    database: Database,
    plan: &'a Plan,
    has_run: Option<RunCheck<'a>>,
    /// The triggers that any request has been sent for, and those that it was to create.
    touched: BTreeSet<&'a TriggerId>,
    created: BTreeSet<&'a TriggerId>,
    stopped: BTreeSet<&'a TriggerId>,
    started: BTreeMap<TriggerId, Instant>,
}

impl Database {
    /// Takes the steps of a plan. If one fails, those before it are undone.
    ///
    /// After an interruption at any point, a new plan has what is left to do.
    pub fn apply(&self, plan: &Plan) -> Result<(), Error> {
        self.require_stoppable(plan)?;
        self.require_placements(plan, None)?;
        let mut rollout = self.rollout(plan);
        rollout.finish().map_err(|error| {
            rollout.withdraw();
            rollout.restore().into_error(error)
        })
    }

    /// Prepares to take the steps of a plan in parts. It changes nothing yet.
    pub fn rollout<'a>(&self, plan: &'a Plan) -> Rollout<'a> {
        Rollout {
            database: self.clone(),
            plan,
            has_run: None,
            touched: BTreeSet::new(),
            created: BTreeSet::new(),
            stopped: BTreeSet::new(),
            started: BTreeMap::new(),
        }
    }

    /// The same server, for undoing: it cannot be cancelled, and tries each request several times.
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
    /// Gives it a way to tell whether a trigger has a run in progress, so that it can wait for just that long.
    pub fn watching(self, has_run: &'a (dyn Fn(&TriggerId) -> bool + Sync)) -> Self {
        Self { has_run: Some(has_run), ..self }
    }

    /// When each trigger was about to be created or enabled.
    pub fn started(&self) -> &BTreeMap<TriggerId, Instant> {
        &self.started
    }

    /// Disables those of the plan's old triggers that must not run while files change.
    pub fn stop(&mut self, must_stop: impl Fn(&Step) -> bool) -> Result<(), Error> {
        for step in self.plan.steps().iter().filter(|step| must_stop(step)) {
            self.disable(step)?;
        }
        Ok(())
    }

    /// Takes every step, and checks that the server then lists what was planned.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.stop(|step| step.makes_way)?;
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
        let Some(server) = self.read() else { return };
        for step in self.touched_steps() {
            let Some(listed) = server.get(&step.id) else { continue };
            let change = match &step.new {
                // One of other settings is someone else's, or is still the old one.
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
        if let Some(server) = self.read() {
            for old in self.touched_steps().filter_map(|step| step.old.as_ref()) {
                if let Some(change) = way_back(old, &server) {
                    let _ = self.database.change(change, self.has_run);
                }
            }
        }
        self.aftermath()
    }

    /// Reads the server to see which triggers are not as they were. It changes nothing.
    pub fn aftermath(&self) -> Aftermath {
        let mut aftermath = Aftermath::default();
        let Some(server) = self.read() else {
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
                    let state = if listed.disabled { "is disabled" } else { "is another one now" };
                    aftermath.left.push(format!("the trigger {} {state}", step.id));
                }
            }
        }
        aftermath
    }

    fn disable(&mut self, step: &'a Step) -> Result<(), Error> {
        if step.old.as_ref().is_some_and(|old| !old.disabled) && self.stopped.insert(&step.id) {
            self.change(step, Change::Disable(&step.id))?;
        }
        Ok(())
    }

    fn change(&mut self, step: &'a Step, change: Change<'_>) -> Result<(), Error> {
        self.database.client.config().cancellation.check()?;
        let is_first = !self.touched.contains(&step.id);
        if let Some(running) = step.old.as_ref().filter(|old| is_first && !old.disabled) {
            self.database.wait_for_pause(running, self.has_run)?;
        }
        self.touched.insert(&step.id);
        self.database.change(change, self.has_run)
    }

    /// Fails unless the server lists the result. A proxy may have said yes to a request that it never passed on.
    fn confirm(&self) -> Result<(), Error> {
        if self.plan.steps().is_empty() {
            return Ok(());
        }
        let (start, patience) = (Instant::now(), 5 * self.database.catalog_lag());
        loop {
            let server = self.database.triggers()?;
            let mut steps = self.plan.steps().iter();
            let Some(step) = steps.find(|step| !step.is_done_in(server.get(&step.id))) else {
                return Ok(());
            };
            if start.elapsed() >= patience {
                return Err(Error::NotDone { step: step.to_string() });
            }
            self.database.client.config().cancellation.sleep(POLL_INTERVAL)?;
        }
    }

    /// The server's triggers, once a query node has had time to see the last change.
    fn read(&self) -> Option<Triggers> {
        if self.touched.is_empty() {
            return Some(Triggers::default());
        }
        std::thread::sleep(self.database.catalog_lag());
        self.database.uncancellable().triggers().ok()
    }

    fn touched_steps(&self) -> impl Iterator<Item = &'a Step> {
        self.plan.steps().iter().filter(|step| self.touched.contains(&step.id))
    }
}

/// The change that brings an old trigger back, if one is needed and enough is known of it.
fn way_back<'a>(old: &'a Definition, server: &Triggers) -> Option<Change<'a>> {
    let Some(listed) = server.get(&old.id) else {
        let is_placed = old.nodes.is_some() || server.process_nodes().len() < 2;
        return (old.arguments.is_some() && is_placed).then_some(Change::Create(old));
    };
    match (listed.differences(old).is_empty(), listed.disabled, old.disabled) {
        (true, true, false) => Some(Change::Enable(&old.id)),
        (true, false, true) => Some(Change::Disable(&old.id)),
        _ => None,
    }
}
