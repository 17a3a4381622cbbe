//! Gets the script running on a server: for a deploy under the lease, and for a mere look without leaving a trace.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use plugindex_database::Database;
use plugindex_internal::files;
use plugindex_transport::Event;
use serde_json::json;

use super::script::{HEARTBEAT, SCRIPT_PATH, Script, ScriptLookup};
use crate::{Context, Error, TriggerError};

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// How a file gets into the server's plugin directory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Channel {
    /// The directory is the local one.
    Disk,
    /// The file is uploaded.
    Api,
}

/// The script on one server, or why it does not run there. Dropping this gives up whatever was taken or written.
pub(super) struct Access {
    pub(super) script: Result<Script, NoScript>,
    /// A random id for this deploy or visit.
    pub(super) id: String,
    /// Whether another deploy held the lease first, so that anything read before may be out of date.
    pub(super) has_waited: bool,
    /// The thread that renews the lease, and the sender that stops it when dropped.
    heartbeat: Option<(Sender<()>, JoinHandle<()>)>,
    /// The script and its last task, which frees the lease or deletes a temporary script.
    farewell: Option<(Script, &'static str)>,
    /// The local files and folders to delete, innermost first.
    litter: Vec<PathBuf>,
}

/// Why a server does not run the script.
#[derive(Debug, Clone)]
pub(super) enum NoScript {
    /// It has not been given this release's.
    Missing,
    Refused(String),
}

impl Access {
    /// Puts the script on the server, and waits for the lease. Fails if the client's `max_wait` passes first.
    ///
    /// The script of another release is replaced only once no deploy is using it.
    pub(super) fn for_deploy(
        context: &Context,
        database: &Database,
        channel: Channel,
    ) -> Result<Self, Error> {
        let (config, start) = (context.client.config(), Instant::now());
        let mut access = Self::new();
        loop {
            let lookup = match Script::find(database, context, &access.id, true)? {
                ScriptLookup::Missing(script) | ScriptLookup::Outdated(script) => {
                    install(*script, context, channel, true)?
                }
                lookup => lookup,
            };
            if !matches!(lookup, ScriptLookup::Busy) {
                access.script = outcome_of(lookup, channel)?;
                break;
            }
            if config.max_wait.is_some_and(|longest| start.elapsed() >= longest) {
                return Err(TriggerError::Busy.into());
            }
            if !access.has_waited {
                access.has_waited = true;
                context.client.notify(Event::Waiting("waiting for another deploy to end"));
            }
            config.cancellation.sleep(POLL_INTERVAL)?;
        }
        if let Ok(script) = &access.script {
            access.heartbeat = start_heartbeat(script);
            access.farewell = Some((script.clone(), "goodbye"));
        }
        Ok(access)
    }

    /// Finds the script as a deploy would, but takes no lease. If the server lacks it, it gets a temporary copy.
    pub(super) fn for_dry_run(
        context: &Context,
        database: &Database,
        channel: Channel,
    ) -> Result<Self, Error> {
        let mut access = Self::new();
        access.script = match Script::find(database, context, &access.id, false)? {
            ScriptLookup::Missing(script) | ScriptLookup::Outdated(script) => {
                access.visit(*script, context, channel)?
            }
            lookup => outcome_of(lookup, channel)?,
        };
        Ok(access)
    }

    /// Finds the script in order to read a server. Only one that has another release's gets a temporary copy.
    pub(super) fn for_reading(context: &Context, database: &Database) -> Result<Self, Error> {
        let mut access = Self::new();
        match Script::find(database, context, &access.id, false)? {
            ScriptLookup::Missing(_) => {}
            ScriptLookup::Outdated(script) => {
                let is_local = context.plugin_dir.join(SCRIPT_PATH).is_file();
                for channel in is_local.then_some(Channel::Disk).into_iter().chain([Channel::Api]) {
                    match access.visit(*script.clone(), context, channel) {
                        Ok(Ok(script)) => access.script = Ok(script),
                        Err(Error::Database(error)) if error.is_unclear() => {
                            return Err(error.into());
                        }
                        _ => continue,
                    }
                    break;
                }
            }
            lookup => access.script = outcome_of(lookup, Channel::Api)?,
        }
        Ok(access)
    }

    fn new() -> Self {
        Self {
            script: Err(NoScript::Missing),
            id: format!("{:016x}", RandomState::new().hash_one(())),
            has_waited: false,
            heartbeat: None,
            farewell: None,
            litter: Vec::new(),
        }
    }

    /// Gives the server a copy of the script under a name of its own, which is deleted when this is dropped.
    fn visit(
        &mut self,
        script: Script,
        context: &Context,
        channel: Channel,
    ) -> Result<Result<Script, NoScript>, Error> {
        let script = script.under_own_name();
        match channel {
            Channel::Api => self.farewell = Some((script.clone(), "leave")),
            Channel::Disk => {
                let file = context.plugin_dir.join(&script.path);
                self.litter
                    .extend(file.ancestors().take_while(|path| !path.exists()).map(PathBuf::from));
            }
        }
        outcome_of(install(script, context, channel, false)?, channel)
    }
}

impl Drop for Access {
    /// If the last request is lost, the lease expires by itself, and a later deploy deletes what is left.
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.heartbeat.take() {
            drop(stop);
            let _ = thread.join();
        }
        for path in &self.litter {
            let _ = std::fs::remove_file(path).or_else(|_| std::fs::remove_dir(path));
        }
        if let Some((script, task)) = &self.farewell {
            script.uncancellable().run_task_and_forget(task, &json!({ "deploy": self.id }));
        }
    }
}

impl NoScript {
    pub(super) fn reason(&self) -> &str {
        match self {
            Self::Missing => "it lacks the script of this version of plugindex",
            Self::Refused(reason) => reason,
        }
    }
}

/// Writes the script's file, and looks for it again. With `wants_lease`, that also asks for the lease.
fn install(
    script: Script,
    context: &Context,
    channel: Channel,
    wants_lease: bool,
) -> Result<ScriptLookup, Error> {
    if channel == Channel::Disk {
        let file = context.plugin_dir.join(&script.path);
        let written = files::create_folder_for(&file)
            .and_then(|()| files::write(&file, Script::text().as_bytes()));
        return match written {
            Ok(()) => script.greet(wants_lease),
            // A directory that we may only read can still have its triggers changed.
            Err(error) => Ok(ScriptLookup::Refused(error.to_string())),
        };
    }
    script.database.upload(&script.path, Script::text())?;
    match script.greet(wants_lease)? {
        // Another deploy may be uploading it at this moment too.
        ScriptLookup::Missing(script) | ScriptLookup::Outdated(script) => {
            context.client.config().cancellation.sleep(POLL_INTERVAL)?;
            script.greet(wants_lease)
        }
        lookup => Ok(lookup),
    }
}

/// Turns the last lookup into the script or its absence. Fails if the server does not see a file on the local disk.
fn outcome_of(lookup: ScriptLookup, channel: Channel) -> Result<Result<Script, NoScript>, Error> {
    match lookup {
        ScriptLookup::Found(script) => Ok(Ok(*script)),
        ScriptLookup::Refused(reason) => Ok(Err(NoScript::Refused(reason))),
        ScriptLookup::Busy => Err(TriggerError::Busy.into()),
        ScriptLookup::Missing(script) | ScriptLookup::Outdated(script) => match channel {
            Channel::Disk => {
                let reason =
                    format!("it has {}, and does not find {SCRIPT_PATH} there", script.root);
                Err(TriggerError::OtherDirectory { reason }.into())
            }
            Channel::Api => Ok(Err(NoScript::Refused(
                "it does not run the script that was uploaded".to_owned(),
            ))),
        },
    }
}

/// Starts the thread that keeps renewing the lease.
///
/// If no thread can be started, each task still renews it. It is then lost only if another deploy comes between two.
fn start_heartbeat(script: &Script) -> Option<(Sender<()>, JoinHandle<()>)> {
    let (stop, stopped) = mpsc::channel();
    let script = script.uncancellable();
    let thread = std::thread::Builder::new().spawn(move || {
        while stopped.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout) {
            script.run_task_and_forget("renew", &json!({ "deploy": script.caller }));
        }
    });
    Some((stop, thread.ok()?))
}
