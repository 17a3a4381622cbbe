//! What deploys remember of the triggers that they made. It is a file in the server's plugin directory.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, SystemTime};

use plugindex_database::{Definition, Nodes, TriggerId, TriggerSpec, Triggers};
use serde::{Deserialize, Serialize};

use crate::{Error, stored};

pub(super) const PATH: &str = ".plugindex/deployed.json";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    /// By database, and then by name.
    #[serde(default)]
    triggers: BTreeMap<String, BTreeMap<String, Note>>,
}

/// What the server's own tables do not say of a trigger.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Note {
    /// With `spec`, this shows whether someone has since made another trigger under the name.
    pub(super) path: String,
    pub(super) spec: TriggerSpec,
    /// When it was made or got new code, in microseconds since 1970 by the server's clock.
    pub(super) since: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) nodes: Option<Nodes>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) table: Option<TableNote>,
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
    /// A damaged record counts as an empty one. That only makes `status` less sure.
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        stored::parse_json_or_default(Path::new(PATH), text)
    }

    pub(super) fn to_json(&self) -> Result<String, Error> {
        Ok(String::from_utf8_lossy(&stored::Versioned::json(self)?).into_owned())
    }

    /// The note on a trigger that the server lists, unless that is another one of the same name.
    pub(super) fn note_on(&self, trigger: &Definition) -> Option<&Note> {
        let note = self.triggers.get(&trigger.id.database)?.get(&trigger.id.name)?;
        (note.path == trigger.path && note.spec == trigger.spec).then_some(note)
    }

    pub(super) fn set(&mut self, id: &TriggerId, note: Note) {
        self.triggers.entry(id.database.clone()).or_default().insert(id.name.clone(), note);
    }

    /// Drops the notes on triggers that the server no longer has.
    pub(super) fn keep_only(&mut self, server: &Triggers) {
        for (database, notes) in &mut self.triggers {
            notes.retain(|name, _| server.get(&TriggerId::new(database, name)).is_some());
        }
        self.triggers.retain(|_, notes| !notes.is_empty());
    }
}

impl Note {
    pub(super) fn since(&self) -> SystemTime {
        time_of(self.since)
    }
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
