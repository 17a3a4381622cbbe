//! What deploys remember. It is in the server's plugin directory, beside the record of uploads.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::{Duration, SystemTime};

use plugindex_database::{Definition, ErrorBehavior, Nodes, TriggerId, TriggerSpec};
use plugindex_index_format::ArchiveHash;
use serde::{Deserialize, Serialize};

use crate::project::Owner;
use crate::{Context, Error, stored};

pub(super) const DEPLOYED: &str = ".plugindex/deployed.json";

/// The hashes of files, by their paths from the plugin directory.
pub(super) type Hashes = BTreeMap<String, ArchiveHash>;

/// What `deployed.json` holds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    /// By database, and then by name.
    triggers: BTreeMap<String, BTreeMap<String, TriggerEntry>>,
    /// Whose each plugin's folder is, and each file outside those that a trigger names.
    pub(super) claims: BTreeMap<String, Claim>,
    /// For each plugin, a digest of the code, functions and packages that it last loaded with.
    pub(super) proved: Hashes,
    /// The names of all variables that arguments have come from. Their values may outlive a trigger in the log.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) variables: BTreeSet<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct TriggerEntry {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) claim: Option<Claim>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) note: Option<Note>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Claim {
    #[serde(flatten)]
    pub(super) owner: Owner,
    /// The project no longer declares it, so another may take it over. Until then, only this one prunes it.
    #[serde(default, rename = "released", skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_released: bool,
}

/// What the server's own tables do not say of a trigger.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Note {
    /// With `spec`, this shows whether someone has since made another trigger under the name.
    pub(super) path: String,
    pub(super) spec: TriggerSpec,
    /// When a deploy started it or gave it new code, in microseconds since 1970 by the server's clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) since: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) nodes: Option<Nodes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) error_behavior: Option<ErrorBehavior>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) table: Option<TableNote>,
    /// The files that its arguments name, as they were when it started.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) files: Hashes,
    /// The names of the arguments that came from variables.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) secrets: BTreeSet<String>,
}

/// How things stood when a `table:` trigger started.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct TableNote {
    pub(super) existed: bool,
    /// The server's process, and how many of its tasks had crashed.
    pub(super) process: Option<String>,
    pub(super) crashes: Option<u64>,
}

impl Record {
    /// A damaged record counts as an empty one.
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        stored::parse_json_or_default(Path::new(DEPLOYED), text)
    }

    /// The record in this plugin directory. There is one only if a server has been deployed to from it.
    pub(super) fn here(context: &Context) -> Result<Self, Error> {
        Self::parse(&std::fs::read_to_string(context.plugin_dir.join(DEPLOYED)).unwrap_or_default())
    }

    pub(super) fn entry(&self, id: &TriggerId) -> Option<&TriggerEntry> {
        self.triggers.get(&id.database)?.get(&id.name)
    }

    pub(super) fn entry_mut(&mut self, id: &TriggerId) -> &mut TriggerEntry {
        self.triggers.entry(id.database.clone()).or_default().entry(id.name.clone()).or_default()
    }

    pub(super) fn claim_on(&self, id: &TriggerId) -> Option<&Claim> {
        self.entry(id)?.claim.as_ref()
    }

    /// The note on a trigger that the server lists, unless that is another one of the same name.
    pub(super) fn note_on(&self, trigger: &Definition) -> Option<&Note> {
        let note = self.entry(&trigger.id)?.note.as_ref()?;
        (note.path == trigger.path && note.spec == trigger.spec).then_some(note)
    }

    /// Keeps the entries that `keep` returns true for, as it leaves them, unless they are empty.
    pub(super) fn retain(&mut self, mut keep: impl FnMut(&TriggerId, &mut TriggerEntry) -> bool) {
        for (database, entries) in &mut self.triggers {
            entries.retain(|name, entry| {
                keep(&TriggerId::new(database, name), entry) && *entry != TriggerEntry::default()
            });
        }
        self.triggers.retain(|_, entries| !entries.is_empty());
    }
}

impl Note {
    pub(super) fn since(&self) -> Option<SystemTime> {
        self.since.map(time_of)
    }
}

/// The text of either record's file.
pub(super) fn to_json(record: &impl Serialize) -> Result<String, Error> {
    Ok(String::from_utf8_lossy(&stored::Versioned::json(record)?).into_owned())
}

/// The time that many microseconds after 1970. One beyond the year 9999 is taken for 1970.
pub(super) fn time_of(micros: u64) -> SystemTime {
    const END_OF_9999: u64 = 253_402_300_799_000_000;
    SystemTime::UNIX_EPOCH + Duration::from_micros(if micros > END_OF_9999 { 0 } else { micros })
}

pub(super) fn micros_of(time: SystemTime) -> u64 {
    let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    since_1970.as_micros().try_into().unwrap_or_default()
}

/// The first part of a path from the plugin directory: a plugin's folder, if the file is in one.
pub(super) fn top_of(path: &str) -> &str {
    path.split('/').next().unwrap_or(path)
}
