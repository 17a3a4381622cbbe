//! Everything that `deploy` and `status` read from a server, as plain values.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant, SystemTime};

use plugindex_database::{
    Capabilities, Database, Definition, ErrorBehavior, Evidence, Health, Log, LoggedErrors,
    TableEvidence, TriggerId, Triggers,
};
use plugindex_index_format::DatabaseVersion;

use super::control::Control;
use super::goal::Goal;
use super::record::{Note, Record, TableNote, first_component};
use super::survey::Survey;
use super::time::time_to_micros;
use crate::Error;
use crate::project::{Ancestry, Commit, FileKind};
use crate::python::Inventory;
use crate::triggers::Syntax;

/// The names of tables, by database.
type Tables = BTreeMap<String, BTreeSet<String>>;

/// The state of a server before a deploy, or for `status`.
pub(super) struct Observation {
    pub(super) host: String,
    pub(super) version: DatabaseVersion,
    pub(super) server: Capabilities,
    /// The server's triggers, completed with the nodes and error behaviours that only the record has.
    pub(super) triggers: Triggers,
    pub(super) survey: Survey,
    /// Why the server does not run the script, if it does not.
    pub(super) script_refusal: Option<String>,
    /// The named files that plugins write themselves. A change in one is no drift, and restarts nothing.
    pub(super) outputs: BTreeSet<String>,
    /// The server's packages, if any plugin needs some and they can be listed.
    pub(super) inventory: Option<Inventory>,
    /// Enough of the log to judge the triggers whose runs were asked for.
    pub(super) log: Log,
    /// Whether queries see the log that the triggers write. On a cluster before 3.11 they do not.
    pub(super) has_readable_log: bool,

    // The fields of this group are filled in only for a deploy.
    /// The databases that the deploy is to create. `triggers` has them already.
    pub(super) new_databases: Vec<String>,
    /// Whether our version parses, for each config file that differs on the server.
    pub(super) new_syntax: BTreeMap<String, Syntax>,
    /// Whether our commit descends from each of this project's live commits. It is empty if we have none.
    pub(super) ancestry: BTreeMap<Commit, Ancestry>,
    /// The undeclared triggers whose plugins we had put on the server, and have since removed.
    pub(super) orphans: BTreeSet<TriggerId>,

    /// The tables of each database that a `table:` trigger is wanted in.
    tables: Tables,
    /// The id of the server's process, which a restart changes.
    process_id: Option<String>,
    /// How many of the server's tasks have crashed, if that was needed and could be read.
    crashes: Option<u64>,
    /// The trigger names that occur in more than one database.
    shared_names: BTreeSet<String>,
    /// A time by the server's clock, and our monotonic time at that moment.
    clock: (SystemTime, Instant),
}

impl Observation {
    /// Reads the rest of the server: its tables, its log and its packages.
    ///
    /// `reads_runs_of` selects the triggers whose runs are read. So are those of any that may be older than its table.
    pub(super) fn of(
        database: &Database,
        control: &dyn Control,
        goal: &Goal,
        mut triggers: Triggers,
        survey: Survey,
        reads_runs_of: impl Fn(&Definition) -> bool,
    ) -> Result<Self, Error> {
        let clock = (
            survey.process.as_ref().map_or(database.now(), |process| process.time),
            Instant::now(),
        );
        let record = &survey.record;

        let tables = read_tables(database, goal, &triggers)?;
        let judged = triggers_to_judge(&triggers, record, &tables, reads_runs_of);
        let shared_names = shared_names(&triggers);
        add_recorded_settings(&mut triggers, record);
        // Only we mark an asynchronous trigger by its path, and only on a plugin that we have put there.
        let is_ours = |trigger: &Definition| {
            goal.installed.contains(first_component(&trigger.path)) || survey.has_deployed(trigger)
        };
        let by_hand = Vec::from_iter(
            triggers.iter().filter(|trigger| !is_ours(trigger)).map(|trigger| trigger.id.clone()),
        );
        for id in by_hand {
            triggers.note_synchronous(&id);
        }

        let server = *database.capabilities();
        let needs_crashes = !server.survives_missing_table
            && goal
                .triggers
                .iter()
                .any(|wanted| needs_crash_count(wanted, &triggers, record, &tables));
        let crashes = if needs_crashes { database.crashed_tasks() } else { None };
        let log = if judged.is_empty() {
            Log::of_server(Vec::new(), database.now(), server)
        } else {
            database.log_of(&judged)?
        };
        let inventory =
            if goal.demands.requirements.is_empty() { None } else { control.inventory()? };
        Ok(Self {
            host: database.host().to_string(),
            version: database.version().clone(),
            server,
            crashes,
            log,
            inventory,
            has_readable_log: database.has_readable_log(),
            process_id: database.process_id().map(str::to_owned),
            new_databases: Vec::new(),
            script_refusal: control.script().err().map(str::to_owned),
            outputs: outputs(goal, &triggers, &survey),
            new_syntax: BTreeMap::new(),
            ancestry: ancestry(goal, record),
            orphans: BTreeSet::new(),
            triggers,
            survey,
            tables,
            shared_names,
            clock,
        })
    }

    /// Adds the databases that the deploy will create, so that planning treats them as existing and empty.
    pub(super) fn expect_databases(&mut self, names: Vec<String>) {
        for name in &names {
            self.triggers.note_database(name);
            self.tables.insert(name.clone(), BTreeSet::new());
        }
        self.new_databases = names;
    }

    pub(super) fn record(&self) -> &Record {
        &self.survey.record
    }

    /// Whether the server is known to have this file.
    pub(super) fn has_on_server(&self, path: &str) -> bool {
        self.survey.files.contains_key(path)
    }

    /// Whether the server may have skipped this trigger when it started, because the trigger's file was missing.
    ///
    /// That is so if the file is missing now, and no deploy has started the trigger since the server started. The
    /// server would not try again when the file is back.
    pub(super) fn may_have_skipped(&self, listed: &Definition) -> bool {
        let (survey, started_at) = (&self.survey, self.survey.server_started_at());
        let since = self.record().note_on(listed).and_then(Note::since);
        let is_running = started_at.is_some() && since > started_at;
        !is_running && !survey.has_entry_point(&listed.path)
    }

    /// Whether a trigger that a deploy had started has been deleted or disabled since, as by a deploy that was killed.
    ///
    /// Its last run may still be going, and hold up every change.
    pub(super) fn has_stopped_trigger(&self, goal: &Goal) -> bool {
        self.record().trigger_ids().any(|id| match self.triggers.get(&id) {
            Some(listed) => {
                listed.disabled && goal.declared.get(&id).is_none_or(|wanted| !wanted.disabled)
            }
            None => true,
        })
    }

    /// Reads the log of these triggers again, to pick up rows that have arrived late.
    pub(super) fn log_again(&self, database: &Database, ids: &[&TriggerId]) -> Result<Log, Error> {
        let since = |id| self.record().note_on(self.triggers.get(id)?)?.since();
        Ok(database.log_of(&ids.iter().map(|&id| (id.clone(), since(id))).collect())?)
    }

    /// Judges a trigger that the server lists, by `log`, which is this observation's or a later one.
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
        let note = self.record().note_on(listed);
        let mut evidence = Evidence::default();
        evidence.logged_errors = logged_errors;
        evidence.since = note.and_then(Note::since);
        evidence.has_namesake = self.has_namesake(&listed.id);
        evidence.table = self.table_evidence(listed, note.and_then(|note| note.table.as_ref()));
        // The script sees only its own node's threads.
        let sees_all_runs = self.has_readable_log && self.triggers.process_nodes().len() < 2;
        if let Some(process) = &self.survey.process
            && sees_all_runs
        {
            evidence.server_started_at = process.server_started_at;
            evidence.threads = Some((process.time, process.threads_of(&listed.id)));
        }
        log.health_of(&trigger, &evidence)
    }

    /// Returns the time from which this trigger's runs can be seen, or `None` if no limit is known.
    ///
    /// It is the latest of the trigger's deploy, a restart that emptied the log, and the start of what was read.
    pub(super) fn seen_since(&self, listed: &Definition) -> Option<SystemTime> {
        let started_at = self.survey.server_started_at();
        let emptied_at = if self.server.stores_log { None } else { started_at };
        self.record().note_on(listed).and_then(Note::since).max(emptied_at).max(self.log.cut_at())
    }

    /// Whether the log mixes this trigger's lines with those of a trigger of the same name in another database.
    pub(super) fn has_namesake(&self, id: &TriggerId) -> bool {
        !self.server.stores_log && self.shared_names.contains(&id.name)
    }

    /// Whether a trigger declares `nodes` and exists on the cluster, but the record does not say where it runs.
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

    /// Converts one of our instants to the server's clock, in microseconds since 1970, as the record stores it.
    pub(super) fn server_time(&self, moment: Instant) -> u64 {
        let (time, read_at) = self.clock;
        time_to_micros(time + moment.checked_duration_since(read_at).unwrap_or(Duration::ZERO))
    }

    /// Whether the server's count of crashed tasks was read.
    pub(super) fn has_counted_crashes(&self) -> bool {
        self.crashes.is_some()
    }

    /// Returns what to record about the table of a trigger that starts now. `None` unless it is a `table:` trigger.
    pub(super) fn table_note(&self, trigger: &Definition) -> Option<TableNote> {
        trigger.spec.table().map(|_| TableNote {
            existed: !self.lacks_table_of(trigger),
            process: self.process_id.clone(),
            crashes: self.crashes,
        })
    }

    /// Collects the facts that tell whether a `table:` trigger has crashed because its table did not exist.
    ///
    /// Returns `None` for any other trigger, and where that cannot be judged.
    fn table_evidence(
        &self,
        listed: &Definition,
        note: Option<&TableNote>,
    ) -> Option<TableEvidence> {
        let (table, tables) = (listed.spec.table()?, self.tables.get(&listed.id.database)?);
        let mut evidence = TableEvidence::default();
        evidence.exists = tables.contains(table);
        // Without the log, nothing would show that the trigger has run since its table was created.
        if evidence.exists && !self.has_readable_log {
            return None;
        }
        evidence.existed = note.map(|note| note.existed);
        evidence.has_neighbours = tables.iter().any(|other| other != table);
        // A restart of the server starts every trigger afresh, and resets the count of crashes.
        let of_this_process = note.filter(|note| note.process == self.process_id);
        let crashes_before = of_this_process.and_then(|note| note.crashes).unwrap_or(0);
        evidence.has_server_crashed = self.crashes.map(|crashes| crashes > crashes_before);
        Some(evidence)
    }
}

/// Asks git whether our commit descends from each commit that this project has live.
fn ancestry(goal: &Goal, record: &Record) -> BTreeMap<Commit, Ancestry> {
    let ours = record.deploys.iter().filter(|last| last.owner.project == goal.deployer.project);
    let commits = ours.filter_map(|last| last.commit.as_ref());
    commits.filter_map(|commit| Some((commit.clone(), goal.checkout.ancestry(commit)?))).collect()
}

/// Returns the named files that plugins write themselves.
///
/// Those are the ones whose argument's name says so, and those that nobody supplies and that have appeared since their
/// trigger started. A trigger's config file is never one.
fn outputs(goal: &Goal, triggers: &Triggers, survey: &Survey) -> BTreeSet<String> {
    let mut outputs = goal.files.outputs.clone();
    for (path, kind) in goal.config.named_files() {
        let path = path.to_string();
        let has_appeared_for = |listed: &Definition| {
            let mut values = listed.arguments.iter().flatten().map(|(_, value)| value.expose());
            survey.record.note_on(listed).is_some_and(|note| !note.files.contains_key(&path))
                && values.any(|value| value.trim_start_matches("./") == path)
        };
        let is_supplied = goal.files.supplies(&path) || survey.uploads.files.contains_key(&path);
        if kind == FileKind::Other
            && !is_supplied
            && (survey.record.outputs.contains(&path)
                || (survey.files.contains_key(&path) && triggers.iter().any(has_appeared_for)))
        {
            outputs.insert(path);
        }
    }
    outputs
}

/// Reads the tables of each existing database that a `table:` trigger is wanted in.
fn read_tables(database: &Database, goal: &Goal, triggers: &Triggers) -> Result<Tables, Error> {
    let mut tables = Tables::new();
    for trigger in goal.triggers.iter().filter(|trigger| trigger.spec.table().is_some()) {
        let name = &trigger.id.database;
        if triggers.has_database(name) && !tables.contains_key(name) {
            tables.insert(name.clone(), database.tables(name)?);
        }
    }
    Ok(tables)
}

/// Returns the triggers whose runs must be read, each with the time at which a deploy started it, if known.
///
/// They are those that `is_selected` picks, and any whose table exists but may be newer than the trigger.
fn triggers_to_judge(
    triggers: &Triggers,
    record: &Record,
    tables: &Tables,
    is_selected: impl Fn(&Definition) -> bool,
) -> BTreeMap<TriggerId, Option<SystemTime>> {
    let mut judged = BTreeMap::new();
    for trigger in triggers.iter() {
        let note = record.note_on(trigger);
        let has_table = match (trigger.spec.table(), tables.get(&trigger.id.database)) {
            (Some(table), Some(existing)) => existing.contains(table),
            _ => false,
        };
        if is_selected(trigger) || (has_table && !had_table(note)) {
            judged.insert(trigger.id.clone(), note.and_then(Note::since));
        }
    }
    judged
}

/// Returns the trigger names that occur in more than one database.
fn shared_names(triggers: &Triggers) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    let mut shared = BTreeSet::new();
    for trigger in triggers.iter() {
        if !names.insert(&trigger.id.name) {
            shared.insert(trigger.id.name.clone());
        }
    }
    shared
}

/// Completes the listed triggers with the nodes and error behaviours in the record.
fn add_recorded_settings(triggers: &mut Triggers, record: &Record) {
    let notes: Vec<_> = triggers
        .iter()
        .filter_map(|trigger| Some((trigger.id.clone(), record.note_on(trigger)?)))
        .collect();
    for (id, note) in notes {
        if let Some(nodes) = &note.nodes {
            triggers.note_nodes(&id, nodes.clone());
        }
        if let Some(behavior) = note.error_behavior {
            triggers.note_error_behavior(&id, behavior);
        }
    }
}

/// Whether the server's count of crashes, which is slow to read, matters for this trigger.
///
/// It does for a `table:` trigger that is about to start, or that may have crashed because its table was missing.
fn needs_crash_count(
    wanted: &Definition,
    triggers: &Triggers,
    record: &Record,
    tables: &Tables,
) -> bool {
    let Some(table) = wanted.spec.table() else { return false };
    let Some(existing) = tables.get(&wanted.id.database) else { return true };
    let unchanged = triggers
        .get(&wanted.id)
        .filter(|listed| !listed.disabled && wanted.differences(listed).is_empty());
    let note = unchanged.and_then(|listed| record.note_on(listed));
    let cannot_have_crashed = existing.is_empty() || (existing.contains(table) && had_table(note));
    note.is_none() || !cannot_have_crashed
}

/// Whether the record says that the trigger's table existed when the trigger started.
fn had_table(note: Option<&Note>) -> bool {
    note.and_then(|note| note.table.as_ref()).is_some_and(|table| table.existed)
}
