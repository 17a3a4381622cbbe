//! One change to one trigger. If the answer is unclear, the server is read to see what happened.

use std::collections::BTreeMap;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use plugindex_transport::{Cancellation, Event, Verb};
use serde_json::{Value, json};

use super::{Database, api_address};
use crate::{Definition, Error, TriggerId};

const ROUTE: &str = "configure/processing_engine_trigger";
/// After this long without an answer, the observer is told what the server is waiting for.
const SLOW: Duration = Duration::from_secs(2);
/// How long to wait for a run to end, unless the client has a bound of its own.
const LONGEST_RUN: Duration = Duration::from_secs(15 * 60);
/// A longer wait could not be added to the clock.
const A_YEAR: Duration = Duration::from_secs(365 * 24 * 60 * 60);
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Says whether a run of this trigger is in progress, or of one that the server no longer lists.
pub(super) type RunCheck<'a> = &'a (dyn Fn(&TriggerId) -> bool + Sync);

#[derive(Clone, Copy)]
pub(super) enum Change<'a> {
    Create(&'a Definition),
    Delete(&'a TriggerId),
    Enable(&'a TriggerId),
    Disable(&'a TriggerId),
}

impl<'a> Change<'a> {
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
        let (action, body) = (format!("create the database {name}"), json!({ "db": name }));
        match self.retrying(|| self.post(&action, "configure/database", &body)) {
            // The answer may be lost, or someone else may have been quicker.
            Err(error) if !self.triggers().is_ok_and(|server| server.has_database(name)) => {
                Err(error)
            }
            _ => Ok(()),
        }
    }

    /// Makes a change, or fails with the server's state known to be without it, if it can be read.
    ///
    /// A refusal may be a proxy's, and silence may hide a success. So neither is believed unread.
    pub(super) fn change(
        &self,
        change: Change<'_>,
        has_run: Option<RunCheck<'_>>,
    ) -> Result<(), Error> {
        let config = self.client.config();
        let mut retries = 0;
        loop {
            let end = Instant::now() + self.patience();
            let Err(error) = self.send_patiently(change, has_run, end) else { return Ok(()) };
            config.cancellation.check()?;
            config.cancellation.sleep(self.catalog_lag())?;
            let Ok(listed) = self.trigger(change.id()) else { return Err(error) };

            if change.is_done_in(listed.as_ref()) {
                // The catalog has a change before the engine does, which takes it when a run has ended.
                let has_ended = match has_run.filter(|_| change.waits_for_run()) {
                    Some(has_run) => self.wait_for_run(change.id(), has_run, end)?,
                    None => Instant::now() < end,
                };
                return if has_ended { Ok(()) } else { Err(error) };
            }
            if !error.is_unclear() || retries >= config.retries || Instant::now() >= end {
                return Err(error);
            }
            self.pause_before_retry(&error, retries)?;
            retries += 1;
        }
    }

    /// Waits for a run that is in progress, so that the request that stops its trigger need not.
    ///
    /// That request holds up every other change of the catalog, and for ever if the run goes on to be retried.
    /// A schedule that is due again already has no pause to wait for.
    pub(super) fn wait_for_pause(
        &self,
        trigger: &Definition,
        has_run: Option<RunCheck<'_>>,
    ) -> Result<(), Error> {
        let may_retry = self.may_retry_without_end(trigger);
        let is_worth_a_look = match has_run {
            Some(has_run) => {
                trigger.spec.request_path().is_none()
                    && !trigger.asynchronous
                    && has_run(&trigger.id)
            }
            None => may_retry && trigger.error_behavior.is_some(),
        };
        if !is_worth_a_look {
            return Ok(());
        }
        let (end, mut awaited) = (Instant::now() + self.patience(), None);
        loop {
            let log = self.log_of(&[(trigger.id.clone(), None)].into())?;
            if may_retry && log.is_retrying(trigger) {
                return Err(Error::Retrying { trigger: trigger.id.clone() });
            }
            let Some(start) = log.start_of_current_run(trigger) else { return Ok(()) };
            let is_due = trigger.spec.next_run_after(start).is_some_and(|due| due <= log.read_at());
            let is_over = awaited.is_some_and(|awaited| awaited != start)
                || has_run.is_some_and(|it| !it(&trigger.id));
            if is_over || (is_due && !may_retry) {
                return Ok(());
            }
            if Instant::now() >= end {
                return Err(Error::StillRunning { trigger: trigger.id.clone() });
            }
            if awaited.replace(start).is_none() {
                let reason = format!("waiting for the current run of {} to end", trigger.id);
                self.client.notify(Event::Waiting(&reason));
            }
            self.client.config().cancellation.sleep(POLL_INTERVAL)?;
        }
    }

    /// Sends the request once, and keeps it open for as long as a run holds it up, even if cancelled.
    ///
    /// If it were dropped then, the server would list the change, and its engine might never make it.
    fn send_patiently(
        &self,
        change: Change<'_>,
        has_run: Option<RunCheck<'_>>,
        end: Instant,
    ) -> Result<(), Error> {
        let (config, start, abort) = (self.client.config(), Instant::now(), Cancellation::new());
        let patient = self.patient_client.get_or_init(|| {
            self.client.reconfigured(|it| it.timeout = it.timeout.max(self.patience()))
        });
        let client = patient.reconfigured(|config| config.cancellation = abort.clone());
        let (patient, (sender, answer)) = (Self { client, ..self.clone() }, mpsc::channel());
        std::thread::scope(|scope| {
            let send = move || sender.send(patient.send_change(change));
            if std::thread::Builder::new().spawn_scoped(scope, send).is_err() {
                return self.send_change(change);
            }
            let (mut held_at, mut has_told) = (start, false);
            loop {
                if let Ok(result) = answer.recv_timeout(config.timeout.min(SLOW)) {
                    return result;
                }
                let is_held =
                    has_run.map_or(change.waits_for_run(), |has_run| has_run(change.id()));
                if is_held {
                    held_at = Instant::now();
                    if !std::mem::replace(&mut has_told, true) {
                        self.tell_of_run(change);
                    }
                }
                let is_cancelled =
                    config.cancellation.check().is_err() && !(is_held && has_run.is_some());
                if is_cancelled || held_at.elapsed() >= config.timeout || Instant::now() >= end {
                    abort.cancel();
                    let trigger = change.id().clone();
                    return Err(if is_held {
                        Error::StillRunning { trigger }
                    } else {
                        Error::Silent { trigger }
                    });
                }
            }
        })
    }

    /// Returns whether the run has ended in time.
    fn wait_for_run(
        &self,
        id: &TriggerId,
        has_run: RunCheck<'_>,
        end: Instant,
    ) -> Result<bool, Error> {
        if has_run(id) {
            self.tell_of_run(Change::Disable(id));
        }
        while has_run(id) {
            if Instant::now() >= end {
                return Ok(false);
            }
            self.client.config().cancellation.sleep(POLL_INTERVAL)?;
        }
        Ok(true)
    }

    fn tell_of_run(&self, change: Change<'_>) {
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

    /// How long to wait for a run to end.
    fn patience(&self) -> Duration {
        self.client.config().max_wait.map_or(LONGEST_RUN, |wait| wait.clamp(SLOW, A_YEAR))
    }

    /// Sends the request once, and believes the answer.
    pub(super) fn send_change(&self, change: Change<'_>) -> Result<(), Error> {
        let id = change.id();
        let switch = |verb: &str| {
            let query = [("db", id.database.as_str()), ("trigger_name", id.name.as_str())];
            let address = api_address(&self.host, &format!("{ROUTE}/{verb}"), &query)?;
            self.send(&format!("{verb} {id}"), Verb::Post, &address, &json!({})).map(drop)
        };
        match change {
            Change::Create(trigger) => self.create_on(trigger, self.node_spec(trigger)?),
            Change::Enable(_) => switch("enable"),
            Change::Disable(_) => switch("disable"),
            Change::Delete(_) => {
                let body = json!({ "db": id.database, "trigger_name": id.name, "force": true });
                let address = api_address(&self.host, ROUTE, &[])?;
                self.send(&format!("delete {id}"), Verb::Delete, &address, &body).map(drop)
            }
        }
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
}
