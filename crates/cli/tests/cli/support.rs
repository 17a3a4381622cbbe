//! Runs the built program in a folder of its own, and reads what it prints.

#[cfg(feature = "server")]
mod serving;

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Command, Output, Stdio};

pub(crate) use plugindex_testing::{
    Daemon, Reply, Request, SOURCE, Server, eventually, free_port, has_tools, succeed, utf16,
};
use plugindex_testing::{Folder, Plugin};
use serde_json::Value;

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_plugindex");

/// A folder to run the program in, with a cache and an environment of its own. The plugin directory is `db`.
pub(crate) struct Sandbox {
    folder: Folder,
    pub(crate) env: BTreeMap<&'static str, String>,
}

impl std::ops::Deref for Sandbox {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        let folder = Folder::default();
        let env =
            [("PLUGINDEX_CACHE_DIR", "cache"), ("INFLUXDB3_PLUGIN_DIR", "db"), ("TMPDIR", "tmp")];
        std::fs::create_dir(folder.path("tmp")).unwrap();
        let env = env.map(|(name, path)| (name, folder.path(path).display().to_string())).into();
        // A request for an example's host, or for InfluxData's, gets no further than loopback.
        Self { env, folder }
            .with_env("HTTPS_PROXY", "http://127.0.0.1:1")
            .with_env("NO_PROXY", "127.0.0.1")
    }

    /// Runs `publish` on a plugin, with these further arguments. It must succeed.
    #[track_caller]
    pub(crate) fn publish_with(&self, plugin: Plugin<'_>, arguments: &str) {
        self.ok(&format!("publish src/{} {arguments}", plugin.name));
    }

    pub(crate) fn with_env(mut self, name: &'static str, value: &str) -> Self {
        self.env.insert(name, value.to_owned());
        self
    }

    pub(crate) fn with_envs<'v>(
        mut self,
        variables: impl IntoIterator<Item = (&'static str, &'v str)>,
    ) -> Self {
        self.env.extend(variables.into_iter().map(|(name, value)| (name, value.to_owned())));
        self
    }

    /// Returns a command for any program, to run in this folder with only this sandbox's variables.
    pub(crate) fn program(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .current_dir(self.root())
            .env_clear()
            .envs(&self.env)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    /// Returns a command for `plugindex`. The arguments are split at spaces.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(arguments.split(' '));
        command
    }

    /// Runs `plugindex` to its end, whether it succeeds or fails.
    pub(crate) fn run(&self, arguments: &str) -> Ran {
        self.command(arguments).output().unwrap().into()
    }

    /// Runs several commands in parallel, and returns their outcomes in the same order.
    pub(crate) fn run_at_once(&self, commands: impl IntoIterator<Item = String>) -> Vec<Ran> {
        let children: Vec<_> = commands
            .into_iter()
            .map(|arguments| self.command(&arguments).spawn().unwrap())
            .collect();
        children.into_iter().map(|child| child.wait_with_output().unwrap().into()).collect()
    }

    /// Runs a command that must succeed, and returns the `result` of its JSON.
    #[track_caller]
    pub(crate) fn ok(&self, arguments: &str) -> Value {
        self.run(arguments).result()
    }

    /// Runs a command that must fail with this code, and returns the `error` of its JSON.
    #[track_caller]
    pub(crate) fn fails(&self, arguments: &str, code: &str) -> Value {
        self.run(arguments).error(code)
    }

    /// Runs a command with `--output human`. Returns standard error and then output, with `[DIR]` for this folder.
    pub(crate) fn human(&self, arguments: &str) -> String {
        let ran = self.run(&format!("{arguments} --output human"));
        (ran.stderr + &ran.stdout).replace(&*self.root().to_string_lossy(), "[DIR]")
    }

    /// Returns the installed plugins as `name@version`, separated by spaces.
    #[track_caller]
    pub(crate) fn installed(&self) -> String {
        let plugins = self.ok("list")["plugins"].as_array().unwrap().clone();
        plugins
            .iter()
            .map(|plugin| format!("{}@{}", text(&plugin["name"]), text(&plugin["version"])))
            .collect::<Vec<_>>()
            .join(" ")
    }
}

/// The exit code and the output of a finished command.
#[derive(Debug)]
pub(crate) struct Ran {
    /// `None` if a signal ended it.
    pub(crate) exit: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let [stdout, stderr] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self { exit: output.status.code(), stdout, stderr }
    }
}

impl Ran {
    /// Parses standard output, which must be one line of JSON.
    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        assert_eq!(self.stdout.lines().count(), 1, "{self:?}");
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// Returns the `result` of the JSON. Panics unless the command succeeded.
    #[track_caller]
    pub(crate) fn result(&self) -> Value {
        assert_eq!(self.exit, Some(0), "{self:?}");
        self.json()["result"].take()
    }

    /// Returns the `error` of the JSON. Panics unless it has this code, and the exit code that goes with it.
    #[track_caller]
    pub(crate) fn error(&self, code: &str) -> Value {
        let exit = if code.starts_with("usage::") { 2 } else { 1 };
        assert_eq!(
            (self.exit, &self.json()["error"]["code"]),
            (Some(exit), &code.into()),
            "{self:?}"
        );
        self.json()["error"].take()
    }

    /// Returns the codes of the warnings. Panics unless the command succeeded.
    #[track_caller]
    pub(crate) fn warnings(&self) -> Vec<String> {
        self.result();
        codes(&self.json()["warnings"])
    }
}

/// Returns the codes in a JSON array of diagnostics. Any other value has none.
pub(crate) fn codes(diagnostics: &Value) -> Vec<String> {
    let Some(diagnostics) = diagnostics.as_array() else { return Vec::new() };
    diagnostics.iter().map(|diagnostic| text(&diagnostic["code"]).to_owned()).collect()
}

/// Returns a JSON string's text. Panics for any other value.
#[track_caller]
pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string"))
}
