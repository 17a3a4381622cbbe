//! A plugin directory, and the real database or its stand-in to deploy it to.

use std::collections::BTreeMap;
use std::path::PathBuf;

use plugindex_artifact::hash_reader;
use plugindex_base::Diagnose;
use plugindex_database::Database;
use plugindex_installer::{Deployment, Error, Installer, TriggerStatus};
use plugindex_testing::{Imitation, Influxdb, Observed, Request, Server, TOKEN, child_answer, now};
use plugindex_transport::{Config, Secret};
use serde_json::{Value, json};

use crate::support::{Site, options};
use crate::triggers::trigger;

/// The server's plugin directory and the flags, for a local deploy and for an upload.
pub(crate) const BOTH_WAYS: [(&str, &str); 2] = [("db", ""), ("far", "upload")];

/// A plugin's source, less its `VERSION`. A request gets its arguments and version, and a scheduled run divides by `n`.
pub(crate) const ECHO: &str = "def process_request(api, query, headers, body, args=None):\n    return {'args': args, \
     'version': VERSION}\n\
                    def process_scheduled_call(api, time, args=None):\n    api.info('tick', args \
                    and args['n'] and 1 / int(args['n']))\n";
/// A multi-file plugin that counts its calls in memory, which shows whether it was loaded again.
const COUNTER: &str = "from . import state\ndef process_request(api, query, headers, body, args=None):\n    \
                       state.CALLS += 1\n    return [state.VERSION, state.CALLS]\n";

/// A plugin that does what its argument `do` says, or for a request the query's `do`.
const JOB: &str = r#"
import json, os, time
def act(api, args, what):
    if what == "alert":
        api.error("too hot")
    if what == "tell":
        api.error("on", json.dumps(args), "at 10:00:05")
    while what in ("hold", "hold-and-raise") and os.path.exists(args["gate"]):
        time.sleep(0.05)
    if what in ("raise", "hold-and-raise"):
        raise ValueError("boom")
    for number in range(10_001 if what == "flood" else 0):
        api.info(number)
def process_request(api, query, headers, body, args=None):
    act(api, args, query.get("do"))
    return {"done": True}
def process_scheduled_call(api, call_time, args=None):
    act(api, args, (args or {}).get("do"))
process_writes = process_scheduled_call
"#;

/// A server, and a project in the folder `db` with the plugins `echo` and `counter` installed.
pub(crate) struct Lab {
    pub(crate) server: Influxdb,
    pub(crate) site: Site,
    /// The URL that deploys go to: the server's, or that of a proxy in front of it.
    pub(crate) host: String,
    pub(crate) query_host: Option<String>,
}

impl std::ops::Deref for Lab {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}

impl Lab {
    /// Starts a server whose plugin directory is `servers_dir`. Returns `None`, to skip the test, without Python 3.13.
    pub(crate) fn new(servers_dir: &str) -> Option<Self> {
        let site = Site::new();
        Some(Self::of(Influxdb::start(&site, servers_dir)?, site))
    }

    /// The same as [`new`](Self::new), for a server whose pip takes packages from the folder `wheels`.
    pub(crate) fn with_pip(servers_dir: &str) -> Option<Self> {
        let site = Site::new();
        Some(Self::of(Influxdb::with_pip(&site, servers_dir)?, site))
    }

    /// Sets up the project for a server that is already running.
    pub(crate) fn of(server: Influxdb, site: Site) -> Self {
        let lab = Self { host: server.url.clone(), query_host: None, server, site };
        lab.publish_echo("1.0.0", "");
        lab.publish_counter("1.0.0", "");
        lab.add_registry("main", "reg");
        lab.ok("install echo counter");
        lab
    }

    /// Publishes a version of `echo`, whose source starts with `first_line`.
    pub(crate) fn publish_echo(&self, version: &str, first_line: &str) {
        self.plugin("echo", version)
            .edit("\"process_writes\"", "\"process_request\", \"process_scheduled_call\"")
            .file("main.py", format!("{first_line}\nVERSION = '{version}'\n{ECHO}"))
            .file("config.toml", "level = 1\n")
            .publish();
    }

    /// Publishes a version of `counter`, whose `state.py` starts with `first_line`.
    pub(crate) fn publish_counter(&self, version: &str, first_line: &str) {
        self.plugin("counter", version)
            .edit("process_writes", "process_request")
            .file("__init__.py", COUNTER)
            .file("state.py", format!("{first_line}\nVERSION, CALLS = '{version}', 0\n"))
            .file(&format!("only_{}.txt", &version[..1]), "")
            .publish();
    }

    /// The same as [`new`](Self::new), with the plugin `job` too.
    pub(crate) fn with_job(servers_dir: &str) -> Option<Self> {
        let lab = Self::new(servers_dir)?;
        let kinds = r#""process_writes", "process_request", "process_scheduled_call""#;
        lab.plugin("job", "1.0.0")
            .edit(r#""process_writes""#, kinds)
            .file("main.py", JOB)
            .publish();
        lab.ok("install job");
        Some(lab)
    }

    /// Installs the plugin `needy`, which imports `tiny` under this requirement, and declares its trigger `t`.
    pub(crate) fn declare_needy(&self, requirement: &str) {
        self.plugin("needy", "1.0.0")
            .python(&format!("'{requirement}'"))
            .file("main.py", "import tiny\nprocess_writes = id")
            .publish();
        self.ok("install needy");
        self.declare("t", "needy all_tables");
    }

    /// Writes a `requirements.lock` that pins these wheels, for this one requirement.
    pub(crate) fn lock(&self, pins: &[(&str, &str)], requirement: &str) {
        let mut text = format!("# version: 1\n# python: 3.13\n# requires: {requirement}\n");
        for (name, version) in pins {
            let wheel = self.path(&format!("wheels/{name}-{version}-py3-none-any.whl"));
            let (hash, _) = hash_reader(std::fs::File::open(wheel).unwrap()).unwrap();
            text += &format!("{name}=={version} --hash={hash}\n");
        }
        self.write("db/requirements.lock", text);
    }

    /// Adds a line to a declared trigger's table, as someone would in an editor.
    pub(crate) fn add_setting(&self, name: &str, line: &str) {
        let heading = format!("[triggers.{name}]\n");
        self.edit("db/plugins.toml", &heading, &format!("{heading}{line}\n"));
    }

    /// Appends lines to `plugins.toml`.
    pub(crate) fn add_lines(&self, lines: &str) {
        self.write("db/plugins.toml", format!("{}\n{lines}\n", self.read("db/plugins.toml")));
    }

    /// Changes a plugin's version requirement in `plugins.toml`, and installs nothing.
    pub(crate) fn want(&self, plugin: &str, requirement: &str) {
        let text = self.read("db/plugins.toml");
        let old = text.lines().find(|line| line.starts_with(&format!("{plugin} = "))).unwrap();
        self.edit("db/plugins.toml", old, &format!("{plugin} = '{requirement}'"));
    }

    /// Replaces the client by a new one with these settings.
    pub(crate) fn reconfigure(&mut self, configure: impl FnOnce(&mut Config)) {
        self.site.observed = Observed::new(configure);
    }

    /// Sends later requests through a proxy, which runs until the result is dropped.
    ///
    /// `meddle` gets each request and a function that forwards it, and returns the status and text to answer with.
    pub(crate) fn behind(
        &mut self,
        meddle: impl Fn(&Request, &dyn Fn() -> (u16, String)) -> (u16, String) + Send + Sync + 'static,
    ) -> Server {
        let proxy = self.server.behind(meddle);
        self.host = proxy.url.clone();
        proxy
    }

    /// Declares a trigger, written as `PLUGIN SPEC KEY=VALUE…`, or replaces the one of that name.
    #[track_caller]
    pub(crate) fn declare(&self, name: &str, text: &str) {
        self.installer().set_trigger(name, &trigger(text)).unwrap();
    }

    /// Sends later requests to an imitation of another version or edition, which runs until the result is dropped.
    pub(crate) fn imitate(&mut self, flags: &str) -> Imitation {
        let imitation = self.server.imitate(flags);
        self.host = imitation.host.url.clone();
        self.query_host = imitation.query_host.as_ref().map(|node| node.url.clone());
        imitation
    }

    /// Connects to `host`, and to `query_host` if there is one.
    pub(crate) fn database(&self) -> Database {
        let (host, token) = (self.host.parse().unwrap(), Secret::new(TOKEN));
        let database = Database::connect(&host, Some(&token), &self.observed.client).unwrap();
        match &self.query_host {
            Some(url) => database.with_query_host(&url.parse().unwrap()).unwrap(),
            None => database,
        }
    }

    /// Returns an installer for this folder that is not told the database's version.
    pub(crate) fn plain_installer(&self, folder: &str) -> Installer {
        Installer::new(&self.path(folder), &self.observed.client, now()).unwrap()
    }

    /// Deploys once from this folder, with any of the flags `dry`, `prune` and `upload`. It forgets earlier warnings.
    pub(crate) fn deploy_from(&self, folder: &str, flags: &str) -> Result<Deployment, Error> {
        self.warnings();
        self.plain_installer(folder).deploy(&self.database(), options(flags))
    }

    /// Deploys in a process whose pip takes packages only from `wheels`. Returns `ok` or the error's code.
    pub(crate) fn deploy_in_child(&self, flags: &str, variables: &[(&str, PathBuf)]) -> String {
        let mut child = self.child(&[], &format!("deploy {} {flags}", self.host));
        child.env("PIP_NO_INDEX", "1").env("PIP_FIND_LINKS", self.path("wheels"));
        let output = child.envs(variables.to_vec()).output().unwrap();
        child_answer(&output).unwrap().split(' ').next().unwrap().to_owned()
    }

    /// Deploys from `db`, and returns the [`summary`]. Its warnings are left for the test to read.
    ///
    /// It also checks that a dry run foretells the deploy and changes nothing, and that a second deploy does nothing.
    #[track_caller]
    pub(crate) fn deploy(&self, flags: &str) -> String {
        let before = (self.database().triggers().unwrap(), self.files("db/.plugindex"));
        let planned = self.deploy_from("db", &format!("dry {flags}")).unwrap();
        assert_eq!((self.database().triggers().unwrap(), self.files("db/.plugindex")), before);
        let done = self.deploy_from("db", flags).unwrap();
        let warnings = self.observed.take_warnings();
        assert_eq!((summary(&done), &done.deleted), (summary(&planned), &planned.deleted));
        assert_eq!(summary(&self.deploy_from("db", flags).unwrap()), "");
        self.warnings();
        for warning in &warnings {
            self.observed.client.warn(warning);
        }
        summary(&done)
    }

    /// Checks that a deploy fails with the `expected` code and changes no trigger, and returns its message.
    #[track_caller]
    pub(crate) fn refuses(&self, flags: &str, expected: &str) -> String {
        let before = self.database().triggers().unwrap();
        let error = self.deploy_from("db", flags).unwrap_err().diagnose();
        assert_eq!(
            (error.code, self.database().triggers().unwrap()),
            (expected, before),
            "{error}"
        );
        error.message
    }

    /// Returns every file in a server's plugin directory, but for its environment and bytecode.
    pub(crate) fn files_of_server(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let mut files = BTreeMap::new();
        for entry in std::fs::read_dir(self.path(folder)).unwrap() {
            let name = entry.unwrap().file_name().into_string().unwrap();
            let path = format!("{folder}/{name}");
            if self.path(&path).is_file() {
                files.insert(name, std::fs::read(self.path(&path)).unwrap());
            } else if name != ".venv" {
                let inside = self.files(&path).into_iter();
                files.extend(inside.map(|(file, content)| (format!("{name}/{file}"), content)));
            }
        }
        files.retain(|path, _| !path.contains("__pycache__"));
        files
    }

    /// All that `status` says of one trigger, as JSON.
    #[track_caller]
    pub(crate) fn status_of(&self, name: &str) -> Value {
        let statuses = self.plain_installer("db").status(&self.database()).unwrap();
        json!(statuses.iter().find(|status| status.id.name == name).unwrap())
    }

    /// Returns each trigger's name, state and differences, as in `web Different! spec`. A `!` means that it is not met.
    pub(crate) fn status(&self) -> String {
        describe_statuses(&self.plain_installer("db").status(&self.database()).unwrap())
    }
}

/// Returns the text of [`Lab::status`].
pub(crate) fn describe_statuses(statuses: &[TriggerStatus]) -> String {
    let describe = |status: &TriggerStatus| {
        let unmet = if status.is_met { "" } else { "!" };
        format!("{} {:?}{unmet} {}", status.id.name, status.state, status.differences.join(" "))
            .trim()
            .to_owned()
    };
    statuses.iter().map(describe).collect::<Vec<_>>().join(", ")
}

/// Returns what a deploy did, as in `Updated echo, upload echo/main.py, replace web (spec)`.
pub(crate) fn summary(done: &Deployment) -> String {
    let changes =
        done.directory.changes.iter().map(|change| format!("{:?} {}", change.action, change.name));
    let packages = done.packages.iter().map(|requirement| format!("install {requirement}"));
    let uploads = done.uploaded.iter().map(|path| format!("upload {path}"));
    let reloads = done.reloaded.iter().map(|plugin| format!("reload {plugin}"));
    let steps = done.steps.iter().map(|step| step.to_string().replace(" in lab", ""));
    changes
        .chain(packages)
        .chain(uploads)
        .chain(reloads)
        .chain(steps)
        .collect::<Vec<_>>()
        .join(", ")
}
