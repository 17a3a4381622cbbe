//! A survey: one call of the script that hashes files on the server, reads its records, and inspects its threads.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use plugindex_database::{Database, Definition, TriggerId, Triggers};
use plugindex_index_format::{PluginName, Trigger};
use serde::Deserialize;
use serde_json::{Value, json};

use super::record::{Hashes, Record, time_from_micros};
use super::script::Script;
use crate::directory::Uploads;
use crate::hashing::hash_bytes;
use crate::{Context, Error};

/// What a [`Survey`] is to cover.
#[derive(Default)]
pub(super) struct SurveyRequest<'a> {
    /// The files to hash. Everything that was uploaded or installed in their folders is hashed too.
    pub(super) files: Vec<&'a str>,
    /// The multi-file plugins to compare with their code in memory.
    pub(super) packages: Vec<&'a PluginName>,
    /// The triggers to look for among the threads.
    pub(super) triggers: Option<&'a Triggers>,
}

/// What the script found on the server.
pub(super) struct Survey {
    /// The hashes of the requested files that exist.
    pub(super) files: Hashes,
    /// The requested multi-file plugins whose code in memory may be older than that on disk.
    pub(super) stale: Vec<PluginName>,
    /// The files that are ours to replace: as they were uploaded, or as a sync on the server installed them.
    pub(super) uploads: Uploads,
    /// The folders that are a path plugin's source, and run from where they are.
    pub(super) sources: Vec<String>,
    pub(super) record: Record,
    /// Where plugins look for a config file with a relative path. `None` if the plugin directory is among those.
    pub(super) config_folders: Option<Vec<String>>,
    /// When the survey was taken, by the server's clock.
    pub(super) time: SystemTime,
    pub(super) server_started_at: Option<SystemTime>,
    /// Whether a thread is in a run that can be of no enabled trigger, because its trigger was deleted or disabled.
    pub(super) has_unmatched_run: bool,
    /// Whether a thread is in a run that fits no enabled trigger in every way. Its arguments may have been altered.
    pub(super) has_stray_run: bool,
    /// How many threads may be running each trigger.
    threads: BTreeMap<TriggerId, usize>,
}

/// The result of the task `survey`, as `survey.py` describes it.
#[derive(Deserialize)]
struct Answer {
    files: Hashes,
    installed: Hashes,
    sources: Vec<String>,
    stale: Vec<PluginName>,
    uploaded: Option<String>,
    deployed: Option<String>,
    config_folders: Option<Vec<String>>,
    time: u64,
    started_at: Option<u64>,
    threads: Vec<Thread>,
}

/// One of the server's threads that is in a run.
#[derive(Deserialize)]
struct Thread {
    /// The positions of the triggers that it may belong to.
    triggers: Vec<usize>,
    /// Whether it fits none of them in every way.
    is_stray: bool,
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
        let SurveyRequest { files, packages, .. } = request;
        let answer: Answer = script.run_task(
            "survey",
            &json!({ "files": files, "packages": packages, "triggers": triggers, "salt": salt }),
        )?;

        let mut threads = BTreeMap::new();
        let positions = answer.threads.iter().flat_map(|thread| &thread.triggers);
        for trigger in positions.filter_map(|&position| enabled.get(position)) {
            *threads.entry(trigger.id.clone()).or_default() += 1;
        }
        let mut uploads = Uploads::parse(&answer.uploaded.unwrap_or_default())?;
        uploads.files.extend(answer.installed);
        Ok(Self {
            files: answer.files,
            stale: answer.stale,
            uploads,
            sources: answer.sources,
            record: Record::parse(&answer.deployed.unwrap_or_default())?,
            config_folders: answer.config_folders,
            time: time_from_micros(answer.time),
            server_started_at: answer.started_at.map(time_from_micros),
            has_unmatched_run: answer.threads.iter().any(|thread| thread.triggers.is_empty()),
            has_stray_run: answer.threads.iter().any(|thread| thread.is_stray),
            threads,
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

    /// How many threads may have been running this trigger.
    pub(super) fn threads_of(&self, id: &TriggerId) -> usize {
        self.threads.get(id).copied().unwrap_or(0)
    }
}

/// Reads the server's record of deploys. If the server cannot run the script, it reads the one in this
/// plugin directory.
pub(super) fn read_record(database: &Database, context: &Context) -> Result<Record, Error> {
    match Script::find(database, context, None)?.script() {
        Some(script) => Ok(Survey::of_files(script, Vec::new())?.record),
        None => Record::read_local(context),
    }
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
