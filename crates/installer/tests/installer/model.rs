//! Runs random sequences of edits, commands and kills, and checks them against a model that knows only what the user
//! wrote and what was published.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use fastrand::Rng;
use plugindex_testing::{child_answer, code};

use crate::support::Site;

const PLUGINS: [&str; 2] = ["a", "b"];
/// `data` is a file in some releases and a folder in others.
const PATHS: [&str; 7] = [
    "config.toml",
    "notes.txt",
    "lib/util.py",
    "lib/table.csv",
    "data",
    "data/set.csv",
    "config.toml.orig",
];

type Files = BTreeMap<String, Vec<u8>>;

/// One random history on a site, with what is needed to check it.
pub(crate) struct Model<'a> {
    site: &'a Site,
    random: Rng,
    /// The moves so far, for failure messages.
    history: Vec<String>,
    /// The files of each release, by `name@version`.
    published: BTreeMap<String, Files>,
    /// Every content that the user has written, and has not overwritten or deleted since. Each is unique.
    written: BTreeSet<String>,
    /// About how long a run takes in a child process. Each kill comes at a random point within it.
    run_time: Duration,
    /// How many child processes were killed before they finished.
    pub(crate) kills: usize,
}

impl<'a> Model<'a> {
    /// Publishes and installs both plugins.
    pub(crate) fn new(site: &'a Site, seed: u64) -> Self {
        let mut model = Self {
            site,
            random: Rng::with_seed(seed),
            history: vec![format!("seed {seed}")],
            published: BTreeMap::new(),
            written: BTreeSet::new(),
            run_time: Duration::ZERO,
            kills: 0,
        };
        for name in PLUGINS {
            model.publish(name);
        }
        site.add_registry("main", "reg");
        let start = Instant::now();
        assert_eq!(child_answer(&site.child(&[], "install a b").output().unwrap()).unwrap(), "ok");
        model.run_time = start.elapsed();
        model
    }

    /// Makes this many random moves, and then checks that `sync --force` restores every plugin.
    pub(crate) fn play(&mut self, moves: usize) {
        for _ in 0..moves {
            let name = PLUGINS[self.random.usize(..PLUGINS.len())];
            match self.random.u8(..16) {
                0..2 => self.publish(name),
                2..7 => self.write(name),
                7 => self.delete(name),
                8..13 => self.run(name),
                _ => self.kill(name),
            }
        }
        // The first may finish a killed upgrade, which keeps edits. Only where the version stays are they undone.
        for _ in 0..2 {
            self.history.push("sync --force".to_owned());
            self.site
                .run("sync --force")
                .unwrap_or_else(|error| panic!("{error}: {:#?}", self.history));
            self.check(&PLUGINS);
        }
        let verified = self.site.installer().verify().unwrap();
        let is_intact = verified.iter().all(|plugin| plugin.drift.is_intact());
        assert!(is_intact, "{verified:?}: {:#?}", self.history);
    }

    /// Publishes the next version of a plugin, with a random choice of files.
    fn publish(&mut self, name: &str) {
        let version = format!("1.{}.0", self.published.len());
        let mut plugin = self.site.plugin(name, &version);
        let skipped = if self.random.bool() { "data" } else { "data/set.csv" };
        for path in PATHS.into_iter().filter(|&path| path != skipped) {
            if self.random.u8(..3) > 0 {
                plugin = plugin.file(path, format!("theirs {}", self.random.u8(..4) / 3));
            }
        }
        plugin.publish();
        self.published.insert(format!("{name}@{version}"), self.site.files(&format!("src/{name}")));
        self.history.push(format!("publish {name}@{version}"));
    }

    /// Adds or edits a file: in place, or as an editor that replaces it.
    fn write(&mut self, name: &str) {
        let file =
            self.random.choice(PATHS.iter().chain(&["main.py"]).collect::<Vec<_>>()).unwrap();
        let path = self.site.path(&format!("db/{name}/{file}"));
        let content = format!("mine {}", self.history.len());
        let old = std::fs::read_to_string(&path).unwrap_or_default();
        if self.random.bool() {
            let _ = std::fs::remove_file(&path);
        }
        if std::fs::create_dir_all(path.parent().unwrap()).is_ok()
            && std::fs::write(&path, &content).is_ok()
        {
            self.written.remove(&old);
            self.written.insert(content);
            self.history.push(format!("write {name}/{file}"));
        }
    }

    /// Deletes a random file of an installed plugin.
    fn delete(&mut self, name: &str) {
        if let Some((file, content)) = self.random.choice(self.site.files(&format!("db/{name}"))) {
            self.site.remove(&format!("db/{name}/{file}"));
            self.written.remove(&*String::from_utf8_lossy(&content));
            self.history.push(format!("delete {name}/{file}"));
        }
    }

    /// Returns a random command, which concerns this plugin unless it is a sync.
    fn command(&mut self, name: &str) -> String {
        let releases = self.published.keys().filter(|release| release.starts_with(name));
        let command = match self.random.u8(..8) {
            0..3 => {
                format!("install {}", self.random.choice(releases.collect::<Vec<_>>()).unwrap())
            }
            3 => format!("install {name}@*"),
            4 => format!("update {name}"),
            5 => format!("remove {name}"),
            6 => "sync --locked".to_owned(),
            _ => "sync".to_owned(),
        };
        command + if self.random.bool() { " --force --adopt" } else { "" }
    }

    /// Runs a random command, and checks its outcome and what it changed.
    fn run(&mut self, name: &str) {
        let command = self.command(name);
        let is_interrupted = ["staging", "swapping"]
            .iter()
            .any(|folder| self.site.path("db/.plugindex").join(folder).exists());
        let other = format!("db/{}", PLUGINS.iter().find(|&&other| other != name).unwrap());
        let (before, other_before) = (self.site.files("db"), self.site.files(&other));
        let result = code(self.site.run(&command));
        self.history.push(format!("{command}: {result}"));

        let refusals = ["install::edited_files", "install::foreign_directory"];
        let is_expected = ["ok", "install::not_installed", "install::lock_outdated"]
            .contains(&result)
            || (refusals.contains(&result) && !command.contains("--force"));
        assert!(is_expected, "{:#?}", self.history);
        let is_sync = command.starts_with("sync");
        self.check(&match result {
            "ok" if is_sync => PLUGINS.to_vec(),
            "ok" => vec![name],
            _ => vec![],
        });
        if !is_interrupted && self.kills == 0 && !is_sync {
            assert_eq!(self.site.files(&other), other_before, "{:#?}", self.history);
        }
        if !is_interrupted && result != "ok" {
            let lasting = |mut files: Files| {
                files.retain(|name, _| {
                    !name.starts_with(".plugindex-tmp") && name != ".plugindex.lock"
                });
                files
            };
            assert_eq!(lasting(self.site.files("db")), lasting(before), "{:#?}", self.history);
        }
    }

    /// Starts a random command in a child process, kills it, and checks that nothing of the user's is lost.
    fn kill(&mut self, name: &str) {
        let command = self.command(name);
        let mut child = self.site.child(&[], &command).spawn().unwrap();
        std::thread::sleep(self.run_time.mul_f64(self.random.f64()));
        child.kill().unwrap();
        let was_killed = child_answer(&child.wait_with_output().unwrap()).is_none();
        self.kills += usize::from(was_killed);
        // The estimate follows the machine's load, so that most kills come late in a run.
        self.run_time = self.run_time.mul_f64(if was_killed { 1.1 } else { 0.85 });
        self.history.push(format!("kill {command}"));
        self.assert_nothing_lost(&self.site.files("db"));
    }

    /// Asserts that all the user wrote is in a plugin's folder, and that each plugin in `settled` is its locked release
    /// or an edit of it.
    fn check(&self, settled: &[&str]) {
        let mut files = self.site.files("db");
        files.retain(|name, _| !name.starts_with(".plugindex"));
        self.assert_nothing_lost(&files);
        let locked = self.site.installer().list().unwrap();
        for name in settled {
            let plugin = locked
                .iter()
                .map(|entry| &entry.plugin)
                .find(|plugin| plugin.name.as_str() == *name);
            let shipped = plugin
                .map(|plugin| self.published[&plugin.to_string()].clone())
                .unwrap_or_default();
            let mut found = self.site.files(&format!("db/{name}"));
            let is_there = |file| found.contains_key(file);
            assert!(shipped.keys().all(is_there), "{name} lacks a file: {:#?}", self.history);
            found.retain(|file, content| {
                !content.starts_with(b"mine") && shipped.get(file) != Some(content)
            });
            assert!(found.is_empty(), "{name} has {:?}: {:#?}", found.keys(), self.history);
        }
    }

    /// Asserts that each content that the user wrote is in one of these files.
    fn assert_nothing_lost(&self, files: &Files) {
        for content in &self.written {
            let is_there = files.values().any(|bytes| bytes == content.as_bytes());
            assert!(is_there, "{content:?} is lost: {:#?}", self.history);
        }
    }
}

#[test]
fn no_byte_that_the_user_wrote_is_ever_lost() {
    let mut kills = 0;
    for seed in 0..40 {
        let site = Site::new();
        let mut model = Model::new(&site, seed);
        model.play(60);
        kills += model.kills;
    }
    assert!(kills > 0);
}
