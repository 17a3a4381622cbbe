//! Random commits, each deployed with a fault at a random request, against a model of what was declared.
//!
//! Meanwhile plugins write their state, a person edits files on the server, and a neighbour has a trigger there.
//! `PLUGINDEX_TEST_FAULTS` says how many faults to make, and `PLUGINDEX_TEST_SERVERS` over how many servers.

mod project;
mod trap;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use plugindex_base::Diagnose;
use plugindex_installer::{Error, Installer};
use plugindex_testing::{Influxdb, child_answer, eventually};
use serde_json::{Value, json};

use self::project::{Declared, PLUGINS, Project, SPECS};
use self::trap::{Edit, Fault, Trap, handle_request};
use crate::lab::{Lab, describe_statuses};
use crate::support::{Site, installer_with, options};

/// The project's folder, the server's plugin directory and the flags, for each way to deploy.
const SET_UPS: [(&str, &str, &str); 4] = [
    ("db", "db", "prune"),
    ("db", "far", "prune upload"),
    ("repo", "db", "prune separate"),
    ("repo", "far", "prune separate upload"),
];
/// The files on the server that a person edits.
const EDITED: [&str; 6] =
    ["own.toml", "own.toml", "one/config.toml", "one/extra.txt", "one/part.py", "two/config.toml"];
/// The trigger of another target or project. It names a file of its own in our plugin's folder, and one that we ship.
const NEIGHBOUR: &str = "[triggers.side]\nplugin = 'one'\ndatabase = 'other'\nspec = 'request:side'\n\
    args = { n = 0, config_file_path = 'one/side.toml', table_file = 'one/extra.txt', state_file = 'side.txt' }";

/// How a deploy with a fault ended.
#[derive(Debug)]
enum Outcome {
    Succeeded,
    /// It failed, and its error has these details.
    Failed(Value),
    /// It ran in a child process, and was killed or failed.
    Unknown,
}

/// The project, and the server that is to match it.
struct Model {
    lab: Lab,
    project: Project,
    flags: &'static str,
    random: Rng,
    trap: Arc<Mutex<Trap>>,
    /// The lines that a person has added to files on the server, and not yet taken out.
    edits: Vec<String>,
    /// What has happened since the last clean deploy, for the message of a failed assertion.
    history: Vec<String>,
}

#[test]
fn a_failed_deploy_loses_nothing_and_names_what_it_changed_and_the_next_one_finishes() {
    // A child process stops here.
    drop(Site::new());
    let setting =
        |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (faults, servers) =
        (setting("PLUGINDEX_TEST_FAULTS", 12), setting("PLUGINDEX_TEST_SERVERS", 4));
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
    let (folder, servers_dir, flags) = SET_UPS[seed as usize % SET_UPS.len()];
    let site = Site::new();
    let Some(server) = Influxdb::start(&site, servers_dir) else { return };
    let mut lab = Lab { host: server.url.clone(), query_host: None, server, site };
    let trap = Arc::<Mutex<Trap>>::default();
    let shared = trap.clone();
    let _proxy = lab.behind(move |_, forward| handle_request(&shared, forward));
    let first = Declared { plugin: "one", spec: SPECS[0], argument: 0, is_disabled: false };
    let triggers = [("t0", first)].into();
    let mut model = Model {
        lab,
        project: Project { folder, servers_dir, versions: BTreeMap::new(), triggers, counter: 0 },
        flags,
        random: Rng::with_seed(seed),
        trap,
        edits: Vec::new(),
        history: vec![format!("seed {seed}")],
    };
    model.set_up(seed.is_multiple_of(3));
    let mut met = 0;
    while met < faults {
        met += u64::from(model.round());
    }
}

impl Model {
    /// Deploys the first commit, and then the neighbour: as another project, or as another target of ours.
    fn set_up(&mut self, is_another_project: bool) {
        let folder = self.project.folder;
        self.lab.server.write_to("cpu");
        self.lab.write("ledger", "");
        self.lab.write(&format!("{folder}/own.toml"), "");
        for plugin in PLUGINS {
            self.publish(plugin, false);
        }
        self.deploy_cleanly();
        self.lab.write(&format!("{folder}/one/side.toml"), "");
        self.project.write_as(
            &self.lab,
            if is_another_project { "theirs" } else { "ours" },
            NEIGHBOUR,
        );
        self.deploy(self.installer().target("side").unwrap().0).unwrap();
    }

    /// One commit, deployed with a fault and then without. Returns whether the deploy got as far as the fault.
    fn round(&mut self) -> bool {
        let (before, old_triggers) = (self.answers(), self.project.triggers.clone());
        let old_files = BTreeSet::from_iter(self.files().into_keys());
        for _ in 0..self.random.usize(1..=4) {
            self.history.push(self.project.change(&self.lab, &mut self.random));
        }
        let candidate = self.random.choice(PLUGINS);
        let broken = if self.random.usize(..8) == 0 { candidate } else { None };
        if let Some(plugin) = broken {
            self.publish(plugin, true);
        }
        self.project.write(&self.lab);

        let (fault, requests) = self.set_trap();
        let outcome = match fault {
            Fault::KilledBefore | Fault::KilledAfter => self.deploy_in_child(),
            _ => match self.deploy(self.installer()) {
                Ok(()) => Outcome::Succeeded,
                Err(error) => Outcome::Failed(json!(error.diagnose().details)),
            },
        };
        let trap = std::mem::take(&mut *self.trap.lock().unwrap());
        self.edits.extend(trap.written);
        self.history.push(format!("{outcome:?}"));

        // A server that keeps refusing the script is deployed to without it, and with a warning of just that.
        let is_unchecked =
            self.lab.warnings().contains(&"deploy::not_loaded") && requests.len() > 1;
        for ((spec, now), before) in SPECS.into_iter().zip(self.answers()).zip(before) {
            let declared = self.project.answer_at(spec);
            let on_path =
                old_triggers.iter().chain(&self.project.triggers).filter(|(_, it)| it.spec == spec);
            let names = Vec::from_iter(on_path.flat_map(|(&name, trigger)| [name, trigger.plugin]));
            let is_allowed = match &outcome {
                Outcome::Succeeded => now == declared || is_unchecked,
                Outcome::Failed(details) => now == before || is_named(details, &names),
                Outcome::Unknown => now == before || now == declared || now.is_null(),
            };
            assert!(is_allowed, "{spec}: {before}, then {now}\n{:#?}", self.history);
        }
        self.assert_nothing_is_lost(&old_files);

        if let Some(plugin) = broken {
            self.publish(plugin, false);
        }
        let old_files = BTreeSet::from_iter(self.files().into_keys());
        self.deploy_cleanly();
        self.assert_nothing_is_lost(&old_files);
        if self.random.bool() {
            self.take_edits_back();
        }
        self.history.truncate(1);
        self.history.push(format!("{:?} {:?}", self.project.versions, self.project.triggers));
        trap.requests >= requests.start
    }

    /// Chooses the next deploy's fault and edits. Returns the fault, and the numbers of the requests that meet it.
    fn set_trap(&mut self) -> (Fault, std::ops::Range<usize>) {
        // The first request only connects, and a large commit takes about fifty.
        let first = self.random.usize(2..=50);
        let requests = first..first + self.random.choice([1, 1, 1, 2, 6, 1000]).unwrap();
        let fault = Fault::choose(&mut self.random);
        let mut edits = Vec::new();
        for _ in 0..self.random.usize(..3) {
            self.project.counter += 1;
            // An edit just before the fault is the one that an undo meets.
            let request = if self.random.bool() { first } else { self.random.usize(2..=first) };
            let file =
                self.lab.path(self.project.servers_dir).join(self.random.choice(EDITED).unwrap());
            edits.push(Edit { request, file, line: format!("# edit {}\n", self.project.counter) });
        }
        self.history.push(format!("{fault:?} at {requests:?}, with {edits:?}"));
        *self.trap.lock().unwrap() =
            Trap { fault: Some((fault, requests.clone())), edits, ..Trap::default() };
        (fault, requests)
    }

    fn installer(&self) -> Installer {
        installer_with(&self.lab.path("db"), self.flags, &self.lab.observed.client)
    }

    fn deploy(&self, installer: Installer) -> Result<(), Error> {
        self.lab.warnings();
        installer.deploy(&self.lab.database(), options(self.flags)).map(drop)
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
    fn deploy_cleanly(&self) {
        let history = &self.history;
        self.project.write(&self.lab);
        let result = match self.deploy(self.installer()) {
            // An operator then asks for the edits to be kept as backups.
            Err(Error::Edited { .. }) => self.deploy(self.installer().force(true)),
            result => result,
        };
        if let Err(error) = result {
            panic!("{}\n{history:#?}", error.diagnose());
        }
        let declared = Vec::from_iter(SPECS[..4].iter().map(|spec| self.project.answer_at(spec)));
        assert_eq!(self.answers(), declared, "{history:#?}");
        let ledger_length = self.lab.read("ledger").len();
        self.lab.server.write_to("cpu");
        for trigger in SPECS[4..].iter().filter_map(|spec| self.project.enabled_at(spec)) {
            let run =
                format!(" of {} in {}\n", trigger.argument, self.project.versions[trigger.plugin]);
            eventually(|| self.lab.read("ledger")[ledger_length..].contains(&run));
        }

        let mut statuses = self.installer().status(&self.lab.database()).unwrap();
        let files = self.files();
        let is_edited = |path: &String| files.get(path).is_some_and(|text| text.contains("# edit"));
        statuses.retain(|status| {
            status.id.name != "side"
                && (status.files.is_empty() || !status.files.iter().all(is_edited))
        });
        let status = describe_statuses(&statuses);
        assert!(
            !status.contains('!') && !status.contains("NotOurs"),
            "{statuses:#?}\n{history:#?}"
        );
    }

    /// Checks that each line by a person or a plugin is in some file, and that triggers keep the files they name.
    ///
    /// `old_files` are those from before the deploy.
    fn assert_nothing_is_lost(&self, old_files: &BTreeSet<String>) {
        let ledger = self.lab.read("ledger");
        let files = self.files();
        let kept = BTreeSet::from_iter(files.values().flat_map(|text| text.lines()));
        for line in self.edits.iter().map(|line| line.trim_end()).chain(ledger.lines()) {
            assert!(kept.contains(line), "{line} is lost\n{:#?}", self.history);
        }
        let triggers = self.lab.database().triggers().unwrap();
        for trigger in triggers.iter() {
            for (_, value) in trigger.arguments.iter().flatten() {
                let path = value.expose();
                let is_lost = old_files.contains(path) && !files.contains_key(path);
                assert!(!is_lost, "{} has lost {path}\n{:#?}", trigger.id, self.history);
            }
        }
        assert!(self.lab.server.call("side")["version"].is_u64(), "{:#?}", self.history);
    }

    /// Takes the person's lines out of the files on the server.
    fn take_edits_back(&mut self) {
        for (path, text) in self.files().into_iter().filter(|(_, text)| text.contains("# edit")) {
            let lines = text.split_inclusive('\n').filter(|line| !line.starts_with("# edit"));
            self.lab
                .write(&format!("{}/{path}", self.project.servers_dir), String::from_iter(lines));
        }
        self.edits.clear();
    }

    fn publish(&mut self, name: &'static str, is_broken: bool) {
        self.history.push(self.project.publish(&self.lab, &mut self.random, name, is_broken));
    }

    /// Returns the text of each file in the server's plugin directory, but for our records.
    fn files(&self) -> BTreeMap<String, String> {
        let files = self.lab.files_of_server(self.project.servers_dir).into_iter();
        let users = files.filter(|(path, _)| !path.starts_with(".plugindex"));
        users.map(|(path, bytes)| (path, String::from_utf8(bytes).unwrap())).collect()
    }

    /// Returns what the server answers at each request path in [`SPECS`].
    fn answers(&self) -> Vec<Value> {
        let paths = SPECS.iter().filter_map(|spec| spec.strip_prefix("request:"));
        paths.map(|path| self.lab.server.call(path)).collect()
    }
}

/// Whether an error's account of what is left changed has one of these triggers or plugins.
fn is_named(details: &Value, names: &[&str]) -> bool {
    let account = ["done", "lost", "left", "unknown"].map(|key| details[key].to_string()).concat();
    account.split(|c: char| !c.is_alphanumeric()).any(|word| names.contains(&word))
}
