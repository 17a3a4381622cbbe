//! The script: one fixed Python file that the server runs for us, through its route for trying out a plugin.
//!
//! It does what the API cannot, such as hashing and swapping files, loading plugins, and keeping the lease. Its source
//! is in `installer/python`, and `tasks.py` lists its tasks. Its protocol calls the lease the "turn".

use std::sync::LazyLock;
use std::time::Duration;

use plugindex_database::{Database, Error as DatabaseError, PluginDirectory};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::hashing::hash_bytes;
use crate::python::{INVENTORY_SOURCE, Inventory, LOADER_SOURCE};
use crate::{Context, Error, TriggerError};

/// The script's path, relative to the plugin directory.
pub(super) const SCRIPT_PATH: &str = ".plugindex/deploy.py";

/// The script's modules. Each may import those before it.
const MODULES: [(&str, &str); 11] = [
    ("memory", include_str!("../../python/memory.py")),
    ("inventory", INVENTORY_SOURCE),
    ("imported", include_str!("../../python/imported.py")),
    ("load", LOADER_SOURCE),
    ("threads", include_str!("../../python/threads.py")),
    ("lease", include_str!("../../python/lease.py")),
    ("reloading", include_str!("../../python/reloading.py")),
    ("survey", include_str!("../../python/survey.py")),
    ("work", include_str!("../../python/work.py")),
    ("swapping", include_str!("../../python/swapping.py")),
    ("tasks", include_str!("../../python/tasks.py")),
];

/// The script as this release ships it.
struct Source {
    /// The hash of its modules.
    version: String,
    /// The one file that has all the modules, each in a raw string.
    text: String,
}

static SCRIPT: LazyLock<Source> = LazyLock::new(|| {
    let mut body = "SOURCES = {\n".to_owned();
    for (name, source) in MODULES {
        body += &format!("\"{name}\": r'''{source}''',\n");
    }
    body += concat!("}\n\n", include_str!("../../python/start.py"));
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
}

/// The result of looking for the script on a server.
pub(super) enum ScriptLookup {
    /// The server has this release's script. `has_lease` says whether the deploy that asked now holds the lease.
    Found { script: Box<Script>, has_lease: bool },
    /// The server runs no script, for this reason.
    Refused(String),
    /// The server lacks this release's script. This is its plugin directory, as the server spells it.
    Missing(String),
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

    /// Looks for the script on the server, and writes nothing. With a `deploy` id, it also tries to take the lease.
    ///
    /// Fails if the server has no plugin directory.
    pub(super) fn find(
        database: &Database,
        context: &Context,
        deploy: Option<&str>,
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
        Self::find_in(database, root, deploy)
    }

    /// Like [`find`](Self::find), once the server's plugin directory is known to be `root`.
    pub(super) fn find_in(
        database: &Database,
        root: String,
        deploy: Option<&str>,
    ) -> Result<ScriptLookup, Error> {
        let script = Self { database: database.clone(), root, has_interpreter: false };
        let input = json!({ "deploy": deploy });
        match database.retrying(|| script.call::<Hello>("hello", &input)) {
            Ok(Answer::Result(hello)) if hello.version.as_ref() == Some(&SCRIPT.version) => {
                let script = Self { has_interpreter: hello.has_interpreter, ..script };
                Ok(ScriptLookup::Found { script: script.into(), has_lease: hello.has_lease })
            }
            Ok(_) | Err(DatabaseError::Script { .. } | DatabaseError::Unreadable { .. }) => {
                Ok(ScriptLookup::Missing(script.root))
            }
            Err(DatabaseError::Refused {
                refusal: plugindex_database::Refusal::MissingFile(_),
                ..
            }) => Ok(ScriptLookup::Missing(script.root)),
            Err(error) => Err(error.into()),
        }
    }

    /// Returns a copy for undoing: its requests cannot be cancelled, and are retried several times.
    pub(super) fn uncancellable(&self) -> Self {
        Self { database: self.database.uncancellable(), ..self.clone() }
    }

    /// Lists the Python packages of the server's own interpreter.
    pub(super) fn inventory(&self) -> Result<Inventory, Error> {
        self.run_task("inventory", &json!({}))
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
        let lines = self.database.run_script(SCRIPT_PATH, &arguments)?;
        let answer = lines.iter().rev().find_map(|line| serde_json::from_str(line).ok());
        answer.ok_or_else(|| DatabaseError::unreadable(&format!("run {SCRIPT_PATH}")))
    }
}

impl ScriptLookup {
    /// The script, if it was found.
    pub(super) fn script(&self) -> Option<&Script> {
        if let Self::Found { script, .. } = self { Some(script) } else { None }
    }
}
