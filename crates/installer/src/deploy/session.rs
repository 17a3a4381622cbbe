//! One deploy's connection to a server: it puts the script there, and holds the lease that keeps other deploys waiting.

use std::hash::{BuildHasher, RandomState};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use plugindex_base::Diagnostic;
use plugindex_database::Database;
use plugindex_internal::files;
use plugindex_transport::Event;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::script::{SCRIPT_PATH, Script, ScriptLookup};
use crate::{Context, DeployOptions, Error, TriggerError};

/// How often the lease is renewed. It expires on the server after five seconds.
const HEARTBEAT: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// The server, the script and the lease of one deploy. Dropping it releases the lease and deletes the inbox.
pub(super) struct Session<'a> {
    pub(super) context: &'a Context,
    pub(super) database: Database,
    pub(super) options: DeployOptions,
    /// `None` if the server will not run the script, or in a dry run if it does not have it yet.
    pub(super) script: Option<Script>,
    /// Why the server will not run the script, if that is so.
    pub(super) script_refusal: Option<String>,
    /// A random id for this deploy.
    pub(super) id: String,
    /// Whether another deploy held the lease first, so that anything read before may be out of date.
    pub(super) has_waited: bool,
    /// When [`require_lease`](Self::require_lease) last asked. The wall clock goes on while a laptop sleeps.
    lease_checked_at: Mutex<SystemTime>,
    /// The thread that renews the lease, and the sender that stops it when dropped.
    heartbeat: Option<(Sender<()>, JoinHandle<()>)>,
}

impl<'a> Session<'a> {
    /// Puts the script on the server, and waits for the lease. A dry run does neither.
    ///
    /// Fails if the server does not see the local plugin directory, unless this is an upload.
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
            script_refusal: None,
            id,
            has_waited: false,
            lease_checked_at: Mutex::new(SystemTime::UNIX_EPOCH),
            heartbeat: None,
        };
        let lookup = match Script::find(&session.database, context, session.id_for_lease())? {
            ScriptLookup::Missing(root) if !options.dry_run => session.install_script(root)?,
            lookup => lookup,
        };
        match lookup {
            ScriptLookup::Found { script, .. } if options.dry_run => session.script = Some(*script),
            ScriptLookup::Found { script, has_lease } => {
                if !has_lease {
                    session.wait_for_lease(&script)?;
                }
                session.start_heartbeat(&script);
                session.script = Some(*script);
            }
            ScriptLookup::Refused(reason) => session.script_refusal = Some(reason),
            ScriptLookup::Missing(root) if !options.upload && session.has_local_script() => {
                let reason = format!("it has {root}, and does not find {SCRIPT_PATH} there");
                return Err(TriggerError::OtherDirectory { reason }.into());
            }
            ScriptLookup::Missing(_) if options.dry_run => {}
            ScriptLookup::Missing(_) => {
                session.script_refusal =
                    Some("it does not run the script that was uploaded".to_owned());
            }
        }
        Ok(session)
    }

    /// The inbox: this deploy's temporary folder for what it sends. The path is relative to the plugin directory.
    pub(super) fn inbox(&self) -> String {
        format!(".plugindex/work/{}", self.id)
    }

    /// Runs a task of the script that needs the lease. Fails if another deploy has taken the lease.
    pub(super) fn run_leased_task<T: DeserializeOwned>(
        &self,
        script: &Script,
        task: &str,
        mut input: Value,
    ) -> Result<T, Error> {
        input["deploy"] = json!(self.id);
        script.run_task(task, &input)
    }

    /// Renews the lease, unless this has just done so. Fails if another deploy has taken it, or if that is unknown.
    ///
    /// Without the script there is no lease.
    pub(super) fn require_lease(&self, script: Option<&Script>) -> Result<(), Error> {
        let Some(script) = script else { return Ok(()) };
        let mut checked_at = self.lease_checked_at.lock().unwrap_or_else(PoisonError::into_inner);
        if checked_at.elapsed().is_ok_and(|age| age < HEARTBEAT) {
            return Ok(());
        }
        let now = SystemTime::now();
        self.run_leased_task::<()>(script, "renew", json!({}))?;
        *checked_at = now;
        Ok(())
    }

    /// Whether the server says that another deploy has taken the lease. It asks even after a cancellation.
    pub(super) fn has_lost_lease(&self) -> bool {
        let script = self.script.as_ref().map(Script::uncancellable);
        matches!(self.require_lease(script.as_ref()), Err(Error::Trigger(TriggerError::LeaseLost)))
    }

    /// Writes one of our own small files into the server's plugin directory: through `database`, or locally.
    pub(super) fn write_file(
        &self,
        database: &Database,
        path: &str,
        text: &str,
    ) -> Result<(), Error> {
        if self.options.upload {
            return Ok(database.upload(path, text)?);
        }
        let path = self.context.plugin_dir.join(path);
        files::create_folder_for(&path)?;
        Ok(files::write(&path, text.as_bytes())?)
    }

    /// Tells the observer which stage comes next, and fails if the deploy has been cancelled.
    pub(super) fn begin_stage(&self, stage: &str) -> Result<(), Error> {
        self.context.client.notify(Event::Stage(stage));
        Ok(self.context.client.config().cancellation.check()?)
    }

    pub(super) fn warn(&self, warning: &Diagnostic) {
        self.context.warn(warning);
    }

    /// The id to ask for the lease with, or `None` in a dry run, which takes no lease.
    fn id_for_lease(&self) -> Option<&str> {
        (!self.options.dry_run).then_some(&self.id)
    }

    /// Whether the local plugin directory has this release's script.
    fn has_local_script(&self) -> bool {
        let local = std::fs::read(self.context.plugin_dir.join(SCRIPT_PATH));
        local.is_ok_and(|bytes| bytes == Script::text().as_bytes())
    }

    /// Writes the script, and looks for it again in the server's plugin directory `root`. That also asks for the lease.
    fn install_script(&self, root: String) -> Result<ScriptLookup, Error> {
        match self.write_file(&self.database, SCRIPT_PATH, Script::text()) {
            // A directory that we may only read can still have its triggers changed.
            Err(Error::Io(error)) => return Ok(ScriptLookup::Refused(error.to_string())),
            result => result?,
        }
        match Script::find_in(&self.database, root, self.id_for_lease())? {
            // Another deploy may be uploading it at this moment too.
            ScriptLookup::Missing(root) if self.options.upload => {
                self.context.client.config().cancellation.sleep(POLL_INTERVAL)?;
                Script::find_in(&self.database, root, self.id_for_lease())
            }
            lookup => Ok(lookup),
        }
    }

    /// Polls until this deploy holds the lease. Fails if the client's `max_wait` passes first.
    fn wait_for_lease(&mut self, script: &Script) -> Result<(), Error> {
        let config = self.context.client.config();
        let start = Instant::now();
        loop {
            if config.max_wait.is_some_and(|longest| start.elapsed() >= longest) {
                return Err(TriggerError::Busy.into());
            }
            if !self.has_waited {
                self.has_waited = true;
                self.context.client.notify(Event::Waiting("waiting for another deploy to end"));
            }
            config.cancellation.sleep(POLL_INTERVAL)?;
            let has_lease =
                match Script::find_in(&self.database, script.root.clone(), self.id_for_lease())? {
                    ScriptLookup::Found { has_lease, .. } => has_lease,
                    // The other deploy is of another release, and has put its own script there.
                    _ => {
                        config.cancellation.sleep(5 * HEARTBEAT)?;
                        let lookup = self.install_script(script.root.clone())?;
                        matches!(lookup, ScriptLookup::Found { has_lease: true, .. })
                    }
                };
            if has_lease {
                return Ok(());
            }
        }
    }

    /// Starts the thread that keeps renewing the lease.
    fn start_heartbeat(&mut self, script: &Script) {
        let (stop, stopped) = mpsc::channel();
        let script = script.uncancellable();
        let input = json!({ "deploy": self.id });
        let thread = std::thread::Builder::new().spawn(move || {
            while stopped.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout) {
                script.run_task_and_forget("renew", &input);
            }
        });
        // If no thread can be started, each task still renews the lease. It is then lost only if another deploy
        // comes between two tasks.
        self.heartbeat = thread.ok().map(|thread| (stop, thread));
    }
}

impl Drop for Session<'_> {
    /// Releases the lease and deletes the inbox. If that request is lost, the lease expires by itself.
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
            if let Some(parent) = inbox.parent() {
                let _ = std::fs::remove_dir(parent);
            }
        }
        if let Some(script) = &self.script {
            script.uncancellable().run_task_and_forget("goodbye", &json!({ "deploy": self.id }));
        }
    }
}
