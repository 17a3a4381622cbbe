//! One change to one trigger. If the answer is unclear, the server is read to see what happened.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use plugindex_transport::{Event, Verb};
use serde_json::{Value, json};

use super::{Database, api_address};
use crate::{Definition, Error, TriggerId};

const ROUTE: &str = "configure/processing_engine_trigger";
/// After this long without an answer, the observer is told what the server is waiting for.
const SLOW: Duration = Duration::from_secs(2);
/// How long to wait for a run to end, unless the client has a bound of its own.
const LONGEST_RUN: Duration = Duration::from_secs(15 * 60);
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Says whether a trigger has a run in progress.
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
        let (start, patience) = (Instant::now(), config.max_wait.unwrap_or(LONGEST_RUN));
        let mut retries = 0;
        loop {
            let sent_at = Instant::now();
            let Err(error) = self.send_and_tell(change) else { return Ok(()) };
            let has_timed_out = sent_at.elapsed() >= config.timeout;
            config.cancellation.check()?;
            config.cancellation.sleep(self.catalog_lag())?;
            let Ok(listed) = self.trigger(change.id()) else { return Err(error) };

            if change.is_done_in(listed.as_ref()) {
                if let Some(has_run) = has_run.filter(|_| change.waits_for_run()) {
                    self.wait_for_run(change.id(), has_run, start + patience)?;
                }
                return Ok(());
            }
            // Without a look at the threads, a time-out may mean that an earlier change waits for a run.
            let may_be_queued = has_timed_out && has_run.is_none() && start.elapsed() < patience;
            if !error.is_unclear() || (retries >= config.retries && !may_be_queued) {
                return Err(error);
            }
            self.pause_before_retry(&error, retries)?;
            retries += 1;
        }
    }

    /// Sends the request once. If it is slow, the observer hears why.
    fn send_and_tell(&self, change: Change<'_>) -> Result<(), Error> {
        if !change.waits_for_run() {
            return self.send_change(change);
        }
        let (answered, silence) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            let tell = move || {
                if silence.recv_timeout(SLOW) == Err(RecvTimeoutError::Timeout) {
                    self.tell_of_run(change.id());
                }
            };
            // A process that may start no thread only waits in silence.
            let _ = std::thread::Builder::new().spawn_scoped(scope, tell);
            let result = self.send_change(change);
            drop(answered);
            result
        })
    }

    fn wait_for_run(
        &self,
        id: &TriggerId,
        has_run: RunCheck<'_>,
        end: Instant,
    ) -> Result<(), Error> {
        if has_run(id) {
            self.tell_of_run(id);
            while has_run(id) && Instant::now() < end {
                self.client.config().cancellation.sleep(POLL_INTERVAL)?;
            }
        }
        Ok(())
    }

    fn tell_of_run(&self, id: &TriggerId) {
        self.client.notify(Event::Waiting(&format!("waiting for the current run of {id} to end")));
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
