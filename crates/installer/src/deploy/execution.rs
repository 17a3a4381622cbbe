//! Carries out a plan: stages files and packages, proves the plugins, changes the server, and after a failure undoes.

mod undo;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use plugindex_base::Diagnostic;
use plugindex_database::{Rollout, TriggerId};
use plugindex_index_format::PluginName;
use plugindex_internal::text::list;
use plugindex_transport::Event;
use serde::Serialize;
use serde_json::json;

use super::goal::Goal;
use super::observation::Observation;
use super::packages::{Packages, restart_warning};
use super::plan::{Plan, Recorder};
use super::proof::Prover;
use super::record::{DEPLOYED, Hashes, Record, first_component, to_json};
use super::script::{SCRIPT_PATH, Script};
use super::session::Session;
use super::survey::{Survey, SurveyRequest};
use super::transfer::FileTransfer;
use crate::directory::Staged;
use crate::hashing::hash_file;
use crate::python::Inventory;
use crate::{Error, Report, TriggerError};

/// How long new calls to a multi-file plugin are blocked while a running one ends, unless the time-out is longer.
const LONGEST_HOLD: Duration = Duration::from_secs(60);

/// One deploy that is being carried out, and how far it has got.
pub(super) struct Execution<'a> {
    session: &'a Session<'a>,
    goal: &'a Goal,
    observed: &'a Observation,
    plan: &'a Plan,
    packages: Packages<'a>,
    transfer: FileTransfer<'a>,
    /// The hashes of the server's files before the deploy. They cover at least the existing files that change.
    files_before: Hashes,
    /// Whether it has tried to write the record, which an undo must then put back.
    has_recorded: bool,
    /// Whether it has begun to swap files, which an undo must then swap back.
    has_touched_files: bool,
}

/// What the script does with a multi-file plugin's modules when it lets blocked calls go on.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum ModuleAction {
    /// Drops them, so that the next call imports the files on disk.
    Reload,
    /// Drops them only if they may be older than the files on disk.
    #[serde(rename = "renew")]
    ReloadIfStale,
    /// Brings back the modules that this deploy dropped.
    Restore,
}

impl<'a> Execution<'a> {
    /// Prepares to carry out `plan`. `staged` is the local sync, or `None` if there is nothing to sync.
    pub(super) fn new(
        session: &'a Session<'a>,
        goal: &'a Goal,
        observed: &'a Observation,
        plan: &'a Plan,
        packages: Packages<'a>,
        staged: Option<Staged<'a>>,
    ) -> Self {
        let files_before = match &observed.survey {
            Some(survey) => survey.files.clone(),
            None => local_hashes(session, plan),
        };
        Self {
            transfer: FileTransfer::new(session, goal, &plan.files, staged),
            session,
            goal,
            observed,
            plan,
            packages,
            files_before,
            has_recorded: false,
            has_touched_files: false,
        }
    }

    /// Carries out the plan, and returns the report of the local sync, if there was one.
    ///
    /// If a step fails once changes have begun, they are undone, and the error says what is left changed.
    pub(super) fn run(mut self) -> Result<Option<Report>, Error> {
        let Self { session, observed, plan, .. } = self;
        self.prepare()?;
        let is_after_a_stop = observed.has_stopped_trigger(self.goal);
        let has_run = |id: &TriggerId| has_run_in_progress(session, observed, id, is_after_a_stop);
        // The server does not know of the lease when it changes a trigger, so we check it before each change.
        let lease_error = Mutex::new(None);
        let has_lease = || match session.require_lease(session.script.as_ref()) {
            Ok(()) => true,
            Err(error) => {
                *lease_error.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
                false
            }
        };
        let mut rollout = session.database.rollout(&plan.triggers).with_guard(&has_lease);
        if session.script.is_some() {
            rollout = rollout.with_run_check(&has_run);
        }
        let error = match self.change(&mut rollout) {
            Ok(report) => return Ok(report),
            Err(error) => {
                lease_error.lock().unwrap_or_else(PoisonError::into_inner).take().unwrap_or(error)
            }
        };
        let aftermath = self.undo(&error, &mut rollout);
        Err(match error {
            Error::Database(error) => aftermath.into_error(error).into(),
            error => Error::DeployStopped { source: error.into(), aftermath: aftermath.into() },
        })
    }

    /// Stages the new files and packages, and proves the plugins. A failure here leaves the server as it was.
    fn prepare(&mut self) -> Result<(), Error> {
        let Self { session, plan, .. } = *self;
        if !plan.files.is_empty() {
            session.begin_stage("staging files")?;
        }
        self.transfer.stage()?;
        let Some(script) = &session.script else { return Ok(()) };
        if script.has_interpreter && !self.packages.is_empty() {
            session.begin_stage("staging packages")?;
            self.packages.stage()?;
        }
        if script.has_interpreter && !(plan.proofs.is_empty() && self.packages.is_empty()) {
            session.begin_stage("loading plugins")?;
            self.prover(script).prove(&self.packages, self.observed)?;
        }
        session.database.require_placements(&plan.triggers, Some(SCRIPT_PATH)).map_err(Error::from)
    }

    /// Changes the server, and returns the report of the local sync, if there was one.
    ///
    /// Packages go before the files that import them, and files before the triggers that run them.
    fn change(&mut self, rollout: &mut Rollout<'_>) -> Result<Option<Report>, Error> {
        let Self { session, plan, .. } = *self;
        let recorder = self.recorder();
        if !self.packages.is_empty() {
            session.begin_stage("installing packages")?;
        }
        let inventory = self.packages.install()?;
        if let Some(script) = &session.script {
            self.prover(script).prove_in_server(inventory.as_ref())?;
        }
        if plan.changes_server() {
            // Proving may have taken minutes, so these two are checked again.
            session.require_lease(session.script.as_ref())?;
            session.database.require_stoppable(&plan.triggers)?;
            self.write_record(&recorder.before())?;
        }

        for name in &self.observed.new_databases {
            session.begin_stage("creating a database")?;
            session.database.create_database(name)?;
        }
        if !plan.files.is_empty() {
            session.begin_stage("swapping files")?;
        }
        rollout.stop(|step| plan.stopped_first.contains(&step.id))?;
        self.has_touched_files = true;
        self.block_calls(session.script.as_ref())?;
        let report = self.transfer.swap(&self.files_before)?;
        let swapped_at = Instant::now();
        self.unblock_calls(session.script.as_ref(), ModuleAction::Reload)?;
        let report = if session.options.upload { self.transfer.sync()? } else { report };

        if !plan.triggers.steps().is_empty() {
            session.begin_stage("changing triggers")?;
        }
        if session.script.is_none() {
            // Trying a placement takes a file on the server. Without the script, there may have been none so far.
            session.database.require_placements(&plan.triggers, None)?;
        }
        rollout.finish()?;
        // Everything is in place, so only another deploy's having taken over is still a failure.
        if plan.changes_server() && session.has_lost_lease() {
            return Err(TriggerError::LeaseLost.into());
        }
        self.finish(rollout.started(), swapped_at, inventory.as_ref());
        Ok(report)
    }

    /// Writes the final record, and warns if the server needs a restart. It cannot fail the deploy, which is done.
    ///
    /// `started` has the triggers that were created or enabled. Any other whose files changed is recorded as having
    /// started at `swapped_at`.
    fn finish(
        &mut self,
        started: &BTreeMap<TriggerId, Instant>,
        swapped_at: Instant,
        inventory: Option<&Inventory>,
    ) {
        let Self { session, plan, .. } = *self;
        let mut changed_plugins: BTreeSet<&str> = plan.files.paths().map(first_component).collect();
        changed_plugins.extend(plan.reloads.iter().map(PluginName::as_str));
        let mut started = started.clone();
        for trigger in self
            .goal
            .triggers
            .iter()
            .filter(|trigger| changed_plugins.contains(first_component(&trigger.path)))
        {
            started.entry(trigger.id.clone()).or_insert(swapped_at);
        }
        let record = self.recorder().after(&started, inventory, session.script.is_some());
        if let Err(error) = self.write_record(&record) {
            session.warn(&not_recorded_warning(&error));
        }
        if let Some(warning) = inventory.and_then(restart_warning) {
            session.warn(&warning);
        }

        let upgraded = plan.reloads.iter().filter(|plugin| {
            self.files_before.keys().any(|path| first_component(path) == plugin.as_str())
        });
        let upgraded = list(upgraded);
        if session.script.is_none() && !upgraded.is_empty() {
            let message = format!("the database may keep old code in memory: {upgraded}");
            session.warn(
                &Diagnostic::new("deploy::restart_needed", message)
                    .with_hint("restart the database"),
            );
        }
    }

    /// Blocks new calls to the multi-file plugins that are reloaded, and waits for their running calls to end.
    ///
    /// If a call takes too long, it warns and goes on. It does nothing without the script.
    fn block_calls(&self, script: Option<&Script>) -> Result<(), Error> {
        let Some(script) = script else { return Ok(()) };
        if self.plan.reloads.is_empty() {
            return Ok(());
        }
        let client = &self.session.context.client;
        let start = Instant::now();
        let mut has_notified = false;
        loop {
            let busy: Vec<String> = self.session.run_leased_task(
                script,
                "hold",
                json!({ "packages": self.plan.reloads }),
            )?;
            if busy.is_empty() {
                return Ok(());
            }
            if start.elapsed() > LONGEST_HOLD.max(client.config().timeout) {
                let message =
                    format!("a run of {} does not end, and may see both versions", list(busy));
                self.session.warn(&Diagnostic::new("deploy::not_atomic", message));
                return Ok(());
            }
            if !has_notified {
                has_notified = true;
                client
                    .notify(Event::Waiting(&format!("waiting for a run of {} to end", list(busy))));
            }
        }
    }

    /// Applies `action` to the reloaded plugins' modules, and lets the calls go on that were blocked.
    fn unblock_calls(&self, script: Option<&Script>, action: ModuleAction) -> Result<(), Error> {
        let Some(script) = script else { return Ok(()) };
        if self.plan.reloads.is_empty() {
            return Ok(());
        }
        let actions: BTreeMap<_, _> =
            self.plan.reloads.iter().map(|name| (name.as_str(), action)).collect();
        self.session.run_leased_task(script, "release", json!({ "packages": actions }))
    }

    /// Writes the record to the server, unless that has the same one and this deploy has not written it yet.
    fn write_record(&mut self, record: &Record) -> Result<(), Error> {
        if *record == self.observed.record && !self.has_recorded {
            return Ok(());
        }
        self.has_recorded = true;
        self.send_record(&self.session.database, record)
    }

    /// Writes the record through `database`. If the local directory cannot be written, it only warns.
    fn send_record(
        &self,
        database: &plugindex_database::Database,
        record: &Record,
    ) -> Result<(), Error> {
        // This deploy could not read the record, and would overwrite what other deploys have put in it.
        if self.session.options.upload && self.session.script.is_none() {
            return Ok(());
        }
        match self.session.write_file(database, DEPLOYED, &to_json(record)?) {
            // A directory that we may only read can still have its triggers changed.
            Err(error @ Error::Io(_)) => self.session.warn(&not_recorded_warning(&error)),
            result => result?,
        }
        Ok(())
    }

    /// Returns the builder of the records that this deploy writes.
    fn recorder(&self) -> Recorder<'a> {
        Recorder {
            goal: self.goal,
            observed: self.observed,
            files: &self.plan.files,
            triggers: &self.plan.triggers,
        }
    }

    /// Returns the loader of the plugins that this deploy must prove.
    fn prover(&self, script: &'a Script) -> Prover<'a> {
        Prover::new(self.session, script, self.goal, self.plan, &self.transfer)
    }
}

/// Whether the script finds a thread running this trigger, or one that has been deleted or disabled.
///
/// A run whose arguments are no trigger's may only have altered them, so it counts just when `is_after_a_stop` says
/// that a trigger has been stopped. Returns false if the script cannot be asked.
fn has_run_in_progress(
    session: &Session<'_>,
    observed: &Observation,
    id: &TriggerId,
    is_after_a_stop: bool,
) -> bool {
    let Some(script) = &session.script else { return false };
    let request = SurveyRequest { triggers: Some(&observed.triggers), ..SurveyRequest::default() };
    Survey::take(&script.uncancellable(), &request).is_ok_and(|survey| {
        survey.threads_of(id) > 0
            || survey.has_unmatched_run
            || (is_after_a_stop && survey.has_stray_run)
    })
}

/// Hashes the local copies of the files that the plan changes. In an upload they are not the server's, so it is empty.
fn local_hashes(session: &Session<'_>, plan: &Plan) -> Hashes {
    if session.options.upload {
        return Hashes::new();
    }
    let hash =
        |path: &str| Some((path.to_owned(), hash_file(&session.context.plugin_dir.join(path))?));
    plan.files.paths().filter_map(hash).collect()
}

/// Returns the warning for a record that could not be written.
fn not_recorded_warning(error: &Error) -> Diagnostic {
    let message = format!("the record of this deploy could not be saved: {error}");
    let hint = "fix that and deploy again; until then, no project owns these triggers, \
                and `plugindex status` may count their earlier runs";
    Diagnostic::new("deploy::not_recorded", message).with_hint(hint)
}
