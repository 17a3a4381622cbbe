//! Our hands and eyes inside the server: one fixed script, run through the route that tries out a plugin.

use std::sync::LazyLock;
use std::time::Duration;

use plugindex_database::{Database, Error as DatabaseError, PluginDirectory};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::hashing::hash_bytes;
use crate::python::{INVENTORY_SOURCE, Inventory, LOADER_SOURCE};
use crate::{Context, Error, TriggerError};

pub(super) const SCRIPT_PATH: &str = ".plugindex/deploy.py";

/// The script's modules. Each may import those before it.
const MODULES: [(&str, &str); 11] = [
    ("memory", include_str!("../../python/memory.py")),
    ("inventory", INVENTORY_SOURCE),
    ("imported", include_str!("../../python/imported.py")),
    ("load", LOADER_SOURCE),
    ("threads", include_str!("../../python/threads.py")),
    ("turn", include_str!("../../python/turn.py")),
    ("reloading", include_str!("../../python/reloading.py")),
    ("survey", include_str!("../../python/survey.py")),
    ("work", include_str!("../../python/work.py")),
    ("swapping", include_str!("../../python/swapping.py")),
    ("tasks", include_str!("../../python/tasks.py")),
];

/// The hash of the script's modules, and the one file that has them all.
static SCRIPT: LazyLock<(String, String)> = LazyLock::new(|| {
    let mut body = "SOURCES = {\n".to_owned();
    for (name, source) in MODULES {
        body += &format!("\"{name}\": r'''{source}''',\n");
    }
    body += concat!("}\n\n", include_str!("../../python/start.py"));
    let version = hash_bytes(&body).to_hex();
    // The search for runs in progress passes over any thread whose script has the first name.
    let text = format!("IS_PLUGINDEX = True\nVERSION = \"{version}\"\n{body}");
    (version, text)
});

/// Another deploy may be uploading the script, which empties the file for a moment.
const ATTEMPTS_ON_TORN_FILE: usize = 3;
const PAUSE: Duration = Duration::from_millis(100);

/// The script on one server.
#[derive(Debug, Clone)]
pub(super) struct Script {
    pub(super) database: Database,
    /// The plugin directory, as the server spells it.
    pub(super) root: String,
    /// Whether the server can start a process of its own Python.
    pub(super) has_interpreter: bool,
}

/// What came of looking for the script on a server.
pub(super) enum Search {
    /// It is there, and says whether the deploy that asked now has the turn.
    Found(Box<Script>, bool),
    /// The server runs no script, for this reason.
    Refused(String),
    /// The server lacks this release's script, in the directory that it names.
    Missing(String),
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Answer<T> {
    Result(T),
    Error(String),
    TurnLost,
}

#[derive(Deserialize)]
struct Hello {
    version: Option<String>,
    has_turn: bool,
    has_interpreter: bool,
}

impl Script {
    pub(super) fn text() -> &'static str {
        &SCRIPT.1
    }

    /// Looks for the script on the server, and writes nothing. A `deploy` with this id also asks for the turn.
    pub(super) fn find(
        database: &Database,
        context: &Context,
        deploy: Option<&str>,
    ) -> Result<Search, Error> {
        // A proxy's passing refusal must not cost a deploy all its checks.
        let found = match database.plugin_directory()? {
            PluginDirectory::Hidden(_) => database.plugin_directory()?,
            found => found,
        };
        let root = match found {
            PluginDirectory::At(path) => path,
            PluginDirectory::Absent(reason) => {
                return Err(TriggerError::OtherDirectory { reason }.into());
            }
            PluginDirectory::Hidden(reason) => return Ok(Search::Refused(reason)),
            _ => context.plugin_dir.display().to_string(),
        };
        Self::find_in(database, root, deploy)
    }

    /// The same, once the server's plugin directory is known.
    pub(super) fn find_in(
        database: &Database,
        root: String,
        deploy: Option<&str>,
    ) -> Result<Search, Error> {
        let script = Self { database: database.clone(), root, has_interpreter: false };
        let input = json!({ "deploy": deploy });
        match database.retrying(|| script.call::<Hello>("hello", &input)) {
            Ok(Answer::Result(hello)) if hello.version.as_ref() == Some(&SCRIPT.0) => {
                let script = Self { has_interpreter: hello.has_interpreter, ..script };
                Ok(Search::Found(script.into(), hello.has_turn))
            }
            Ok(_) | Err(DatabaseError::Script { .. } | DatabaseError::Unreadable { .. }) => {
                Ok(Search::Missing(script.root))
            }
            Err(DatabaseError::Refused {
                refusal: plugindex_database::Refusal::MissingFile(_),
                ..
            }) => Ok(Search::Missing(script.root)),
            Err(error) => Err(error.into()),
        }
    }

    /// The same script, for undoing: it cannot be cancelled, and tries each request several times.
    pub(super) fn uncancellable(&self) -> Self {
        Self { database: self.database.uncancellable(), ..self.clone() }
    }

    pub(super) fn inventory(&self) -> Result<Inventory, Error> {
        self.ask("inventory", &json!({}))
    }

    /// Runs one of the script's tasks. All of them are safe to repeat.
    pub(super) fn ask<T: DeserializeOwned>(&self, task: &str, input: &Value) -> Result<T, Error> {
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
            Answer::TurnLost => Err(TriggerError::TurnLost.into()),
            Answer::Error(reason) => {
                Err(TriggerError::ScriptFailed { reason: self.database.mask(&reason) }.into())
            }
        }
    }

    /// Runs a task once, whatever comes of it.
    pub(super) fn tell(&self, task: &str, input: &Value) {
        let _ = self.call::<Value>(task, input);
    }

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

impl Search {
    pub(super) fn script(&self) -> Option<&Script> {
        if let Self::Found(script, _) = self { Some(script) } else { None }
    }
}
