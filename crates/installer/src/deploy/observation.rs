//! All that `deploy` and `status` read of a server, as plain values.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use plugindex_database::{
    Capabilities, Database, Definition, ErrorBehavior, Evidence, Health, Log, LoggedErrors,
    TableEvidence, TriggerId, Triggers,
};

use super::probe::{Probe, Question, Survey};
use super::record::{self, Note, Record, TableNote, micros_of};
use crate::Error;

pub(super) struct Observation {
    /// With the placements that the record has.
    pub(super) triggers: Triggers,
    /// What the script found, unless it could not be run.
    pub(super) survey: Option<Survey>,
    pub(super) record: Record,
    pub(super) log: Log,
    pub(super) server: Capabilities,
    /// Whether the log and the script's view of the threads are of all the nodes that run triggers.
    sees_all_runs: bool,
    has_readable_log: bool,
    /// The tables of each database that a `table:` trigger is wanted in.
    tables: BTreeMap<String, BTreeSet<String>>,
    process: Option<String>,
    crashes: Option<u64>,
    /// The names that triggers have in more than one database.
    shared_names: BTreeSet<String>,
    /// The time by the server's clock, and when by ours it was that.
    clock: (SystemTime, Instant),
}

/// What an [`Observation`] is to cover.
pub(super) struct Subject<'a> {
    pub(super) wanted: &'a [Definition],
    /// The files and packages to ask the script about.
    pub(super) question: Question<'a>,
    /// The triggers whose runs matter.
    pub(super) judges: &'a dyn Fn(&Definition) -> bool,
    /// Where the record is if the script cannot read it, and the server's plugin directory is ours.
    pub(super) plugin_dir: Option<&'a Path>,
}

impl Observation {
    /// The threads are looked at before the log is read. A run that ends between the two is then not
    /// taken for one that has raised.
    pub(super) fn of(
        database: &Database,
        mut triggers: Triggers,
        probe: Option<&Probe<'_>>,
        subject: Subject<'_>,
    ) -> Result<Self, Error> {
        let question = Question { triggers: Some(&triggers), ..subject.question };
        let survey = probe.map(|probe| probe.survey(&question)).transpose()?;
        let clock = (survey.as_ref().map_or(database.now(), |survey| survey.time), Instant::now());
        let record = match (&survey, subject.plugin_dir) {
            (Some(survey), _) => survey.record.clone(),
            (None, Some(folder)) => Record::parse(
                &std::fs::read_to_string(folder.join(record::PATH)).unwrap_or_default(),
            )?,
            (None, None) => Record::default(),
        };

        let (mut names, mut shared_names) = (BTreeSet::new(), BTreeSet::new());
        let (mut judged, mut placements) = (BTreeMap::new(), Vec::new());
        for trigger in triggers.iter() {
            let note = record.note_on(trigger);
            if !names.insert(&trigger.id.name) {
                shared_names.insert(trigger.id.name.clone());
            }
            if (subject.judges)(trigger) {
                judged.insert(trigger.id.clone(), note.map(Note::since));
            }
            if let Some(nodes) = note.and_then(|note| note.nodes.clone()) {
                placements.push((trigger.id.clone(), nodes));
            }
        }
        for (id, nodes) in placements {
            triggers.note_nodes(&id, nodes);
        }

        let mut tables = BTreeMap::new();
        for trigger in subject.wanted.iter().filter(|trigger| trigger.spec.table().is_some()) {
            let name = &trigger.id.database;
            if triggers.has_database(name) && !tables.contains_key(name) {
                tables.insert(name.clone(), database.tables(name)?);
            }
        }
        let server = *database.capabilities();
        let may_have_died = !tables.is_empty() && !server.survives_missing_table;
        Ok(Self {
            crashes: if may_have_died { database.crashed_tasks() } else { None },
            log: if judged.is_empty() {
                Log::of_server(Vec::new(), database.now(), server)
            } else {
                database.log_of(&judged)?
            },
            sees_all_runs: database.has_readable_log() && triggers.process_nodes().len() < 2,
            has_readable_log: database.has_readable_log(),
            process: database.process_id().map(str::to_owned),
            triggers,
            survey,
            record,
            server,
            tables,
            shared_names,
            clock,
        })
    }

    /// Reads the log again, for the sake of these triggers' late rows.
    pub(super) fn log_again(&self, database: &Database, ids: &[&TriggerId]) -> Result<Log, Error> {
        let since = |id| Some(self.record.note_on(self.triggers.get(id)?)?.since());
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
        evidence.since = note.map(Note::since);
        evidence.has_namesake = self.has_namesake(&listed.id);
        evidence.table = self.table_evidence(listed, note.and_then(|note| note.table.as_ref()));
        if let Some(survey) = self.survey.as_ref().filter(|_| self.sees_all_runs) {
            evidence.server_started_at = survey.server_started_at;
            evidence.threads = Some((survey.time, survey.threads_of(&listed.id)));
        }
        log.health_of(&trigger, &evidence)
    }

    /// The time from which the log has this trigger's runs, if that is known.
    pub(super) fn seen_since(&self, listed: &Definition) -> Option<SystemTime> {
        let started_at = self.survey.as_ref().and_then(|survey| survey.server_started_at);
        let emptied_at = if self.server.stores_log { None } else { started_at };
        self.record.note_on(listed).map(Note::since).max(emptied_at).max(self.log.cut_at())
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

    /// The note for a trigger that starts, or gets new code, at this moment.
    pub(super) fn note_for(&self, trigger: &Definition, moment: Instant) -> Note {
        let (time, told_at) = self.clock;
        let since = match moment.checked_duration_since(told_at) {
            Some(later) => time + later,
            None => time - told_at.duration_since(moment).min(Duration::from_secs(86_400)),
        };
        let table = trigger.spec.table().map(|_| TableNote {
            existed: !self.lacks_table_of(trigger),
            process: self.process.clone(),
            crashes: self.crashes,
        });
        Note {
            path: trigger.path.clone(),
            spec: trigger.spec.clone(),
            since: micros_of(since),
            nodes: if self.server.is_cluster { trigger.nodes.clone() } else { None },
            table,
        }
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
