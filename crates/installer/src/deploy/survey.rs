//! A survey: one call of the script that hashes files on the server, reads its records, and inspects its threads.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use plugindex_database::{Database, Definition, TriggerId, Triggers};
use plugindex_index_format::{PluginName, Trigger};
use serde::Deserialize;
use serde_json::{Value, json};

use super::access::Access;
use super::goal::Goal;
use super::record::{Hashes, Record, first_component};
use super::script::Script;
use super::time::time_from_micros;
use crate::directory::Uploads;
use crate::hashing::hash_bytes;
use crate::{Context, Error};

/// What a [`Survey`] is to cover.
#[derive(Default)]
pub(super) struct SurveyRequest<'a> {
    /// The files to hash. Everything that was uploaded or installed in their folders is hashed too.
    pub(super) files: Vec<&'a str>,
    /// The TOML and JSON files to parse.
    pub(super) configs: BTreeSet<String>,
    /// The multi-file plugins to compare with their code in memory.
    pub(super) packages: Vec<&'a PluginName>,
    /// The triggers to look for among the threads.
    pub(super) triggers: Option<&'a Triggers>,
}

/// What was found on the server. Without the script, only `files` and `record` may have anything.
#[derive(Default)]
pub(super) struct Survey {
    /// The hashes of the requested files that exist.
    pub(super) files: Hashes,
    /// When each of those was last written.
    pub(super) modified_at: BTreeMap<String, SystemTime>,
    /// Whether each requested config file parses, where that can be told.
    pub(super) parses: BTreeMap<String, bool>,
    /// The requested multi-file plugins whose code in memory may be older than that on disk.
    pub(super) stale: Vec<PluginName>,
    pub(super) uploads: Uploads,
    /// The files that are still as a sync on the server installed them.
    pub(super) installed: Hashes,
    /// The folders that are a path plugin's source, and run from where they are.
    pub(super) sources: BTreeSet<String>,
    /// The folders of the removed plugins that are covered too.
    pub(super) removed_plugins: BTreeSet<String>,
    pub(super) record: Record,
    /// Whether the record can be neither read nor written.
    pub(super) is_record_out_of_reach: bool,
    /// Where plugins look for a config file with a relative path. `None` if the plugin directory is among those.
    pub(super) config_folders: Option<Vec<String>>,
    /// The absolute spellings of the plugin directory, each with a slash at its end.
    pub(super) roots: Vec<String>,
    /// The links in the plugin directory that lead to another place in it, each with that place.
    pub(super) links: BTreeMap<String, String>,
    /// The folders of the plugins that have started threads, and whether one of those runs replaced code.
    pub(super) own_threads: BTreeMap<String, bool>,
    pub(super) process: Option<Process>,
}

/// The state of the server's process.
pub(super) struct Process {
    /// When the survey was taken, by the server's clock.
    pub(super) time: SystemTime,
    pub(super) server_started_at: Option<SystemTime>,
    /// Whether a thread is in a run that can be of no enabled trigger, because its trigger was deleted or disabled.
    pub(super) has_unmatched_run: bool,
    /// Whether a thread is in a run that fits no enabled trigger in every way. Its arguments may have been altered.
    pub(super) has_stray_run: bool,
    /// How many threads may be running each trigger.
    threads: BTreeMap<TriggerId, usize>,
    /// When an earlier release made each trigger. It kept no record on disk.
    starts: BTreeMap<String, u64>,
}

/// The result of the task `survey`, as `survey.py` describes it.
#[derive(Deserialize)]
struct Answer {
    files: Hashes,
    installed: Hashes,
    modified: BTreeMap<String, u64>,
    parses: BTreeMap<String, bool>,
    sources: BTreeSet<String>,
    stale: Vec<PluginName>,
    uploaded: Option<String>,
    deployed: Option<String>,
    config_folders: Option<Vec<String>>,
    time: u64,
    started_at: Option<u64>,
    starts: BTreeMap<String, u64>,
    threads: Vec<Thread>,
    own_threads: BTreeMap<String, bool>,
    roots: Vec<String>,
    links: BTreeMap<String, String>,
}

/// One of the server's threads that is in a run.
#[derive(Deserialize)]
struct Thread {
    /// The positions of the triggers that it may belong to.
    triggers: Vec<usize>,
    /// Whether it fits none of them in every way.
    is_stray: bool,
}

impl<'a> SurveyRequest<'a> {
    /// Asks for the goal's files and multi-file plugins, and for the runs of these triggers.
    ///
    /// Take the survey before the log is read. A run that ends between the two is then not taken for one that raised.
    pub(super) fn for_goal(goal: &'a Goal, triggers: &'a Triggers) -> Self {
        let packages = goal.used_plugins().filter(|usage| usage.release.is_package());
        Self {
            files: goal.files.all().map(|(path, _)| path.as_str()).collect(),
            configs: BTreeSet::new(),
            packages: packages.map(|usage| &usage.name).collect(),
            triggers: Some(triggers),
        }
    }
}

impl Survey {
    /// Has the script take a survey.
    pub(super) fn take(script: &Script, request: &SurveyRequest<'_>) -> Result<Self, Error> {
        let enabled: Vec<_> = match request.triggers {
            Some(triggers) => triggers.iter().filter(|trigger| !trigger.disabled).collect(),
            None => Vec::new(),
        };
        let salt = RandomState::new().hash_one(()).to_string();
        let triggers = Vec::from_iter(enabled.iter().map(|trigger| fingerprint(trigger, &salt)));
        let SurveyRequest { files, configs, packages, .. } = request;
        let answer: Answer = script.run_task(
            "survey",
            &json!({ "files": files, "configs": configs, "packages": packages, "triggers": triggers, "salt": salt }),
        )?;

        let mut threads = BTreeMap::new();
        let positions = answer.threads.iter().flat_map(|thread| &thread.triggers);
        for trigger in positions.filter_map(|&position| enabled.get(position)) {
            *threads.entry(trigger.id.clone()).or_default() += 1;
        }
        let mut own_threads = BTreeMap::new();
        for (path, is_old) in &answer.own_threads {
            *own_threads.entry(first_component(path).to_owned()).or_default() |= is_old;
        }
        let process = Process {
            time: time_from_micros(answer.time),
            server_started_at: answer.started_at.map(time_from_micros),
            has_unmatched_run: answer.threads.iter().any(|thread| thread.triggers.is_empty()),
            has_stray_run: answer.threads.iter().any(|thread| thread.is_stray),
            threads,
            starts: answer.starts,
        };
        let modified = answer.modified.into_iter();
        Ok(Self {
            files: answer.files,
            modified_at: modified.map(|(path, time)| (path, time_from_micros(time))).collect(),
            parses: answer.parses,
            stale: answer.stale,
            uploads: Uploads::parse(&answer.uploaded.unwrap_or_default())?,
            installed: answer.installed,
            sources: answer.sources,
            record: Record::parse(answer.deployed)?,
            config_folders: answer.config_folders,
            roots: answer.roots,
            links: answer.links,
            own_threads,
            process: Some(process),
            ..Self::default()
        })
    }

    /// Takes a survey that asks only about these files.
    pub(super) fn of_files(script: &Script, files: Vec<&str>) -> Result<Self, Error> {
        Self::take(script, &SurveyRequest { files, ..SurveyRequest::default() })
    }

    /// Whether the server has the file or the package that a trigger with this path runs.
    pub(super) fn has_entry_point(&self, path: &str) -> bool {
        self.files.contains_key(path) || self.files.contains_key(&format!("{path}/__init__.py"))
    }

    /// Returns the path that this one leads to through a link, or `None` if it has none in it.
    pub(super) fn behind_link(&self, path: &str) -> Option<String> {
        self.links.iter().find_map(|(link, target)| {
            let rest =
                path.strip_prefix(link).filter(|rest| rest.is_empty() || rest.starts_with('/'))?;
            Some(format!("{target}{rest}"))
        })
    }

    /// The paths that an upload or a sync on the server has put a file at.
    pub(super) fn placed_paths(&self) -> impl Iterator<Item = &str> {
        self.uploads.files.keys().chain(self.installed.keys()).map(String::as_str)
    }

    /// Whether a deploy may have made this trigger: the record has it, or we have put its plugin there.
    pub(super) fn has_deployed(&self, trigger: &Definition) -> bool {
        let folder = first_component(&trigger.path);
        self.record.note_on(trigger).is_some()
            || self.sources.contains(folder)
            || self
                .placed_paths()
                .any(|path| path.split_once('/').is_some_and(|(first, _)| first == folder))
    }

    /// Whether the file at this path is still the one that an upload or a sync on the server put there.
    pub(super) fn is_as_placed(&self, path: &str) -> bool {
        let is_there = |hashes: &Hashes| {
            hashes.get(path).is_some_and(|hash| self.files.get(path) == Some(hash))
        };
        is_there(&self.uploads.files) || is_there(&self.installed)
    }

    pub(super) fn server_started_at(&self) -> Option<SystemTime> {
        self.process.as_ref()?.server_started_at
    }

    /// Returns the earliest time at which a trigger that has no note may have started, if that is known.
    pub(super) fn earliest_start_of(&self, id: &TriggerId) -> Option<SystemTime> {
        let made_at = self.process.as_ref()?.starts.get(&id.to_string());
        made_at.copied().map(time_from_micros).or(self.server_started_at())
    }
}

impl Process {
    /// How many threads may have been running this trigger.
    pub(super) fn threads_of(&self, id: &TriggerId) -> usize {
        self.threads.get(id).copied().unwrap_or(0)
    }
}

/// Reads the server's record of deploys. If the server cannot run the script, it reads the one in this
/// plugin directory.
pub(super) fn read_record(database: &Database, context: &Context) -> Result<Record, Error> {
    let access = Access::for_reading(context, database)?;
    Ok(survey_or_local_record(&access, Vec::new(), context)?.record)
}

/// Surveys the files at `paths`, or without a script reads only the local record. Warns if the record is damaged.
pub(super) fn survey_or_local_record(
    access: &Access,
    paths: Vec<&str>,
    context: &Context,
) -> Result<Survey, Error> {
    let survey = match &access.script {
        Ok(script) => Survey::of_files(script, paths)?,
        Err(_) => Survey { record: Record::read_local(context)?, ..Survey::default() },
    };
    if let Some(warning) = survey.record.damage_warning() {
        context.warn(&warning);
    }
    Ok(survey)
}

/// Returns what the script needs to match a thread to this trigger. The arguments are sent only as a salted hash.
fn fingerprint(trigger: &Definition, salt: &str) -> Value {
    let hash = trigger.arguments.as_ref().map(|arguments| {
        let mut text = salt.to_owned();
        for (key, value) in arguments {
            text += &format!("\0{key}\0{}", value.expose());
        }
        hash_bytes(text)
    });
    let function = trigger.spec.kind().as_ref().map_or("", Trigger::as_str);
    json!({ "path": trigger.path, "function": function, "arguments": hash })
}
