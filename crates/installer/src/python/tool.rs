//! Runs pip, uv or Python, and passes their output to the observer line by line.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use pep440_rs::Version;
use plugindex_base::Diagnostic;
use plugindex_base::text::redact;
use plugindex_internal::text::without_queries;
use plugindex_transport::{Client, Event};

use crate::project::Demands;
use crate::{Error, PythonError};

/// How much of a failed tool's output is kept. The cause is at its end.
const OUTPUT_LINES: usize = 30;
/// The first version of uv that has all the flags that we give it.
const OLDEST_UV: [u64; 2] = [0, 6];
/// Our own environment variables that hold secrets. No tool or plugin gets them.
const OWN_SECRETS: [&str; 2] = ["INFLUXDB3_AUTH_TOKEN", "PLUGINDEX_SIGN_KEY"];
/// A proxy URL with an unknown scheme, so that pip's requests fail before any connection is made.
const NO_NETWORK: &str = "network-is-off://nowhere.invalid";

/// A command for pip, uv or another Python module. Callers add their arguments to `command`.
pub(super) struct Tool<'a> {
    name: &'static str,
    pub(super) command: Command,
    /// Whether its standard output is passed on. Its standard error always is.
    pub(super) shows_stdout: bool,
    /// Whether it runs to its end in spite of a cancellation or a Ctrl-C.
    pub(super) must_finish: bool,
    client: &'a Client,
}

impl<'a> Tool<'a> {
    /// Returns the command `python -m module`.
    ///
    /// `-I` keeps the working directory off the module path, where a plugin might pass for a part of pip.
    pub(super) fn python(python: &Path, module: &'static str, client: &'a Client) -> Self {
        let mut command = Command::new(python);
        command.args(["-I", "-u", "-m", module]);
        Self { name: module, command, client, shows_stdout: true, must_finish: false }
    }

    /// Returns the command `pip install`, which is kept off the network if the client is offline.
    ///
    /// It runs in our own working directory, since a relative path in pip's settings starts there.
    pub(super) fn pip(python: &Path, client: &'a Client) -> Self {
        let mut pip = Self::python(python, "pip", client);
        pip.command.args([
            "install",
            "--no-input",
            "--disable-pip-version-check",
            "--no-warn-script-location",
        ]);
        if client.config().offline {
            // `--no-index` still follows links, and requirements that are URLs.
            pip.command.args(["--no-index", "--retries=0", "--proxy", NO_NETWORK]);
            for name in ["http_proxy", "https_proxy", "all_proxy", "no_proxy"] {
                let value = if name == "no_proxy" { "" } else { NO_NETWORK };
                pip.command.env(name, value).env(name.to_uppercase(), value);
            }
        }
        pip
    }

    /// Returns the command `uv pip ACTION`, or `None` if uv is missing or too old.
    ///
    /// It gets the indexes that pip is configured with, which uv would not read itself.
    pub(super) fn uv(action: &str, python: Option<&Path>, client: &'a Client) -> Option<Self> {
        if !has_usable_uv(client) {
            return None;
        }
        let mut command = Command::new("uv");
        command.args(["pip", action, "--no-python-downloads", "--color=never"]);
        if client.config().offline {
            command.arg("--offline");
        }
        if let Some(python) = python {
            command.arg("--python").arg(python);
        }
        // With links into uv's cache, changing the owner of the environment's files would change the cache's too.
        command.env("UV_LINK_MODE", "copy");
        PipSettings::read(python.unwrap_or(Path::new("python3"))).pass_to_uv(&mut command);
        Some(Self { name: "uv", command, client, shows_stdout: true, must_finish: false })
    }

    /// `uv`, or the name of the Python module, such as `pip`.
    pub(super) fn name(&self) -> &'static str {
        self.name
    }

    /// Keeps these environment variables from the tool, as [`withhold_secrets`] does.
    pub(super) fn withhold(&mut self, variables: &[String]) {
        withhold_secrets(&mut self.command, variables);
    }

    /// Runs the tool to its end, passes each line of output to the observer, and returns all lines, without secrets.
    ///
    /// Fails if the tool does, with the end of its output. Cancelling kills it, unless it `must_finish`.
    pub(super) fn run(self) -> Result<Vec<String>, Error> {
        let Self { name, mut command, shows_stdout, must_finish, client } = self;
        // A terminal sends Ctrl-C to the whole process group.
        #[cfg(unix)]
        if must_finish {
            std::os::unix::process::CommandExt::process_group(&mut command, 0);
        }
        withhold_secrets(&mut command, &[]);
        let (reader, writer) = std::io::pipe()?;
        let program = command.get_program().to_string_lossy().into_owned();
        let stdout = if shows_stdout { writer.try_clone()?.into() } else { Stdio::null() };
        let child = command.stdin(Stdio::null()).stdout(stdout).stderr(writer).spawn();
        let mut child = child.map_err(|error| {
            std::io::Error::new(error.kind(), format!("failed to start `{program}`: {error}"))
        })?;
        // The command holds the pipe's writing end, which would keep the reader from ever seeing the end.
        drop(command);

        let (sender, receiver) = mpsc::channel();
        std::thread::Builder::new().spawn(move || {
            BufReader::new(reader)
                .split(b'\n')
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        })?;
        let mut lines = Vec::new();
        loop {
            match receiver.recv_timeout(Duration::from_millis(100)) {
                Ok(line) if line.trim_ascii().is_empty() => {}
                Ok(line) => {
                    let line = without_secrets(String::from_utf8_lossy(&line).trim_end());
                    client.notify(Event::Output(&line));
                    lines.push(line);
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            if !must_finish && let Err(cancelled) = client.config().cancellation.check() {
                let _ = child.kill().and_then(|()| child.wait());
                return Err(cancelled.into());
            }
        }
        let status = child.wait()?;
        if status.success() {
            return Ok(lines);
        }
        Err(tool_error(name, status, &lines))
    }
}

/// Returns the error for a tool that has failed with this output. A request that [`NO_NETWORK`] stopped gets its own.
fn tool_error(tool: &'static str, status: ExitStatus, lines: &[String]) -> Error {
    if lines.iter().any(|line| line.contains("scheme network-is-off")) {
        let words =
            lines.iter().flat_map(|line| line.split(' ')).filter(|word| word.starts_with("http"));
        let url = words.rev().find(|word| word.contains("://") && !word.ends_with("://"));
        return PythonError::Offline { url: url.unwrap_or("a package").to_owned() }.into();
    }
    let output = lines[lines.len().saturating_sub(OUTPUT_LINES)..].join("\n");
    Error::PythonInstall { tool, status, output, demands: Vec::new() }
}

/// Whether `uv` runs and is new enough. It warns of one that is too old.
fn has_usable_uv(client: &Client) -> bool {
    let output = match Command::new("uv").arg("--version").output() {
        Ok(output) if output.status.success() => output,
        _ => return false,
    };
    let text = String::from_utf8_lossy(&output.stdout);
    let version = text.split_whitespace().nth(1).and_then(|word| word.parse::<Version>().ok());
    if let Some(version) = version
        && version < Version::new(OLDEST_UV)
    {
        let message = format!("uv {version} is too old, so pip is used instead");
        let hint = format!("upgrade uv to {} or later", Version::new(OLDEST_UV));
        client.warn(&Diagnostic::new("requirements::old_uv", message).with_hint(hint));
        return false;
    }
    true
}

/// Removes our own secrets and these variables from the environment of a process that runs other people's code.
///
/// Variables that configure pip, uv or a proxy stay, since the tool needs them.
pub(super) fn withhold_secrets(command: &mut Command, variables: &[String]) {
    let is_for_the_tool = |name: &&str| {
        name.starts_with("PIP_")
            || name.starts_with("UV_")
            || name.to_uppercase().ends_with("_PROXY")
    };
    for name in variables
        .iter()
        .map(String::as_str)
        .filter(|name| !is_for_the_tool(name))
        .chain(OWN_SECRETS)
    {
        command.env_remove(name);
    }
}

/// Returns the command `python -I`, with no input and without our own secrets.
///
/// Even with `-I`, an installed package may run code at Python's start.
pub(super) fn isolated_python(python: &Path) -> Command {
    let mut command = Command::new(python);
    withhold_secrets(&mut command, &[]);
    command.arg("-I").stdin(Stdio::null());
    command
}

/// Returns a line without the passwords and queries of its URLs. An index's URL may have a secret in either.
pub(crate) fn without_secrets(line: &str) -> String {
    without_queries(&redact(line))
}

/// pip's configuration, as `pip config list` prints it: lines such as `global.index-url='…'`.
struct PipSettings(String);

impl PipSettings {
    /// Asks the pip of this interpreter. If that fails, the settings are empty.
    fn read(python: &Path) -> Self {
        let output = isolated_python(python).args(["-m", "pip", "config", "list"]).output();
        Self(
            output
                .map(|output| String::from_utf8_lossy(&output.stdout).into_owned())
                .unwrap_or_default(),
        )
    }

    /// Gives uv the same indexes, links, hosts, constraints and certificates, where it has no variables of its own set.
    fn pass_to_uv(&self, uv: &mut Command) {
        let is_unset = |names: &[&str]| names.iter().all(|name| std::env::var_os(name).is_none());
        if let Some(index) = self.get("index-url")
            && is_unset(&["UV_DEFAULT_INDEX", "UV_INDEX_URL"])
        {
            uv.env("UV_DEFAULT_INDEX", index);
        }
        if let Some(indexes) = self.list("extra-index-url")
            && is_unset(&["UV_INDEX", "UV_EXTRA_INDEX_URL"])
        {
            uv.env("UV_INDEX", indexes.join(" ")).arg("--index-strategy=unsafe-best-match");
        }
        if let Some(mut links) = self.list("find-links")
            && is_unset(&["UV_FIND_LINKS"])
        {
            // pip skips a folder that does not exist, and uv would fail.
            links.retain(|link| link.contains("://") || Path::new(link).exists());
            if !links.is_empty() {
                uv.env("UV_FIND_LINKS", links.join(","));
            }
        }
        for host in self.list("trusted-host").unwrap_or_default() {
            uv.arg(format!("--allow-insecure-host={host}"));
        }
        for file in self.list("constraint").unwrap_or_default() {
            uv.arg("--constraints").arg(file);
        }
        if let Some(certificates) = self.get("cert")
            && is_unset(&["SSL_CERT_FILE"])
        {
            uv.env("SSL_CERT_FILE", certificates);
        }
        let is_on = |value: String| ["1", "true", "yes", "on"].contains(&&*value.to_lowercase());
        if self.get("no-index").is_some_and(is_on) {
            uv.arg("--no-index");
        }
    }

    /// Like [`get`](Self::get), for a setting that is a list of words.
    fn list(&self, key: &str) -> Option<Vec<String>> {
        Some(self.get(key)?.split_whitespace().map(str::to_owned).collect())
    }

    /// Returns a setting from its `PIP_` variable, or else the section `install`, or else `global`. `None` if empty.
    fn get(&self, key: &str) -> Option<String> {
        let configured = |section| {
            let value =
                self.0.lines().find_map(|line| line.strip_prefix(&format!("{section}.{key}=")))?;
            Some(value.trim_matches(['\'', '"']).replace("\\n", " ").replace("\\\\", "\\"))
        };
        let variable = std::env::var(format!("PIP_{}", key.to_uppercase().replace('-', "_"))).ok();
        variable
            .or_else(|| configured("install"))
            .or_else(|| configured("global"))
            .filter(|value| !value.is_empty())
    }
}

impl Error {
    /// Adds to a tool's error the requirements and constraints on the packages that it complains of.
    pub(super) fn with_related_demands(mut self, all: &Demands) -> Self {
        if let Self::PythonInstall { output, demands, .. } = &mut self {
            // What comes before is pip's progress, which mentions every package.
            let complaint =
                ["ERROR:", "error:", "×"].iter().filter_map(|marker| output.find(marker)).min();
            *demands = all.mentioned_in(&output[complaint.unwrap_or(0)..]);
        }
        self
    }
}
