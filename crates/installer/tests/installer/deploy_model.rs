//! Random commits, each deployed with a fault at a random request, against a model of what was declared.
//!
//! `PLUGINDEX_TEST_FAULTS` says how many faults to make, and `PLUGINDEX_TEST_SERVERS` over how many servers.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use plugindex_base::Diagnose;
use plugindex_testing::{child_answer, succeed};
use serde_json::{Value, json};

use crate::lab::{BOTH_WAYS, ECHO, Lab};

const PLUGINS: [&str; 2] = ["one", "two"];
const TRIGGERS: [&str; 3] = ["t0", "t1", "t2"];
const PATHS: [&str; 4] = ["p0", "p1", "p2", "p3"];

/// What the proxy does to a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fault {
    /// The request is answered with this status, and never reaches the server.
    Refused(u16),
    /// The request reaches the server, and is answered with 504.
    AnswerLost,
    /// The deploy is killed, and the request never reaches the server.
    KilledBefore,
    /// The request reaches the server, and the deploy is killed before it has the answer.
    KilledAfter,
}

/// What the proxy does to one deploy.
#[derive(Debug, Default)]
struct Trap {
    /// The fault, and the numbers of the requests that meet it.
    fault: Option<(Fault, std::ops::Range<usize>)>,
    /// How many requests have come so far.
    requests: usize,
    /// The process to kill.
    victim: Option<u32>,
}

/// A request trigger in `plugins.toml`.
#[derive(Debug, Clone)]
struct Declared {
    plugin: &'static str,
    path: &'static str,
    argument: u32,
    is_disabled: bool,
}

/// How a deploy with a fault ended.
#[derive(Debug)]
enum Outcome {
    Succeeded,
    /// It failed, and its error has these details.
    Failed(Value),
    /// It ran in a child process, and was killed or failed.
    Unknown,
}

/// What the project declares, and the server that is to match it.
struct Model {
    lab: Lab,
    flags: String,
    random: Rng,
    trap: Arc<Mutex<Trap>>,
    /// The file's text without plugins and triggers.
    preamble: String,
    versions: BTreeMap<&'static str, u32>,
    triggers: BTreeMap<&'static str, Declared>,
    /// Each version and argument is a new number.
    counter: u32,
    /// What has happened since the last clean deploy, for the message of a failed assertion.
    history: Vec<String>,
}

#[test]
fn a_failed_deploy_changes_nothing_that_it_does_not_name_and_the_next_one_finishes() {
    // A child process stops here.
    drop(crate::support::Site::new());
    let setting =
        |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (faults, servers) =
        (setting("PLUGINDEX_TEST_FAULTS", 12), setting("PLUGINDEX_TEST_SERVERS", 2));
    // A child process is started by its thread's name.
    let name = std::thread::current().name().unwrap().to_owned();
    std::thread::scope(|scope| {
        for seed in 0..servers {
            let thread = std::thread::Builder::new().name(name.clone());
            thread.spawn_scoped(scope, move || play(seed, faults / servers)).unwrap();
        }
    });
}

/// Deploys random commits to one server, until `faults` deploys have met their fault.
fn play(seed: u64, faults: u64) {
    let (servers_dir, flags) = BOTH_WAYS[seed as usize % 2];
    let Some(mut lab) = Lab::new(servers_dir) else { return };
    lab.ok("remove echo counter");
    let trap = Arc::<Mutex<Trap>>::default();
    let shared = trap.clone();
    let _proxy = lab.behind(move |_, forward| handle_request(&shared, forward));
    let mut model = Model {
        preamble: format!("project = 'ours'\n[registries.main]\nindex = '{}'\n", lab.index_url()),
        lab,
        flags: format!("prune {flags}"),
        random: Rng::with_seed(seed),
        trap,
        versions: BTreeMap::new(),
        triggers: BTreeMap::new(),
        counter: 0,
        history: vec![format!("seed {seed}")],
    };
    for plugin in PLUGINS {
        model.publish(plugin, false);
    }
    model.deploy_cleanly();
    let mut met = 0;
    while met < faults {
        met += u64::from(model.round());
    }
}

/// Handles one request at the proxy: forwards it, or applies the trap's fault if the request's number is in its range.
fn handle_request(trap: &Mutex<Trap>, forward: &dyn Fn() -> (u16, String)) -> (u16, String) {
    let fault = {
        let mut trap = trap.lock().unwrap();
        trap.requests += 1;
        trap.fault.clone().filter(|(_, numbers)| numbers.contains(&trap.requests))
    };
    let Some((fault, _)) = fault else { return forward() };
    if matches!(fault, Fault::AnswerLost | Fault::KilledAfter) {
        forward();
    }
    if let Some(victim) = trap.lock().unwrap().victim.take() {
        succeed(Command::new("kill").args(["-KILL", &victim.to_string()]));
    }
    (if let Fault::Refused(status) = fault { status } else { 504 }, "from the proxy".to_owned())
}

impl Model {
    /// One commit, deployed with a fault and then without. Returns whether the deploy got as far as the fault.
    fn round(&mut self) -> bool {
        let before = self.answers();
        let old_triggers = self.triggers.clone();
        for _ in 0..self.random.usize(1..=4) {
            self.change();
        }
        let candidate = self.random.choice(PLUGINS);
        let broken = if self.random.usize(..8) == 0 { candidate } else { None };
        if let Some(plugin) = broken {
            self.publish(plugin, true);
        }
        self.write_project();
        let declared = self.declared_answers();

        // The first request only connects, and a large commit takes about forty.
        let fault = self.choose_fault();
        let first = self.random.usize(2..=40);
        let length = self.random.choice([1, 1, 1, 2, 6, 1000]).unwrap();
        self.history.push(format!("{fault:?} from request {first}, {length} times"));
        *self.trap.lock().unwrap() =
            Trap { fault: Some((fault, first..first + length)), ..Trap::default() };
        let outcome = match fault {
            Fault::KilledBefore | Fault::KilledAfter => self.deploy_in_child(),
            _ => match self.lab.deploy_from("db", &self.flags) {
                Ok(_) => Outcome::Succeeded,
                Err(error) => Outcome::Failed(json!(error.diagnose().details)),
            },
        };
        let requests = std::mem::take(&mut *self.trap.lock().unwrap()).requests;

        // A server that keeps refusing the script is deployed to without it, and with a warning of just that.
        let is_unchecked = self.lab.warnings().contains(&"deploy::not_loaded");
        let now = self.answers();
        for (position, path) in PATHS.into_iter().enumerate() {
            let (now, before, declared) = (&now[position], &before[position], &declared[position]);
            let on_path = old_triggers
                .iter()
                .chain(&self.triggers)
                .filter(|(_, trigger)| trigger.path == path);
            let names = Vec::from_iter(on_path.flat_map(|(&name, trigger)| [name, trigger.plugin]));
            let is_allowed = match &outcome {
                Outcome::Succeeded => now == declared || (is_unchecked && length > 1),
                Outcome::Failed(details) => now == before || is_named(details, &names),
                Outcome::Unknown => now == before || now == declared || now.is_null(),
            };
            assert!(is_allowed, "{path}: {before}, then {now}: {outcome:?}\n{:#?}", self.history);
        }

        if let Some(plugin) = broken {
            self.publish(plugin, false);
        }
        self.deploy_cleanly();
        requests >= first
    }

    fn choose_fault(&mut self) -> Fault {
        match self.random.usize(..3) {
            0 => Fault::Refused(self.random.choice([400, 403, 404, 500, 502, 503]).unwrap()),
            1 => Fault::AnswerLost,
            _ if self.random.bool() => Fault::KilledBefore,
            _ => Fault::KilledAfter,
        }
    }

    /// Deploys in a child process, which the trap may kill.
    fn deploy_in_child(&self) -> Outcome {
        let mut trap = self.trap.lock().unwrap();
        let command = format!("deploy {} {}", self.lab.host, self.flags);
        let child = self.lab.child(&[], &command).spawn().unwrap();
        trap.victim = Some(child.id());
        drop(trap);
        match child_answer(&child.wait_with_output().unwrap()) {
            Some(answer) if answer.starts_with("ok") => Outcome::Succeeded,
            _ => Outcome::Unknown,
        }
    }

    /// Deploys without a fault, and checks that the server then runs just what is declared.
    fn deploy_cleanly(&mut self) {
        self.write_project();
        let history = &self.history;
        if let Err(error) = self.lab.deploy_from("db", &self.flags) {
            panic!("{}\n{history:#?}", error.diagnose());
        }
        assert_eq!(self.answers(), self.declared_answers(), "{history:#?}");
        let status = self.lab.status();
        assert!(!status.contains('!') && !status.contains("NotOurs"), "{status}\n{history:#?}");
        self.history.truncate(1);
        self.history.push(format!("{:?} {:?}", self.versions, self.triggers));
    }

    /// Makes one random change to the project: a new release, a new config file, or a change to a trigger.
    fn change(&mut self) {
        self.counter += 1;
        let name = self.random.choice(TRIGGERS).unwrap();
        let plugin = self.random.choice(PLUGINS).unwrap();
        let path = self.random.choice(PATHS).unwrap();
        let holder = self
            .triggers
            .iter()
            .find(|(_, trigger)| trigger.path == path)
            .map(|(&holder, _)| holder);
        match (self.random.usize(..8), self.triggers.get_mut(name)) {
            (0 | 1, _) => return self.publish(plugin, false),
            (2, _) => self.lab.write("db/own.toml", format!("level = {}", self.counter)),
            (3, Some(trigger)) => trigger.argument = self.counter,
            (4, Some(trigger)) => trigger.is_disabled ^= true,
            (5, Some(trigger)) => trigger.plugin = plugin,
            (6, Some(trigger)) => {
                let former = std::mem::replace(&mut trigger.path, path);
                if let Some(holder) = holder.filter(|&holder| holder != name) {
                    self.triggers.get_mut(holder).unwrap().path = former;
                }
            }
            (_, Some(_)) => drop(self.triggers.remove(name)),
            (_, None) if holder.is_none() => {
                let new = Declared { plugin, path, argument: self.counter, is_disabled: false };
                self.triggers.insert(name, new);
            }
            (_, None) => {}
        }
        self.history.push(format!("{:?}", self.triggers));
    }

    /// Publishes and requires a new release, which is a single file or a package at random.
    fn publish(&mut self, name: &'static str, is_broken: bool) {
        self.counter += 1;
        let (version, is_package) = (self.counter, self.random.bool());
        let first_line = if is_broken { "import absent" } else { "" };
        let plugin = self.lab.plugin(name, &format!("{version}.0.0"));
        let plugin = plugin.edit("process_writes", "process_request");
        let constants = format!("{first_line}\nVERSION = {version}\n");
        if is_package {
            let source = format!("from .part import VERSION\n{ECHO}");
            plugin.file("__init__.py", source).file("part.py", constants).publish();
        } else {
            plugin.file("main.py", constants + ECHO).publish();
        }
        self.versions.insert(name, version);
        self.history.push(format!("{name} {version}: package {is_package}, broken {is_broken}"));
    }

    fn write_project(&self) {
        let mut text = format!("version = 3\n{}[plugins]\n", self.preamble);
        for (name, version) in &self.versions {
            text += &format!("{name} = '={version}.0.0'\n");
        }
        for (name, Declared { plugin, path, argument, is_disabled }) in &self.triggers {
            text += &format!(
                "[triggers.{name}]\nplugin = '{plugin}'\ndatabase = 'lab'\nspec = 'request:{path}'\n\
                 disabled = {is_disabled}\nargs = {{ n = {argument}, limits_file = 'own.toml' }}\n"
            );
        }
        self.lab.write("db/plugins.toml", text);
    }

    /// Returns what the server answers at each of the [`PATHS`].
    fn answers(&self) -> [Value; 4] {
        PATHS.map(|path| self.lab.server.call(path))
    }

    /// Returns what the server should answer at each of the [`PATHS`].
    fn declared_answers(&self) -> [Value; 4] {
        PATHS.map(|path| {
            let trigger =
                self.triggers.values().find(|trigger| trigger.path == path && !trigger.is_disabled);
            trigger.map_or(Value::Null, |trigger| {
                let args = json!({ "n": trigger.argument.to_string(), "limits_file": "own.toml" });
                json!({ "args": args, "version": self.versions[trigger.plugin] })
            })
        })
    }
}

/// Whether an error's account of what is left changed has one of these triggers or plugins.
fn is_named(details: &Value, names: &[&str]) -> bool {
    let account = ["done", "lost", "left", "unknown"].map(|key| details[key].to_string()).concat();
    account.split(|c: char| !c.is_alphanumeric()).any(|word| names.contains(&word))
}
