//! The project of the model, and the random commits that change it.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::lab::Lab;

pub(super) const PLUGINS: [&str; 2] = ["one", "two"];
const TRIGGERS: [&str; 4] = ["t0", "t1", "t2", "t3"];
/// The specs that triggers have, each at most one at a time. The request paths come first.
pub(super) const SPECS: [&str; 6] =
    ["request:p0", "request:p1", "request:p2", "request:p3", "all_tables", "every:1s"];

/// A plugin's functions. Each run adds a line to its state file, and then to a ledger that no deploy can reach.
const FUNCTIONS: &str = r##"
import time
def process_writes(api, _, args):
    line = f"# run {time.time_ns()} of {args['n']} in {VERSION}\n"
    for path in (f"{ROOT}/{args['state_file']}", f"{ROOT}/../ledger"):
        with open(path, "a") as file:
            file.write(line)
    return {"n": args["n"], "version": VERSION}
process_scheduled_call = process_writes
def process_request(api, query, headers, body, args):
    return process_writes(api, body, args)
"##;

/// A trigger in `plugins.toml`.
#[derive(Debug, Clone)]
pub(super) struct Declared {
    pub(super) plugin: &'static str,
    pub(super) spec: &'static str,
    pub(super) argument: u32,
    pub(super) is_disabled: bool,
}

/// What the project declares.
pub(super) struct Project {
    /// The folder with `plugins.toml`, and the server's plugin directory.
    pub(super) folder: &'static str,
    pub(super) servers_dir: &'static str,
    pub(super) versions: BTreeMap<&'static str, u32>,
    pub(super) triggers: BTreeMap<&'static str, Declared>,
    /// Each version and argument is a new number.
    pub(super) counter: u32,
}

impl Project {
    /// Makes one random change: a new release, a new config file, or a change to a trigger. Returns what it was.
    pub(super) fn change(&mut self, lab: &Lab, random: &mut Rng) -> String {
        self.counter += 1;
        let name = random.choice(TRIGGERS).unwrap();
        let plugin = random.choice(PLUGINS).unwrap();
        let spec = random.choice(SPECS).unwrap();
        let holder = self
            .triggers
            .iter()
            .find(|(_, trigger)| trigger.spec == spec)
            .map(|(&holder, _)| holder);
        match (random.usize(..9), self.triggers.get_mut(name)) {
            (0 | 1, _) => return self.publish(lab, random, plugin, false),
            (2 | 8, _) => {
                // This may be the live file, which a person has edited.
                let path = format!("{}/own.toml", self.folder);
                lab.write(&path, format!("{}key{} = 1\n", lab.read(&path), self.counter));
                return "a new own.toml".to_owned();
            }
            (3, Some(trigger)) => trigger.argument = self.counter,
            (4, Some(trigger)) => trigger.is_disabled ^= true,
            (5, Some(trigger)) => trigger.plugin = plugin,
            (6, Some(trigger)) => {
                let former = std::mem::replace(&mut trigger.spec, spec);
                if let Some(holder) = holder.filter(|&holder| holder != name) {
                    self.triggers.get_mut(holder).unwrap().spec = former;
                }
            }
            (_, Some(_)) => drop(self.triggers.remove(name)),
            (_, None) if holder.is_none() => {
                let new = Declared { plugin, spec, argument: self.counter, is_disabled: false };
                self.triggers.insert(name, new);
            }
            (_, None) => {}
        }
        format!("{:?}", self.triggers)
    }

    /// Publishes and requires a new release, and returns what it is like.
    ///
    /// `one` is a package with a first state, and `two` a package or a single file. Either may drop its `extra.txt`.
    pub(super) fn publish(
        &mut self,
        lab: &Lab,
        random: &mut Rng,
        name: &'static str,
        is_broken: bool,
    ) -> String {
        let has_extra = !self.versions.contains_key(name) || random.bool();
        let is_package = name == "one" || random.bool();
        self.counter += 1;
        let version = self.counter;
        let kinds = r#""process_writes", "process_request", "process_scheduled_call""#;
        let mut plugin =
            lab.plugin(name, &format!("{version}.0.0")).edit(r#""process_writes""#, kinds);
        plugin = plugin.file("config.toml", format!("level = {}\n", random.u8(..2)));
        if has_extra {
            plugin = plugin.file("extra.txt", format!("{}\n", random.u8(..2)));
        }
        if name == "one" {
            plugin = plugin.file("state.txt", format!("{}\n", random.u8(..2)));
        }
        let first_line = if is_broken { "import absent" } else { "" };
        let constants =
            format!("{first_line}\nROOT, VERSION = {:?}, {version}\n", lab.path(self.servers_dir));
        if is_package {
            let source = format!("from .part import ROOT, VERSION\n{FUNCTIONS}");
            plugin.file("__init__.py", source).file("part.py", constants).publish();
        } else {
            plugin.file("main.py", constants + FUNCTIONS).publish();
        }
        self.versions.insert(name, version);
        format!("{name} {version}: package {is_package}, broken {is_broken}, extra {has_extra}")
    }

    /// Writes `plugins.toml`.
    pub(super) fn write(&self, lab: &Lab) {
        let mut tables = String::new();
        for (name, Declared { plugin, spec, argument, is_disabled }) in &self.triggers {
            let state = if *plugin == "one" { "one/state.txt" } else { "state.txt" };
            tables += &format!(
                "[triggers.{name}]\nplugin = '{plugin}'\ndatabase = 'lab'\nspec = '{spec}'\ndisabled = {is_disabled}\n\
                 args.n = {argument}\nargs.config_file_path = 'own.toml'\nargs.state_file = '{state}'\n\
                 args.table_file = '{plugin}/extra.txt'\n"
            );
        }
        self.write_as(lab, "ours", &tables);
    }

    /// Writes a `plugins.toml` with our plugins and the target `side`, under this name and with these triggers.
    pub(super) fn write_as(&self, lab: &Lab, name: &str, triggers: &str) {
        let index = lab.index_url();
        let mut text = format!(
            "version = 3\nproject = '{name}'\n[targets.side]\n[registries.main]\nindex = '{index}'\n[plugins]\n"
        );
        for (name, version) in &self.versions {
            text += &format!("{name} = '={version}.0.0'\n");
        }
        lab.write(&format!("{}/plugins.toml", self.folder), text + triggers);
    }

    /// Returns the enabled trigger with this spec, if there is one.
    pub(super) fn enabled_at(&self, spec: &str) -> Option<&Declared> {
        self.triggers.values().find(|trigger| trigger.spec == spec && !trigger.is_disabled)
    }

    /// Returns what the server should answer at the path of this spec.
    pub(super) fn answer_at(&self, spec: &str) -> Value {
        self.enabled_at(spec).map_or(Value::Null, |trigger| {
            json!({ "n": trigger.argument.to_string(), "version": self.versions[trigger.plugin] })
        })
    }
}
