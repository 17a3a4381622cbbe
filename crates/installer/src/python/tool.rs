//! Runs pip, uv or Python, and passes on what they say as they say it.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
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
/// The first version that has all the flags that we give it.
const OLDEST_UV: [u64; 2] = [0, 6];
const OWN_SECRETS: [&str; 2] = ["INFLUXDB3_AUTH_TOKEN", "PLUGINDEX_SIGN_KEY"];
/// A proxy of no known kind, so that a request fails before any connection is made.
const NO_NETWORK: &str = "network-is-off://nowhere.invalid";

pub(super) struct Tool<'a> {
    name: &'static str,
    pub(super) command: Command,
    pub(super) shows_stdout: bool,
    client: &'a Client,
}

impl<'a> Tool<'a> {
    /// `-I` keeps the working directory off the module path, where a plugin might pass for a part of pip.
    pub(super) fn python(python: &Path, module: &'static str, client: &'a Client) -> Self {
        let mut command = Command::new(python);
        command.args(["-I", "-u", "-m", module]);
        Self { name: module, command, client, shows_stdout: true }
    }

    /// `pip install`. It runs in our own working directory, where a relative path in its settings starts.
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

    /// `uv pip`, if there is a uv. It gets the indexes that pip is set up with, which it would not read itself.
    pub(super) fn uv(action: &str, python: Option<&Path>, client: &'a Client) -> Option<Self> {
        let output = Command::new("uv").arg("--version").output();
        let said = output.ok().filter(|output| output.status.success())?.stdout;
        let said = String::from_utf8_lossy(&said);
        let version = said.split_whitespace().nth(1).and_then(|it| it.parse::<Version>().ok());
        if let Some(version) = version.filter(|it| *it < Version::new(OLDEST_UV)) {
            let message = format!("uv {version} is too old, so it is passed over for pip");
            let hint = format!("upgrade it to {} or later", Version::new(OLDEST_UV));
            client.warn(&Diagnostic::new("requirements::old_uv", message).with_hint(hint));
            return None;
        }
        let mut command = Command::new("uv");
        command.args(["pip", action, "--no-python-downloads", "--color=never"]);
        command.args(client.config().offline.then_some("--offline"));
        command.args(python.iter().flat_map(|python| [OsStr::new("--python"), python.as_os_str()]));
        // A link into its cache would give that away with the environment.
        command.env("UV_LINK_MODE", "copy");

        let settings = PipSettings::read(python.unwrap_or(Path::new("python3")));
        let is_unset = |names: &[&str]| names.iter().all(|name| std::env::var_os(name).is_none());
        let list = |key| {
            settings
                .get(key)
                .map(|value| value.split_whitespace().map(str::to_owned).collect::<Vec<_>>())
        };
        if let Some(index) =
            settings.get("index-url").filter(|_| is_unset(&["UV_DEFAULT_INDEX", "UV_INDEX_URL"]))
        {
            command.env("UV_DEFAULT_INDEX", index);
        }
        if let Some(indexes) =
            list("extra-index-url").filter(|_| is_unset(&["UV_INDEX", "UV_EXTRA_INDEX_URL"]))
        {
            command.env("UV_INDEX", indexes.join(" ")).arg("--index-strategy=unsafe-best-match");
        }
        if let Some(mut links) = list("find-links").filter(|_| is_unset(&["UV_FIND_LINKS"])) {
            // pip passes over a folder that does not exist, and uv would stop.
            links.retain(|link| link.contains("://") || Path::new(link).exists());
            command.envs((!links.is_empty()).then(|| ("UV_FIND_LINKS", links.join(","))));
        }
        for host in list("trusted-host").unwrap_or_default() {
            command.arg(format!("--allow-insecure-host={host}"));
        }
        for file in list("constraint").unwrap_or_default() {
            command.arg("--constraints").arg(file);
        }
        if let Some(certificates) = settings.get("cert").filter(|_| is_unset(&["SSL_CERT_FILE"])) {
            command.env("SSL_CERT_FILE", certificates);
        }
        let is_on = |value: String| ["1", "true", "yes", "on"].contains(&&*value.to_lowercase());
        command.args(settings.get("no-index").is_some_and(is_on).then_some("--no-index"));
        Some(Self { name: "uv", command, client, shows_stdout: true })
    }

    pub(super) fn name(&self) -> &'static str {
        self.name
    }

    pub(super) fn withhold(&mut self, variables: &[String]) {
        withhold_secrets(&mut self.command, variables);
    }

    /// Tells the observer each line as it comes, and returns them all.
    pub(super) fn run(self) -> Result<Vec<String>, Error> {
        let Self { name, mut command, shows_stdout, client } = self;
        withhold_secrets(&mut command, &[]);
        let (reader, writer) = std::io::pipe()?;
        let program = command.get_program().to_string_lossy().into_owned();
        let stdout = if shows_stdout { writer.try_clone()?.into() } else { Stdio::null() };
        let child = command.stdin(Stdio::null()).stdout(stdout).stderr(writer).spawn();
        let mut child = child.map_err(|error| {
            std::io::Error::new(error.kind(), format!("failed to start `{program}`: {error}"))
        })?;
        // It holds the pipe open.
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
            client
                .config()
                .cancellation
                .check()
                .inspect_err(|_| drop(child.kill().and_then(|()| child.wait())))?;
        }
        let status = child.wait()?;
        if status.success() {
            return Ok(lines);
        }
        if lines.iter().any(|line| line.contains("scheme network-is-off")) {
            let words =
                lines.iter().flat_map(|line| line.split(' ')).filter(|it| it.starts_with("http"));
            let url = words.rev().find(|it| it.contains("://") && !it.ends_with("://"));
            return Err(PythonError::Offline { url: url.unwrap_or("a package").to_owned() }.into());
        }
        let output = lines[lines.len().saturating_sub(OUTPUT_LINES)..].join("\n");
        Err(Error::PythonInstall { tool: name, status, output, demands: Vec::new() })
    }
}

/// Keeps our own secrets, and those in these variables, from a process that runs other people's code.
pub(super) fn withhold_secrets(command: &mut Command, variables: &[String]) {
    let is_for_the_tool = |name: &&str| {
        name.starts_with("PIP_")
            || name.starts_with("UV_")
            || name.to_uppercase().ends_with("_PROXY")
    };
    for name in
        variables.iter().map(String::as_str).filter(|it| !is_for_the_tool(it)).chain(OWN_SECRETS)
    {
        command.env_remove(name);
    }
}

/// An index's password may be in its URL, and a token in its query.
pub(crate) fn without_secrets(line: &str) -> String {
    without_queries(&redact(line))
}

/// What `pip config list` prints, such as `global.index-url='…'`.
struct PipSettings(String);

impl PipSettings {
    fn read(python: &Path) -> Self {
        let output = Command::new(python)
            .args(["-I", "-m", "pip", "config", "list"])
            .stdin(Stdio::null())
            .output();
        Self(output.map(|it| String::from_utf8_lossy(&it.stdout).into_owned()).unwrap_or_default())
    }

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
            .filter(|it| !it.is_empty())
    }
}

impl Error {
    /// Adds the plugins and constraints behind the packages that a tool has complained of.
    pub(super) fn behind(mut self, all: &Demands) -> Self {
        if let Self::PythonInstall { output, demands, .. } = &mut self {
            // What comes before is pip's progress, which mentions every package.
            let complaint = ["ERROR:", "error:", "×"].iter().filter_map(|it| output.find(it)).min();
            *demands = all.mentioned_in(&output[complaint.unwrap_or(0)..]);
        }
        self
    }
}
