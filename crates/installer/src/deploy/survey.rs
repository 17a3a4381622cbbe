//! One look at a server through the script: its files, its records and its threads.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use plugindex_database::{Database, Definition, TriggerId, Triggers};
use plugindex_index_format::{PluginName, Trigger};
use serde::Deserialize;
use serde_json::{Value, json};

use super::record::{Hashes, Record, time_of};
use super::script::Script;
use crate::directory::Uploads;
use crate::hashing::hash_bytes;
use crate::{Context, Error};

/// What a [`Survey`] is to cover.
#[derive(Default)]
pub(super) struct Question<'a> {
    /// The files to hash. All that was uploaded to their folders is hashed too.
    pub(super) files: Vec<&'a str>,
    /// The multi-file plugins to compare with their code in memory.
    pub(super) packages: Vec<&'a PluginName>,
    /// The triggers to look for among the threads.
    pub(super) triggers: Option<&'a Triggers>,
}

/// What the script found on the server.
pub(super) struct Survey {
    /// Those of the files that exist.
    pub(super) files: Hashes,
    /// Those of the multi-file plugins that are older in memory than on disk.
    pub(super) stale: Vec<PluginName>,
    /// The files that are ours to replace: as they were uploaded, or as a sync on the server installed them.
    pub(super) uploads: Uploads,
    /// The folders that are a path plugin's source, and run from where they are.
    pub(super) sources: Vec<String>,
    pub(super) record: Record,
    /// Where plugins look for a config file with a relative path, unless the plugin directory is among those.
    pub(super) config_folders: Option<Vec<String>>,
    /// When it looked, by the server's clock.
    pub(super) time: SystemTime,
    pub(super) server_started_at: Option<SystemTime>,
    /// Whether a run is in progress that fits no enabled trigger: its own has been deleted or disabled.
    pub(super) has_stray_run: bool,
    threads: BTreeMap<TriggerId, usize>,
}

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
    /// For each thread in a run, the positions of the triggers that it may belong to.
    threads: Vec<Vec<usize>>,
}

impl Survey {
    pub(super) fn of(script: &Script, question: &Question<'_>) -> Result<Self, Error> {
        let enabled = question.triggers.into_iter().flat_map(Triggers::iter);
        let enabled: Vec<_> = enabled.filter(|trigger| !trigger.disabled).collect();
        let salt = RandomState::new().hash_one(()).to_string();
        let triggers = Vec::from_iter(enabled.iter().map(|trigger| recognisable(trigger, &salt)));
        let Question { files, packages, .. } = question;
        let answer: Answer = script.ask(
            "survey",
            &json!({ "files": files, "packages": packages, "triggers": triggers, "salt": salt }),
        )?;

        let mut threads = BTreeMap::new();
        for trigger in answer.threads.iter().flatten().filter_map(|&at| enabled.get(at)) {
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
            time: time_of(answer.time),
            server_started_at: answer.started_at.map(time_of),
            has_stray_run: answer.threads.iter().any(Vec::is_empty),
            threads,
        })
    }

    pub(super) fn of_files(script: &Script, files: Vec<&str>) -> Result<Self, Error> {
        Self::of(script, &Question { files, ..Question::default() })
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
        None => Record::here(context),
    }
}

/// What the script needs to tell a trigger's thread from another's. Its arguments go as a salted hash.
fn recognisable(trigger: &Definition, salt: &str) -> Value {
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
