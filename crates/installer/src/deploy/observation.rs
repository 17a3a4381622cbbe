//! All that `deploy` and `status` read of a server, as plain values.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant, SystemTime};

use plugindex_database::{
    Capabilities, Database, Definition, ErrorBehavior, Evidence, Health, Log, LoggedErrors,
    TableEvidence, TriggerId, Triggers,
};
use plugindex_index_format::DatabaseVersion;

use super::goal::Goal;
use super::record::{Note, Record, TableNote, micros_of};
use super::script::Script;
use super::survey::{Question, Survey};
use crate::Error;
use crate::python::Inventory;

pub(super) struct Observation {
    pub(super) host: String,
    pub(super) version: DatabaseVersion,
    pub(super) server: Capabilities,
    /// With the settings that only the record has.
    pub(super) triggers: Triggers,
    /// What the script found, unless it could not be run.
    pub(super) survey: Option<Survey>,
    pub(super) record: Record,
    /// The server's packages, if any plugin needs some and they can be listed.
    pub(super) inventory: Option<Inventory>,
    pub(super) log: Log,
    pub(super) has_readable_log: bool,

    /// The databases that the deploy is to create. `triggers` has them already.
    pub(super) new_databases: Vec<String>,
    /// Why the server runs no script, if it does not.
    pub(super) refusal: Option<String>,
    /// Without the script, those of the files that were found to be on the server.
    pub(super) present: BTreeSet<String>,
    /// What shows that the server's plugin directory is not this one, if anything does.
    pub(super) sign_of_other_directory: Option<String>,
    /// The triggers whose plugins have been removed from this directory.
    pub(super) orphans: BTreeSet<TriggerId>,

    /// The tables of each database that a `table:` trigger is wanted in.
    tables: BTreeMap<String, BTreeSet<String>>,
    process: Option<String>,
    crashes: Option<u64>,
    /// The names that triggers have in more than one database.
    shared_names: BTreeSet<String>,
    /// The time by the server's clock, and when by ours it was that.
    clock: (SystemTime, Instant),
}

/// What an [`Observation`] starts from, and whose runs it covers.
pub(super) struct Scope<'a> {
    /// The result of [`survey_for`].
    pub(super) survey: Option<Survey>,
    /// The survey's record, or without a survey the one to go by.
    pub(super) record: Record,
    /// Whether a trigger's runs matter. They always do if its table may have come too late for it.
    pub(super) judges: &'a (dyn Fn(&Definition) -> bool + Sync),
}

/// Has the script look at the goal's files, at `more_files`, and at the server's threads.
///
/// Call it before the log is read. A run that ends between the two is then not taken for one that has raised.
pub(super) fn survey_for(
    script: Option<&Script>,
    goal: &Goal,
    triggers: &Triggers,
    more_files: Vec<&str>,
) -> Result<Option<Survey>, Error> {
    let Some(script) = script else { return Ok(None) };
    let packages = goal.used().filter(|usage| usage.release.is_package());
    let question = Question {
        files: goal.files.all().map(|(path, _)| path.as_str()).chain(more_files).collect(),
        packages: packages.map(|usage| &usage.name).collect(),
        triggers: Some(triggers),
    };
    Survey::of(script, &question).map(Some)
}

impl Observation {
    /// Reads the rest of the server: its tables, its log and its packages.
    pub(super) fn of(
        database: &Database,
        script: Option<&Script>,
        goal: &Goal,
        mut triggers: Triggers,
        Scope { survey, record, judges }: Scope<'_>,
    ) -> Result<Self, Error> {
        let clock = (survey.as_ref().map_or(database.now(), |survey| survey.time), Instant::now());

        let mut tables = BTreeMap::<_, BTreeSet<_>>::new();
        for trigger in goal.triggers.iter().filter(|trigger| trigger.spec.table().is_some()) {
            let name = &trigger.id.database;
            if triggers.has_database(name) && !tables.contains_key(name) {
                tables.insert(name.clone(), database.tables(name)?);
            }
        }

        let (mut names, mut shared_names) = (BTreeSet::new(), BTreeSet::new());
        let (mut judged, mut notes) = (BTreeMap::new(), Vec::new());
        for trigger in triggers.iter() {
            let note = record.note_on(trigger);
            if !names.insert(&trigger.id.name) {
                shared_names.insert(trigger.id.name.clone());
            }
            let has_table = trigger.spec.table().zip(tables.get(&trigger.id.database));
            let has_table = has_table.is_some_and(|(table, all)| all.contains(table));
            if judges(trigger) || (has_table && !had_table(note)) {
                judged.insert(trigger.id.clone(), note.and_then(Note::since));
            }
            notes.extend(note.map(|note| (trigger.id.clone(), note)));
        }
        for (id, note) in notes {
            if let Some(nodes) = &note.nodes {
                triggers.note_nodes(&id, nodes.clone());
            }
            if let Some(behavior) = note.error_behavior {
                triggers.note_error_behavior(&id, behavior);
            }
        }

        let server = *database.capabilities();
        // The count of crashes is slow to get. It matters only for a trigger that starts, or may have died.
        let needs_crashes = |wanted: &Definition| {
            let Some((table, all)) = wanted.spec.table().zip(tables.get(&wanted.id.database))
            else {
                return wanted.spec.table().is_some();
            };
            let listed = triggers
                .get(&wanted.id)
                .filter(|it| !it.disabled && wanted.differences(it).is_empty());
            let note = listed.and_then(|listed| record.note_on(listed));
            note.is_none() || !(all.is_empty() || (all.contains(table) && had_table(note)))
        };
        let may_have_died =
            !server.survives_missing_table && goal.triggers.iter().any(needs_crashes);
        let needs_packages = !goal.demands.requirements.is_empty();
        Ok(Self {
            host: database.host().to_string(),
            version: database.version().clone(),
            server,
            crashes: if may_have_died { database.crashed_tasks() } else { None },
            log: if judged.is_empty() {
                Log::of_server(Vec::new(), database.now(), server)
            } else {
                database.log_of(&judged)?
            },
            inventory: script.filter(|_| needs_packages).map(Script::inventory).transpose()?,
            has_readable_log: database.has_readable_log(),
            process: database.process_id().map(str::to_owned),
            new_databases: Vec::new(),
            refusal: None,
            present: BTreeSet::new(),
            sign_of_other_directory: None,
            orphans: BTreeSet::new(),
            triggers,
            survey,
            record,
            tables,
            shared_names,
            clock,
        })
    }

    /// Goes on as if the server had these databases, with no table in them.
    pub(super) fn expect_databases(&mut self, names: Vec<String>) {
        for name in &names {
            self.triggers.note_database(name);
            self.tables.insert(name.clone(), BTreeSet::new());
        }
        self.new_databases = names;
    }

    /// Whether the server is known to have this file.
    pub(super) fn has_on_server(&self, path: &str) -> bool {
        self.present.contains(path)
            || self.survey.as_ref().is_some_and(|it| it.files.contains_key(path))
    }

    /// Whether the server is known to lack the file that a trigger runs, and to have started since the trigger did.
    ///
    /// It may then have skipped the trigger at its start, and would not try again when the file is back.
    pub(super) fn may_have_skipped(&self, listed: &Definition) -> bool {
        let Some(survey) = &self.survey else { return false };
        let since = self.record.note_on(listed).and_then(Note::since);
        let is_running = survey.server_started_at.is_some() && since > survey.server_started_at;
        !is_running && !survey.has_entry_point(&listed.path)
    }

    /// Reads the log again, for the sake of these triggers' late rows.
    pub(super) fn log_again(&self, database: &Database, ids: &[&TriggerId]) -> Result<Log, Error> {
        let since = |id| self.record.note_on(self.triggers.get(id)?)?.since();
        Ok(database.log_of(&ids.iter().map(|&id| (id.clone(), since(id))).collect())?)
    }

    /// Judges a trigger that the server lists, by this or a later reading of the log.
    ///
    /// `declared` gives the error behaviour where the server does not list that.
    pub(super) fn health_of(
        &self,
        listed: &Definition,
        declared: Option<&Definition>,
        logged_errors: LoggedErrors,
        log: &Log,
    ) -> Health {
        let mut trigger = listed.clone();
        // Only `disable` is taken on trust. A wrong `log` would make every exception look like a slow run.
        let presumed = declared.and_then(|declared| declared.error_behavior);
        if trigger.error_behavior.is_none() && presumed == Some(ErrorBehavior::Disable) {
            trigger.error_behavior = presumed;
        }
        let note = self.record.note_on(listed);
        let mut evidence = Evidence::default();
        evidence.logged_errors = logged_errors;
        evidence.since = note.and_then(Note::since);
        evidence.has_namesake = self.has_namesake(&listed.id);
        evidence.table = self.table_evidence(listed, note.and_then(|note| note.table.as_ref()));
        // The script sees only its own node's threads.
        let sees_all_runs = self.has_readable_log && self.triggers.process_nodes().len() < 2;
        if let Some(survey) = self.survey.as_ref().filter(|_| sees_all_runs) {
            evidence.server_started_at = survey.server_started_at;
            evidence.threads = Some((survey.time, survey.threads_of(&listed.id)));
        }
        log.health_of(&trigger, &evidence)
    }

    /// The time from which the log has this trigger's runs, if that is known.
    pub(super) fn seen_since(&self, listed: &Definition) -> Option<SystemTime> {
        let started_at = self.survey.as_ref().and_then(|survey| survey.server_started_at);
        let emptied_at = if self.server.stores_log { None } else { started_at };
        self.record.note_on(listed).and_then(Note::since).max(emptied_at).max(self.log.cut_at())
    }

    /// Whether the log mixes this trigger's lines with those of another database's.
    pub(super) fn has_namesake(&self, id: &TriggerId) -> bool {
        !self.server.stores_log && self.shared_names.contains(&id.name)
    }

    /// Whether a trigger has `nodes`, and the cluster has it from someone who left no note of its place.
    pub(super) fn is_placement_unknown(&self, wanted: &Definition) -> bool {
        self.server.is_cluster
            && wanted.nodes.is_some()
            && self.triggers.get(&wanted.id).is_some_and(|listed| listed.nodes.is_none())
    }

    /// Whether the trigger is on a table that does not exist.
    pub(super) fn lacks_table_of(&self, trigger: &Definition) -> bool {
        let both = trigger.spec.table().zip(self.tables.get(&trigger.id.database));
        both.is_some_and(|(table, tables)| !tables.contains(table))
    }

    /// A moment by the server's clock, as the record keeps it.
    pub(super) fn server_time(&self, moment: Instant) -> u64 {
        let (time, told_at) = self.clock;
        micros_of(time + moment.checked_duration_since(told_at).unwrap_or(Duration::ZERO))
    }

    pub(super) fn has_counted_crashes(&self) -> bool {
        self.crashes.is_some()
    }

    /// How things stand for a `table:` trigger that starts now.
    pub(super) fn table_note(&self, trigger: &Definition) -> Option<TableNote> {
        trigger.spec.table().map(|_| TableNote {
            existed: !self.lacks_table_of(trigger),
            process: self.process.clone(),
            crashes: self.crashes,
        })
    }

    fn table_evidence(
        &self,
        listed: &Definition,
        note: Option<&TableNote>,
    ) -> Option<TableEvidence> {
        let (table, tables) = (listed.spec.table()?, self.tables.get(&listed.id.database)?);
        let mut evidence = TableEvidence::default();
        evidence.exists = tables.contains(table);
        // Without the log, nothing would show that it has run since the table came.
        if evidence.exists && !self.has_readable_log {
            return None;
        }
        evidence.existed = note.map(|note| note.existed);
        evidence.has_neighbours = tables.iter().any(|other| other != table);
        // A restart starts every trigger anew, and the count too.
        let of_this_process = note.filter(|note| note.process == self.process);
        let crashes_before = of_this_process.and_then(|note| note.crashes).unwrap_or(0);
        evidence.has_server_crashed = self.crashes.map(|crashes| crashes > crashes_before);
        Some(evidence)
    }
}

/// Whether a trigger is known to have started after its table was made.
fn had_table(note: Option<&Note>) -> bool {
    note.and_then(|note| note.table.as_ref()).is_some_and(|table| table.existed)
}
