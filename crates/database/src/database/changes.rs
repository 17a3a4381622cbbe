//! Makes one change to one trigger, and after an error reads the server to see whether it happened all the same.
//!
//! The server answers a request to delete or disable a trigger only when the trigger's current run has ended.
//! Meanwhile it blocks every other change of its catalog. Much of this file is about waiting for such runs.

use std::collections::BTreeMap;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use plugindex_transport::{Cancellation, Event, Verb};
use serde_json::{Value, json};

use super::{Database, api_address};
use crate::{Definition, Error, TriggerId};

const ROUTE: &str = "configure/processing_engine_trigger";
/// After this long without an answer, the observer is told what the server is waiting for.
const SLOW_ANSWER: Duration = Duration::from_secs(2);
/// How long to wait for a run to end, unless the client's `max_wait` is set.
const LONGEST_RUN: Duration = Duration::from_secs(15 * 60);
/// The upper bound on `max_wait`, so that adding it to the clock cannot overflow.
const A_YEAR: Duration = Duration::from_secs(365 * 24 * 60 * 60);
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Returns whether a run is in progress: of the given trigger, or of one that has been deleted or disabled.
pub(super) type RunCheck<'a> = &'a (dyn Fn(&TriggerId) -> bool + Sync);

/// One request that changes a trigger.
#[derive(Clone, Copy)]
pub(super) enum Change<'a> {
    Create(&'a Definition),
    Delete(&'a TriggerId),
    Enable(&'a TriggerId),
    Disable(&'a TriggerId),
}

/// How a change that the server lists has ended.
enum Listed {
    Made,
    /// The request was given up on, so the engine may never start the trigger.
    PerhapsNotStarted {
        trigger: Box<Definition>,
        error: Error,
    },
}

impl<'a> Change<'a> {
    /// The trigger that is changed.
    fn id(self) -> &'a TriggerId {
        match self {
            Self::Create(trigger) => &trigger.id,
            Self::Delete(id) | Self::Enable(id) | Self::Disable(id) => id,
        }
    }

    /// Whether the server answers only when the trigger's current run has ended.
    fn waits_for_run(self) -> bool {
        matches!(self, Self::Delete(_) | Self::Disable(_))
    }

    /// Whether the server's engine has to start the trigger.
    fn starts_trigger(self) -> bool {
        match self {
            Self::Create(trigger) => !trigger.disabled,
            Self::Enable(_) => true,
            Self::Delete(_) | Self::Disable(_) => false,
        }
    }

    /// Whether the change has taken effect, given the trigger that the server now lists under its name.
    fn is_done_in(self, listed: Option<&Definition>) -> bool {
        match (self, listed) {
            (Self::Create(new), Some(listed)) => listed.is_same_as(new),
            (Self::Enable(_), Some(listed)) => !listed.disabled,
            (Self::Disable(_), Some(listed)) => listed.disabled,
            (Self::Delete(_), listed) => listed.is_none(),
            (_, None) => false,
        }
    }
}

impl Database {
    /// Deletes a trigger, whether it is running or not. One that is gone already is no error.
    pub fn delete(&self, id: &TriggerId) -> Result<(), Error> {
        self.change(Change::Delete(id), None)
    }

    /// Creates a database. One that exists already is no error.
    pub fn create_database(&self, name: &str) -> Result<(), Error> {
        let (task, body) = (format!("create the database {name}"), json!({ "db": name }));
        match self.retrying(|| self.post(&task, "configure/database", &body)) {
            // The database may exist despite the error: the answer was lost, or someone else created it.
            Err(error) if !self.triggers().is_ok_and(|server| server.has_database(name)) => {
                Err(error)
            }
            _ => Ok(()),
        }
    }

    /// Makes one change. Fails unless the server's engine has made it too.
    ///
    /// The server lists a trigger before its engine starts it, and never starts it if a client or a proxy hangs up in
    /// between. So such a trigger is disabled and enabled.
    pub(super) fn change(
        &self,
        change: Change<'_>,
        has_run: Option<RunCheck<'_>>,
    ) -> Result<(), Error> {
        let Listed::PerhapsNotStarted { trigger, .. } = self.change_catalog(change, has_run)?
        else {
            return Ok(());
        };
        self.require_not_retrying(&[&trigger])?;
        self.wait_for_pause(&trigger, has_run)?;
        self.change_catalog(Change::Disable(change.id()), has_run)?;
        match self.change_catalog(Change::Enable(change.id()), has_run)? {
            Listed::Made => Ok(()),
            Listed::PerhapsNotStarted { error, .. } => Err(error),
        }
    }

    /// Sends one change, and retries it while the answer is unclear and the server does not list it as made.
    ///
    /// A refusal may be a proxy's, and a lost answer may hide a success. So after any error the trigger is read
    /// back, and the change counts as made if the server lists it so.
    fn change_catalog(
        &self,
        change: Change<'_>,
        has_run: Option<RunCheck<'_>>,
    ) -> Result<Listed, Error> {
        let config = self.client.config();
        let mut retries = 0;
        loop {
            let sent_at = Instant::now();
            let deadline = sent_at + self.max_wait_for_run();
            let Err(error) = self.send_and_wait(change, has_run, deadline) else {
                return Ok(Listed::Made);
            };
            let was_held_up = sent_at.elapsed() >= config.timeout.min(SLOW_ANSWER);
            config.cancellation.check()?;
            config.cancellation.sleep(self.catalog_lag())?;
            let Ok(listed) = self.trigger(change.id()) else { return Err(error) };

            if change.is_done_in(listed.as_ref()) {
                // The catalog lists a change at once, but the engine applies it only when the current run has ended.
                let has_ended = match has_run {
                    Some(has_run) if change.waits_for_run() => {
                        self.wait_for_run(change.id(), has_run, deadline)?
                    }
                    _ => Instant::now() < deadline,
                };
                return match listed {
                    _ if !has_ended => Err(error),
                    Some(trigger) if was_held_up && change.starts_trigger() => {
                        Ok(Listed::PerhapsNotStarted { trigger: trigger.into(), error })
                    }
                    _ => Ok(Listed::Made),
                };
            }
            if !error.is_unclear() || retries >= config.retries || Instant::now() >= deadline {
                return Err(error);
            }
            self.pause_before_retry(&error, retries)?;
            retries += 1;
        }
    }

    /// Waits for the trigger's current run to end, so that the request that stops the trigger need not wait.
    ///
    /// That request would block every other change of the catalog, and for ever if the run goes on to be retried.
    /// It does not wait for a schedule whose next run is already due, unless that may be retried: there would be no
    /// pause between the runs. Fails if the trigger is stuck retrying, or if the run does not end in time.
    pub(super) fn wait_for_pause(
        &self,
        trigger: &Definition,
        has_run: Option<RunCheck<'_>>,
    ) -> Result<(), Error> {
        let may_retry = self.may_retry_without_end(trigger);
        let may_need_to_wait = match has_run {
            Some(has_run) => !trigger.asynchronous && has_run(&trigger.id),
            None => may_retry && trigger.error_behavior.is_some(),
        };
        if !may_need_to_wait {
            return Ok(());
        }
        let deadline = Instant::now() + self.max_wait_for_run();
        let mut awaited_start = None;
        loop {
            let log = self.log_of(&[(trigger.id.clone(), None)].into())?;
            if may_retry && log.is_retrying(trigger) {
                return Err(Error::Retrying { trigger: trigger.id.clone() });
            }
            let Some(start) = log.start_of_current_run(trigger) else { return Ok(()) };
            let is_next_due =
                trigger.spec.next_run_after(start).is_some_and(|due| due <= log.read_at());
            let has_ended = awaited_start.is_some_and(|awaited| awaited != start)
                || has_run.is_some_and(|has_run| !has_run(&trigger.id));
            if has_ended || (is_next_due && !may_retry) {
                return Ok(());
            }
            if Instant::now() >= deadline {
                return Err(Error::StillRunning { trigger: trigger.id.clone() });
            }
            if awaited_start.is_none() {
                awaited_start = Some(start);
                let reason = format!("waiting for the current run of {} to end", trigger.id);
                self.client.notify(Event::Waiting(&reason));
            }
            self.client.config().cancellation.sleep(POLL_INTERVAL)?;
        }
    }

    /// Sends the request once, and keeps it open past the client's time-out, up to `deadline`, while a run blocks it.
    ///
    /// Cancellation is ignored while `has_run` confirms such a run. If the request were dropped then, the server
    /// would list the change, and its engine might never make it.
    fn send_and_wait(
        &self,
        change: Change<'_>,
        has_run: Option<RunCheck<'_>>,
        deadline: Instant,
    ) -> Result<(), Error> {
        let config = self.client.config();
        let start = Instant::now();
        let abort = Cancellation::new();
        let client = self.long_timeout_client.get_or_init(|| {
            self.client
                .reconfigured(|config| config.timeout = config.timeout.max(self.max_wait_for_run()))
        });
        let client = client.reconfigured(|config| config.cancellation = abort.clone());
        let abortable = Self { client, ..self.clone() };
        let (sender, answer) = mpsc::channel();
        std::thread::scope(|scope| {
            let send = move || sender.send(abortable.send_change(change));
            if std::thread::Builder::new().spawn_scoped(scope, send).is_err() {
                return self.send_change(change);
            }
            let mut last_blocked_at = start;
            let mut has_notified = false;
            loop {
                if let Ok(result) = answer.recv_timeout(config.timeout.min(SLOW_ANSWER)) {
                    return result;
                }
                let is_blocked =
                    has_run.map_or(change.waits_for_run(), |has_run| has_run(change.id()));
                if is_blocked {
                    last_blocked_at = Instant::now();
                    if !has_notified {
                        has_notified = true;
                        self.notify_waiting_for_run(change);
                    }
                }
                let is_cancelled =
                    config.cancellation.check().is_err() && !(is_blocked && has_run.is_some());
                if is_cancelled
                    || last_blocked_at.elapsed() >= config.timeout
                    || Instant::now() >= deadline
                {
                    abort.cancel();
                    let trigger = change.id().clone();
                    return Err(if is_blocked {
                        Error::StillRunning { trigger }
                    } else {
                        Error::Silent { trigger }
                    });
                }
            }
        })
    }

    /// Polls until the trigger has no run in progress. Returns false if `deadline` comes first.
    fn wait_for_run(
        &self,
        id: &TriggerId,
        has_run: RunCheck<'_>,
        deadline: Instant,
    ) -> Result<bool, Error> {
        if has_run(id) {
            self.notify_waiting_for_run(Change::Disable(id));
        }
        while has_run(id) {
            if Instant::now() >= deadline {
                return Ok(false);
            }
            self.client.config().cancellation.sleep(POLL_INTERVAL)?;
        }
        Ok(true)
    }

    /// Tells the observer that a run is blocking this change.
    fn notify_waiting_for_run(&self, change: Change<'_>) {
        let run = if change.waits_for_run() {
            format!("the current run of {}", change.id())
        } else {
            "a run of a trigger that was stopped earlier".to_owned()
        };
        let reason = format!(
            "waiting for {run} to end; until then, the database may hold up writes to new tables and columns"
        );
        self.client.notify(Event::Waiting(&reason));
    }

    /// How long to wait at most for a trigger's run to end.
    fn max_wait_for_run(&self) -> Duration {
        self.client.config().max_wait.map_or(LONGEST_RUN, |wait| wait.clamp(SLOW_ANSWER, A_YEAR))
    }

    /// Sends the request for a change, without reading the server afterwards to check the answer.
    pub(super) fn send_change(&self, change: Change<'_>) -> Result<(), Error> {
        let id = change.id();
        let post_verb = |verb: &str| {
            let query = [("db", id.database.as_str()), ("trigger_name", id.name.as_str())];
            let address = api_address(&self.host, &format!("{ROUTE}/{verb}"), &query)?;
            self.send(&format!("{verb} {id}"), Verb::Post, &address, &json!({})).map(drop)
        };
        match change {
            Change::Create(trigger) => self.create_on(trigger, self.node_spec(trigger)?),
            Change::Enable(_) => post_verb("enable"),
            Change::Disable(_) => post_verb("disable"),
            Change::Delete(_) => {
                let body = json!({ "db": id.database, "trigger_name": id.name, "force": true });
                let address = api_address(&self.host, ROUTE, &[])?;
                self.send(&format!("delete {id}"), Verb::Delete, &address, &body).map(drop)
            }
        }
    }

    /// Sends the request that creates a trigger, on the cluster nodes in `node_spec` if that is given.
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
            "trigger_arguments": (!arguments.is_empty()).then_some(arguments),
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
            // This node may not know yet of a database that another node has just created.
            (Err(Error::Refused { status: 404, .. }), delay) if !delay.is_zero() => {
                self.client.config().cancellation.sleep(delay)?;
                post()
            }
            (result, _) => result,
        }
    }
}
