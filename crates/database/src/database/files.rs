//! The routes that write files, run them, and install packages.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::{Database, INTERNAL_DATABASE, parse};
use crate::{Error, Refusal};

/// The time-out for installing packages. The server sends nothing while pip runs.
const TIME_FOR_PIP: Duration = Duration::from_secs(30 * 60);

/// A file that does not exist. A server reveals its plugin directory only in its refusal to run such a file.
///
/// The file is in no folder, because from 3.6 to 3.8.1 a missing folder is refused without the path.
const ABSENT_FILE: &str = ".plugindex-where-is-the-plugin-directory";

/// What a server reveals of its plugin directory.
#[derive(Debug)]
#[non_exhaustive]
pub enum PluginDirectory {
    /// It is at this path on the server's machine.
    At(String),
    /// The server has one, and is too old to say where.
    Unnamed,
    /// The server has no plugin directory. This is the text of its refusal.
    Absent(String),
    /// The server does not [run scripts](Database::run_script), for this reason.
    Hidden(String),
}

/// The answer of the route that tries out a plugin.
#[derive(Deserialize)]
struct PluginTestAnswer {
    log_lines: Vec<String>,
    errors: Vec<String>,
}

impl Database {
    /// Finds out where the server keeps its plugins, by asking it to run a file that does not exist.
    pub fn plugin_directory(&self) -> Result<PluginDirectory, Error> {
        if let Some(path) = self.plugin_directory.get() {
            return Ok(PluginDirectory::At(path.clone()));
        }
        let Err(error) = self.retrying(|| self.run_script(ABSENT_FILE, &[])) else {
            return Ok(PluginDirectory::Hidden("it runs no script".to_owned()));
        };
        Ok(match &error {
            _ if error.is_unclear() => return Err(error),
            // A refusal of the route itself is in the 400s.
            Error::Refused { refusal: Refusal::Other, status: 500.., .. } => return Err(error),
            Error::Refused { refusal: Refusal::MissingFile(Some(path)), .. } => {
                let path = path.expose().trim_end_matches(ABSENT_FILE).to_owned();
                PluginDirectory::At(self.plugin_directory.get_or_init(|| path).clone())
            }
            Error::Refused { refusal: Refusal::MissingFile(None), .. } => PluginDirectory::Unnamed,
            Error::Refused { refusal: Refusal::NoPluginDirectory, reason, .. } => {
                PluginDirectory::Absent(reason.clone())
            }
            Error::Refused { .. }
            | Error::NotAProcessNode { .. }
            | Error::Script { .. }
            | Error::Unreadable { .. } => {
                PluginDirectory::Hidden(error.to_string().replace(ABSENT_FILE, "a script"))
            }
            _ => return Err(error),
        })
    }

    /// Writes one text file into the server's plugin directory, in place. It needs InfluxDB 3.6.
    pub fn upload(&self, path: &str, content: &str) -> Result<(), Error> {
        let body = json!({ "plugin_name": path, "content": content });
        self.retrying(|| self.post(&format!("store {path}"), "plugins/files", &body).map(drop))
    }

    /// Calls `process_scheduled_call` in a file of the server's plugin directory, once, and returns what it logged.
    ///
    /// The server stores none of its writes. The lines are not [masked](Self::mask).
    pub fn run_script(&self, path: &str, arguments: &[(&str, &str)]) -> Result<Vec<String>, Error> {
        self.run_script_in(INTERNAL_DATABASE, path, arguments)
    }

    /// Like [`run_script`](Self::run_script), with the script's queries going to this database.
    pub fn run_script_in(
        &self,
        database: &str,
        path: &str,
        arguments: &[(&str, &str)],
    ) -> Result<Vec<String>, Error> {
        let arguments: std::collections::BTreeMap<_, _> = arguments.iter().copied().collect();
        let body = json!({ "filename": path, "database": database, "input_arguments": arguments });
        let task = format!("run {path}");
        let PluginTestAnswer { log_lines, errors } =
            parse(&task, &self.post(&task, "plugin_test/schedule", &body)?)?;
        if !errors.is_empty() {
            return Err(Error::Script { reason: self.mask(&errors.join("; ")) });
        }
        Ok(log_lines
            .iter()
            .filter_map(|line| line.strip_prefix("INFO: "))
            .map(str::to_owned)
            .collect())
    }

    /// Has the server's pip install a requirements file on its disk. It does not say whether pip failed.
    pub fn install_requirements(&self, path: &str) -> Result<(), Error> {
        self.pip("install_requirements", &json!({ "requirements_location": path }))
    }

    /// Has the server's pip install these requirements. It does not say whether pip failed.
    pub fn install_packages(&self, requirements: &[String]) -> Result<(), Error> {
        self.pip("install_packages", &json!({ "packages": requirements }))
    }

    /// Whether the server allows installing packages. It finds out by asking to install an empty list.
    pub fn installs_packages(&self) -> Result<bool, Error> {
        match self.retrying(|| self.install_packages(&[])) {
            Err(Error::Refused { status: 403, .. }) => Ok(false),
            Err(error) if error.is_unclear() => Err(error),
            Ok(()) | Err(Error::Refused { .. }) => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// Posts to one of the routes that run the server's pip, with a long time-out.
    fn pip(&self, route: &str, body: &serde_json::Value) -> Result<(), Error> {
        let route = format!("configure/plugin_environment/{route}");
        self.with_timeout_at_least(TIME_FOR_PIP).post("install packages", &route, body).map(drop)
    }
}
