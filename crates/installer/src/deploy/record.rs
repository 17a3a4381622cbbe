//! The record: `deployed.json` in the server's plugin directory, where deploys remember what the server does not list.
//!
//! A claim says which project owns a trigger, a plugin or a file. A note says how and when a trigger was started.
//! It also has the last deploy of each project and target.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::SystemTime;

use plugindex_base::Diagnostic;
use plugindex_database::{Definition, ErrorBehavior, Nodes, TriggerId, TriggerSpec};
use plugindex_index_format::ArchiveHash;
use serde::{Deserialize, Serialize};

use super::live::LastDeploy;
use super::time::time_from_micros;
use crate::project::Owner;
use crate::{Context, Error, stored};

/// The record's path, relative to the plugin directory.
pub(super) const DEPLOYED: &str = ".plugindex/deployed.json";

/// The format version of a record with a protected target. An older plugindex, which would ignore that, refuses it.
const PROTECTED_VERSION: u32 = 2;

/// The hashes of files, by their paths relative to the plugin directory.
pub(super) type Hashes = BTreeMap<String, ArchiveHash>;

/// What `deployed.json` holds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    /// The entry of each trigger, by database and then by name.
    triggers: BTreeMap<String, BTreeMap<String, TriggerEntry>>,
    /// The owner of each plugin's folder, and of each named file outside those folders.
    pub(super) claims: BTreeMap<String, Claim>,
    /// For each plugin, a digest of the code, functions and packages that it last loaded with.
    pub(super) proved: Hashes,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) deploys: Vec<LastDeploy>,
    /// The names of all variables that arguments have come from. Their values may outlive a trigger in the log.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) variables: BTreeSet<String>,
    /// The named files that appeared while their triggers ran, and so are taken for outputs.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) outputs: BTreeSet<String>,
    /// Whether claims are missing, as after damage to the file. What has no claim may then be another project's.
    #[serde(rename = "owners_lost", skip_serializing_if = "std::ops::Not::not")]
    pub(super) has_lost_owners: bool,
    /// The text of the file, if that was damaged.
    #[serde(skip)]
    pub(super) damaged_text: Option<String>,
}

/// What the record has on one trigger.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct TriggerEntry {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) claim: Option<Claim>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) note: Option<Note>,
    /// Whether a deploy is about to create or replace it.
    #[serde(default, rename = "creating", skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_being_created: bool,
}

/// A project's ownership of a trigger, a plugin or a file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Claim {
    #[serde(flatten)]
    pub(super) owner: Owner,
    /// Whether the owner no longer declares it, so that another project may take it. Until then the owner may prune it.
    #[serde(default, rename = "released", skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_released: bool,
}

/// What the server's own tables do not say of a trigger.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Note {
    /// With `spec`, this shows whether someone has since created another trigger with the same name.
    pub(super) path: String,
    pub(super) spec: TriggerSpec,
    /// When a deploy started it or gave it new code, in microseconds since 1970 by the server's clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) since: Option<u64>,
    /// The cluster nodes that it was created on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) nodes: Option<Nodes>,
    /// Its error behaviour, if the server does not list that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) error_behavior: Option<ErrorBehavior>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) table: Option<TableNote>,
    /// The hashes that its named files had when it started.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) files: Hashes,
    /// Those of them that parsed as TOML or JSON.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) parsed: BTreeSet<String>,
    /// The names of the arguments that came from variables.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) secrets: BTreeSet<String>,
}

/// The state of the server when a `table:` trigger started.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct TableNote {
    /// Whether the trigger's table existed.
    pub(super) existed: bool,
    /// The id of the server's process.
    pub(super) process: Option<String>,
    /// How many of that process's tasks had crashed.
    pub(super) crashes: Option<u64>,
}

impl Record {
    /// Parses the file's text, or `None` if there is no file. One in a newer format is an error.
    pub(super) fn parse(text: Option<String>) -> Result<Self, Error> {
        let Some(text) = text else { return Ok(Self::default()) };
        Ok(stored::parse_json(Path::new(DEPLOYED), &text, PROTECTED_VERSION)?.unwrap_or_else(
            || Self { has_lost_owners: true, damaged_text: Some(text), ..Self::default() },
        ))
    }

    /// Reads the record in the local plugin directory. It is empty unless that is the directory of a deployed server.
    pub(super) fn read_local(context: &Context) -> Result<Self, Error> {
        let path = context.plugin_dir.join(DEPLOYED);
        Self::parse(path.exists().then(|| std::fs::read_to_string(path).unwrap_or_default()))
    }

    /// Returns the file's text, in the lowest format version that fits.
    pub(super) fn to_json(&self) -> Result<String, Error> {
        let version =
            if self.has_protected_target() { PROTECTED_VERSION } else { stored::FORMAT_VERSION };
        Ok(String::from_utf8_lossy(&stored::Versioned::json_in(version, self)?).into_owned())
    }

    pub(super) fn has_protected_target(&self) -> bool {
        self.deploys.iter().any(|last| last.protected.is_some())
    }

    pub(super) fn last_deploy_of(&self, owner: &Owner) -> Option<&LastDeploy> {
        self.deploys.iter().find(|last| last.owner == *owner)
    }

    /// Returns a warning if the file was damaged.
    pub(super) fn damage_warning(&self) -> Option<Diagnostic> {
        self.damaged_text.as_ref()?;
        let message =
            format!("{DEPLOYED} on the server is damaged, so it is not known who owns what");
        let hint = "restore it from a backup, or deploy each project again: \
                    a deploy starts a new record, and --prune then deletes only what is in that";
        Some(Diagnostic::new("deploy::record_damaged", message).with_hint(hint))
    }

    pub(super) fn entry(&self, id: &TriggerId) -> Option<&TriggerEntry> {
        self.triggers.get(&id.database)?.get(&id.name)
    }

    /// The triggers that have an entry.
    pub(super) fn trigger_ids(&self) -> impl Iterator<Item = TriggerId> {
        self.triggers.iter().flat_map(|(database, entries)| {
            entries.keys().map(|name| TriggerId::new(database, name))
        })
    }

    /// Returns a trigger's entry, which is added empty if there is none.
    pub(super) fn entry_mut(&mut self, id: &TriggerId) -> &mut TriggerEntry {
        self.triggers.entry(id.database.clone()).or_default().entry(id.name.clone()).or_default()
    }

    /// Returns the claim on a trigger, released or not.
    pub(super) fn claim_on(&self, id: &TriggerId) -> Option<&Claim> {
        self.entry(id)?.claim.as_ref()
    }

    /// Returns the note on a listed trigger. `None` if there is none, or if it is about another trigger of that name.
    pub(super) fn note_on(&self, trigger: &Definition) -> Option<&Note> {
        let note = self.entry(&trigger.id)?.note.as_ref()?;
        (note.path == trigger.path && note.spec == trigger.spec).then_some(note)
    }

    /// Whether a deploy set out to create this trigger, and did not finish.
    ///
    /// If it was killed while the server held that request up, the trigger is listed and was never started.
    pub(super) fn is_half_made(&self, id: &TriggerId) -> bool {
        self.entry(id).is_some_and(|entry| entry.is_being_created)
    }

    /// Removes the trigger entries that say nothing.
    pub(super) fn remove_empty_entries(&mut self) {
        self.retain(|_, _| true);
    }

    /// Keeps the trigger entries for which `keep` returns true. It may edit them, and empty ones are removed too.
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
    /// When a deploy started the trigger or gave it new code, if that is known.
    pub(super) fn since(&self) -> Option<SystemTime> {
        self.since.map(time_from_micros)
    }
}

/// What the deploys to the local plugin directory use, whichever project they are of.
#[derive(Default)]
pub(crate) struct InUse {
    /// The files that deployed triggers name.
    pub(crate) needed_files: BTreeSet<String>,
    /// The plugins and files that protected targets use, each with its target.
    pub(crate) protected_paths: BTreeMap<String, Owner>,
    /// The same for the Python packages.
    pub(crate) protected_packages: BTreeMap<String, Owner>,
}

impl InUse {
    pub(crate) fn read(context: &Context) -> Self {
        let record = Record::read_local(context).unwrap_or_default();
        let mut in_use = Self::default();
        let entries = record.triggers.into_values().flat_map(BTreeMap::into_values);
        for note in entries.filter_map(|entry| entry.note) {
            in_use.needed_files.extend(note.files.into_keys());
        }
        for last in record.deploys {
            let Some(protected) = last.protected else { continue };
            let with_owner = |name| (name, last.owner.clone());
            in_use.protected_paths.extend(protected.paths.into_iter().map(with_owner));
            in_use.protected_packages.extend(protected.packages.into_iter().map(with_owner));
        }
        in_use
    }
}

/// Returns the first component of a path in the plugin directory: a plugin's folder, if the file is in one.
pub(super) fn first_component(path: &str) -> &str {
    path.split('/').next().unwrap_or(path)
}
