//! One deploy's hold on a server: the script, and the turn that keeps other deploys waiting.

use std::hash::{BuildHasher, RandomState};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use plugindex_base::Diagnostic;
use plugindex_database::Database;
use plugindex_internal::files;
use plugindex_transport::Event;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::script::{SCRIPT_PATH, Script, Search};
use crate::{Context, DeployOptions, Error, TriggerError};

/// The turn lapses on the server after five seconds without this.
const HEARTBEAT: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(200);

pub(super) struct Session<'a> {
    pub(super) context: &'a Context,
    pub(super) database: Database,
    pub(super) options: DeployOptions,
    /// Nothing if the server will not run it, or in a dry run does not have it yet.
    pub(super) script: Option<Script>,
    /// Why the server will not run the script, if that is so.
    pub(super) refusal: Option<String>,
    /// What tells this deploy from any other.
    pub(super) id: String,
    /// Whether another deploy had the turn first, so that anything read before is old.
    pub(super) has_waited: bool,
    heartbeat: Option<(Sender<()>, JoinHandle<()>)>,
}

impl<'a> Session<'a> {
    /// Puts the script where the server finds it, and waits for the turn. A dry run does neither.
    pub(super) fn open(
        context: &'a Context,
        database: Database,
        options: DeployOptions,
    ) -> Result<Self, Error> {
        let id = format!("{:016x}", RandomState::new().hash_one(()));
        let mut session = Self {
            context,
            database,
            options,
            script: None,
            refusal: None,
            id,
            has_waited: false,
            heartbeat: None,
        };
        let search = match Script::find(&session.database, context, session.candidate())? {
            Search::Missing(root) if !options.dry_run => session.place_script(root)?,
            search => search,
        };
        match search {
            Search::Found(script, _) if options.dry_run => session.script = Some(*script),
            Search::Found(script, has_turn) => session.take_turn(*script, has_turn)?,
            Search::Refused(reason) => session.refusal = Some(reason),
            Search::Missing(root) if !options.upload && session.has_local_script() => {
                let reason = format!("it has {root}, and does not find {SCRIPT_PATH} there");
                return Err(TriggerError::OtherDirectory { reason }.into());
            }
            Search::Missing(_) if options.dry_run => {}
            Search::Missing(_) => {
                session.refusal = Some("it does not run the script that was uploaded".to_owned());
            }
        }
        Ok(session)
    }

    /// The folder for what this deploy sends, from the plugin directory.
    pub(super) fn inbox(&self) -> String {
        format!(".plugindex/work/{}", self.id)
    }

    /// Runs a task that needs the turn.
    pub(super) fn ask<T: DeserializeOwned>(
        &self,
        script: &Script,
        task: &str,
        mut input: Value,
    ) -> Result<T, Error> {
        input["deploy"] = json!(self.id);
        script.ask(task, &input)
    }

    /// Writes one of our own small files into the server's plugin directory.
    pub(super) fn send(&self, database: &Database, path: &str, text: &str) -> Result<(), Error> {
        if self.options.upload {
            return Ok(database.upload(path, text)?);
        }
        let path = self.context.plugin_dir.join(path);
        files::create_folder_for(&path)?;
        Ok(files::write(&path, text.as_bytes())?)
    }

    /// Tells the observer what comes next, and fails if the deploy has been cancelled.
    pub(super) fn begin(&self, stage: &str) -> Result<(), Error> {
        self.context.client.notify(Event::Stage(stage));
        Ok(self.context.client.config().cancellation.check()?)
    }

    pub(super) fn warn(&self, warning: &Diagnostic) {
        self.context.warn(warning);
    }

    fn candidate(&self) -> Option<&str> {
        (!self.options.dry_run).then_some(&self.id)
    }

    fn has_local_script(&self) -> bool {
        let local = std::fs::read(self.context.plugin_dir.join(SCRIPT_PATH));
        local.is_ok_and(|bytes| bytes == Script::text().as_bytes())
    }

    fn place_script(&self, root: String) -> Result<Search, Error> {
        match self.send(&self.database, SCRIPT_PATH, Script::text()) {
            // A directory that we may only read can still have its triggers changed.
            Err(Error::Io(error)) => return Ok(Search::Refused(error.to_string())),
            result => result?,
        }
        match Script::find_in(&self.database, root, self.candidate())? {
            // Another deploy may be uploading it at this moment too.
            Search::Missing(root) if self.options.upload => {
                self.context.client.config().cancellation.sleep(POLL_INTERVAL)?;
                Script::find_in(&self.database, root, self.candidate())
            }
            search => Ok(search),
        }
    }

    fn take_turn(&mut self, script: Script, mut has_turn: bool) -> Result<(), Error> {
        let (config, start) = (self.context.client.config(), Instant::now());
        while !has_turn {
            if config.max_wait.is_some_and(|longest| start.elapsed() >= longest) {
                return Err(TriggerError::Busy.into());
            }
            if !std::mem::replace(&mut self.has_waited, true) {
                self.context.client.notify(Event::Waiting("waiting for another deploy to end"));
            }
            config.cancellation.sleep(POLL_INTERVAL)?;
            has_turn = match Script::find_in(&self.database, script.root.clone(), self.candidate())?
            {
                Search::Found(_, has_turn) => has_turn,
                // The other deploy is of another release, and has put its own script there.
                _ => {
                    config.cancellation.sleep(5 * HEARTBEAT)?;
                    matches!(self.place_script(script.root.clone())?, Search::Found(_, true))
                }
            };
        }

        let (stop, stopped) = mpsc::channel();
        let (beating, input) = (script.uncancellable(), json!({ "deploy": self.id }));
        self.script = Some(script);
        let thread = std::thread::Builder::new().spawn(move || {
            while stopped.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout) {
                beating.tell("renew", &input);
            }
        });
        // Without a thread, each task renews the turn, which is then lost only if another deploy comes between two.
        self.heartbeat = thread.ok().map(|thread| (stop, thread));
        Ok(())
    }
}

impl Drop for Session<'_> {
    /// Gives up the turn. If that request is lost, the turn lapses by itself.
    fn drop(&mut self) {
        if self.options.dry_run {
            return;
        }
        if let Some((stop, thread)) = self.heartbeat.take() {
            drop(stop);
            let _ = thread.join();
        }
        if !self.options.upload {
            let inbox = self.context.plugin_dir.join(self.inbox());
            let _ = std::fs::remove_dir_all(&inbox);
            let _ = inbox.parent().map(std::fs::remove_dir);
        }
        if let Some(script) = &self.script {
            script.uncancellable().tell("goodbye", &json!({ "deploy": self.id }));
        }
    }
}
