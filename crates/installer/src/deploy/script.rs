//! The script: one fixed Python file that the server runs for us, through its route for trying out a plugin.
//!
//! It does what the API cannot, such as hashing and swapping files, loading plugins, and keeping the lease. Its source
//! is in `installer/python`, and `tasks.py` lists its tasks. Its protocol calls the lease the "turn".

use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use plugindex_database::{Database, Error as DatabaseError, PluginDirectory};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::hashing::hash_bytes;
use crate::python::{INVENTORY_SOURCE, Inventory, LOADER_SOURCE};
use crate::{Context, Error, TriggerError};

/// The script's path, relative to the plugin directory.
pub(super) const SCRIPT_PATH: &str = ".plugindex/deploy.py";

/// How often the lease is renewed. It expires on the server after five seconds.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(1);

/// The script's modules. Each may import those before it.
const MODULES: [(&str, &str); 19] = [
    ("memory", include_str!("../../python/memory.py")),
    ("paths", include_str!("../../python/paths.py")),
    ("files", include_str!("../../python/files.py")),
    ("inventory", INVENTORY_SOURCE),
    ("imported", include_str!("../../python/imported.py")),
    ("load", LOADER_SOURCE),
    ("threads", include_str!("../../python/threads.py")),
    ("own_threads", include_str!("../../python/own_threads.py")),
    ("lease", include_str!("../../python/lease.py")),
    ("reloading", include_str!("../../python/reloading.py")),
    ("survey", include_str!("../../python/survey.py")),
    ("shadow", include_str!("../../python/shadow.py")),
    ("path_files", include_str!("../../python/path_files.py")),
    ("repository", include_str!("../../python/repository.py")),
    ("work", include_str!("../../python/work.py")),
    ("running", include_str!("../../python/running.py")),
    ("receiving", include_str!("../../python/receiving.py")),
    ("swapping", include_str!("../../python/swapping.py")),
    ("tasks", include_str!("../../python/tasks.py")),
];

/// The modules that only the process of a run needs: the package for plugins' tests, and the program that uses it.
const PROGRAMS: [(&str, &str); 9] = [
    ("plugindex._types", include_str!("../../package/plugindex/_types.py")),
    ("plugindex._line_builder", include_str!("../../package/plugindex/_line_builder.py")),
    ("plugindex", include_str!("../../package/plugindex/__init__.py")),
    ("plugindex._line_protocol", include_str!("../../package/plugindex/_line_protocol.py")),
    ("plugindex._cache", include_str!("../../package/plugindex/_cache.py")),
    ("plugindex._database", include_str!("../../package/plugindex/_database.py")),
    ("plugindex._responses", include_str!("../../package/plugindex/_responses.py")),
    ("plugindex._plugin", include_str!("../../package/plugindex/_plugin.py")),
    ("calling", include_str!("../../python/calling.py")),
];

/// The script as this release ships it.
struct Source {
    /// The hash of its modules.
    version: String,
    /// The one file that has all the modules, each in a raw string.
    text: String,
}

static SCRIPT: LazyLock<Source> = LazyLock::new(|| {
    let mut body = String::new();
    for (variable, modules) in [("SOURCES", &MODULES[..]), ("PROGRAMS", &PROGRAMS)] {
        body += &format!("{variable} = {{\n");
        for (name, source) in modules {
            body += &format!("\"{name}\": r'''{source}''',\n");
        }
        body += "}\n\n";
    }
    body += include_str!("../../python/start.py");
    let version = hash_bytes(&body).to_hex();
    // `threads.py` looks for IS_PLUGINDEX, so that it does not take the script's own thread for a plugin's run.
    let text = format!("IS_PLUGINDEX = True\nVERSION = \"{version}\"\n{body}");
    Source { version, text }
});

/// How often a task is tried if the script fails to run. Another deploy's upload of it empties the file for a moment.
const ATTEMPTS_ON_TORN_FILE: usize = 3;
const PAUSE: Duration = Duration::from_millis(100);

/// A handle for running the script's tasks on one server.
#[derive(Debug, Clone)]
pub(super) struct Script {
    pub(super) database: Database,
    /// The plugin directory, as the server spells it.
    pub(super) root: String,
    /// Whether the server can start a process of its own Python.
    pub(super) has_interpreter: bool,
    /// The file that is run, relative to the plugin directory.
    pub(super) path: String,
    /// The random id of the deploy or the reader that runs it.
    pub(super) caller: String,
    /// The database that the script's own queries go to, if it makes any.
    pub(super) queried_database: Option<String>,
    /// When [`renew_lease`](Self::renew_lease) last asked. The wall clock goes on while a laptop sleeps.
    lease_checked_at: Arc<Mutex<SystemTime>>,
}

/// The result of looking for the script on a server.
pub(super) enum ScriptLookup {
    /// The server has this release's script, and has given us the lease if we asked.
    Found(Box<Script>),
    /// Another deploy holds the lease that we asked for.
    Busy,
    /// The server runs no script, for this reason.
    Refused(String),
    /// The server has no script. This one can be run once its file is written.
    Missing(Box<Script>),
    /// The same, where it has another release's.
    Outdated(Box<Script>),
}

/// What the script logs as the outcome of a task.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Answer<T> {
    Result(T),
    Error(String),
    /// The task needs the lease, and another deploy has taken that.
    #[serde(rename = "turn_lost")]
    LeaseLost,
}

/// The result of the task `hello`.
#[derive(Deserialize)]
struct Hello {
    /// The script's version, or `None` if the script does not find itself in the directory that it was given.
    version: Option<String>,
    #[serde(rename = "has_turn")]
    has_lease: bool,
    has_interpreter: bool,
}

impl Script {
    /// The content of the script's file.
    pub(super) fn text() -> &'static str {
        &SCRIPT.text
    }

    /// Looks for the script on the server, and writes nothing. With `wants_lease`, it tries to take that for `caller`.
    ///
    /// Fails if the server has no plugin directory.
    pub(super) fn find(
        database: &Database,
        context: &Context,
        caller: &str,
        wants_lease: bool,
    ) -> Result<ScriptLookup, Error> {
        // Ask twice, so that a proxy's one-off refusal does not cost a deploy all its checks.
        let found = match database.plugin_directory()? {
            PluginDirectory::Hidden(_) => database.plugin_directory()?,
            found => found,
        };
        let root = match found {
            PluginDirectory::At(path) => path,
            PluginDirectory::Absent(reason) => {
                return Err(TriggerError::OtherDirectory { reason }.into());
            }
            PluginDirectory::Hidden(reason) => return Ok(ScriptLookup::Refused(reason)),
            _ => context.plugin_dir.display().to_string(),
        };
        let script = Self {
            database: database.clone(),
            root,
            has_interpreter: false,
            path: SCRIPT_PATH.to_owned(),
            caller: caller.to_owned(),
            queried_database: None,
            lease_checked_at: Arc::new(Mutex::new(SystemTime::UNIX_EPOCH)),
        };
        script.greet(wants_lease)
    }

    /// Like [`find`](Self::find), for this script's own file.
    pub(super) fn greet(self, wants_lease: bool) -> Result<ScriptLookup, Error> {
        let mut input = json!({ "deploy": wants_lease.then_some(&self.caller) });
        if self.path != SCRIPT_PATH {
            input["script"] = json!(self.path);
        }
        match self.database.retrying(|| self.call::<Hello>("hello", &input)) {
            Ok(Answer::Result(Hello { version: Some(_), has_lease: false, .. })) if wants_lease => {
                Ok(ScriptLookup::Busy)
            }
            Ok(Answer::Result(hello)) if hello.version.as_ref() == Some(&SCRIPT.version) => Ok(
                ScriptLookup::Found(Self { has_interpreter: hello.has_interpreter, ..self }.into()),
            ),
            Ok(_) | Err(DatabaseError::Script { .. } | DatabaseError::Unreadable { .. }) => {
                Ok(ScriptLookup::Outdated(self.into()))
            }
            Err(DatabaseError::Refused {
                refusal: plugindex_database::Refusal::MissingFile(_),
                ..
            }) => Ok(ScriptLookup::Missing(self.into())),
            Err(error) => Err(error.into()),
        }
    }

    /// Returns the same script in a file of the caller's own, beside any other release's.
    pub(super) fn under_own_name(self) -> Self {
        Self { path: format!(".plugindex/visit-{}.py", self.caller), ..self }
    }

    /// The caller's inbox, relative to the plugin directory.
    pub(super) fn inbox(&self) -> String {
        inbox_of(&self.caller)
    }

    /// Returns a copy whose tasks can query this database.
    pub(super) fn for_queries(&self, database: Option<&String>) -> Self {
        Self { queried_database: database.cloned(), ..self.clone() }
    }

    /// Returns a copy for undoing: its requests cannot be cancelled, and are retried several times.
    pub(super) fn uncancellable(&self) -> Self {
        Self { database: self.database.uncancellable(), ..self.clone() }
    }

    /// Lists the Python packages of the server's own interpreter.
    pub(super) fn packages(&self) -> Result<Inventory, Error> {
        self.run_task("inventory", &json!({}))
    }

    /// Renews the lease, unless this has just done so. Fails if another deploy has taken it, or if that is unknown.
    pub(super) fn renew_lease(&self) -> Result<(), Error> {
        let mut checked_at = self.lease_checked_at.lock().unwrap_or_else(PoisonError::into_inner);
        if checked_at.elapsed().is_ok_and(|age| age < HEARTBEAT) {
            return Ok(());
        }
        let now = SystemTime::now();
        self.run_leased_task::<()>("renew", json!({}))?;
        *checked_at = now;
        Ok(())
    }

    /// Runs a task that needs the lease. Fails if another deploy has taken that.
    pub(super) fn run_leased_task<T: DeserializeOwned>(
        &self,
        task: &str,
        mut input: Value,
    ) -> Result<T, Error> {
        input["deploy"] = json!(self.caller);
        self.run_task(task, &input)
    }

    /// Runs one of the script's tasks, with retries, and returns its result. Every task is safe to repeat.
    pub(super) fn run_task<T: DeserializeOwned>(
        &self,
        task: &str,
        input: &Value,
    ) -> Result<T, Error> {
        let call = || self.database.retrying(|| self.call(task, input));
        let mut answer = call();
        for _ in 1..ATTEMPTS_ON_TORN_FILE {
            if matches!(answer, Err(DatabaseError::Script { .. })) {
                std::thread::sleep(PAUSE);
                answer = call();
            }
        }
        match answer? {
            Answer::Result(result) => Ok(result),
            Answer::LeaseLost => Err(TriggerError::LeaseLost.into()),
            Answer::Error(reason) => {
                Err(TriggerError::ScriptFailed { reason: self.database.mask(&reason) }.into())
            }
        }
    }

    /// Runs a task once, and ignores its result and any error.
    pub(super) fn run_task_and_forget(&self, task: &str, input: &Value) {
        let _ = self.call::<Value>(task, input);
    }

    /// Sends one request to run a task, and parses the last line that the script logged as an answer.
    fn call<T: DeserializeOwned>(
        &self,
        task: &str,
        input: &Value,
    ) -> Result<Answer<T>, DatabaseError> {
        let arguments = [("task", task), ("root", &self.root), ("input", &input.to_string())];
        let lines = match &self.queried_database {
            Some(name) => self.database.run_script_in(name, &self.path, &arguments)?,
            None => self.database.run_script(&self.path, &arguments)?,
        };
        let answer = lines.iter().rev().find_map(|line| serde_json::from_str(line).ok());
        answer.ok_or_else(|| DatabaseError::unreadable(&format!("run {}", self.path)))
    }
}

/// Returns the inbox of the deploy with this id: its temporary folder for what it sends.
pub(super) fn inbox_of(deploy: &str) -> String {
    format!(".plugindex/work/{deploy}")
}
