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

use super::control::{Control, ModuleAction};
use super::goal::Goal;
use super::observation::Observation;
use super::packages::{Packages, restart_warning};
use super::plan::{Plan, Recorder, missed_writes_warnings, require_unprotected_packages};
use super::proof::Prover;
use super::record::{DEPLOYED, Record, first_component};
use super::route::Route;
use super::script::{SCRIPT_PATH, Script};
use super::session::Session;
use super::survey::{Survey, SurveyRequest};
use crate::directory::Staged;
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
    /// `None` if the server does not run the script.
    prover: Option<Prover<'a>>,
    /// The local sync, or `None` if there is nothing to sync.
    staged: Option<Staged<'a>>,
    /// Whether it has tried to write the record, which an undo must then put back.
    has_recorded: bool,
    progress: Progress,
}

/// How far a deploy has got with the server's files.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Progress {
    Untouched,
    /// Calls to multi-file plugins may be blocked, and no file has changed yet.
    CallsBlocked,
    Swapping,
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
        Self {
            prover: Prover::new(session, goal, plan),
            session,
            goal,
            observed,
            plan,
            packages,
            staged,
            has_recorded: false,
            progress: Progress::Untouched,
        }
    }

    /// Carries out the plan, and returns the report of the local sync, if there was one.
    ///
    /// If a step fails once changes have begun, they are undone, and the error says what is left changed.
    pub(super) fn run(mut self) -> Result<Option<Report>, Error> {
        let Self { session, observed, plan, .. } = self;
        self.prepare()?;
        let is_after_a_stop = observed.has_stopped_trigger(self.goal);
        let control = &session.reach.control;
        let has_run = session.undo_reach.control.script().map(|script| {
            move |id: &TriggerId| has_run_in_progress(script, observed, id, is_after_a_stop)
        });
        // The server does not know of the lease when it changes a trigger, so we check it before each change.
        let lease_error = Mutex::new(None);
        let has_lease = || match control.require_lease() {
            Ok(()) => true,
            Err(error) => {
                *lease_error.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
                false
            }
        };
        let mut rollout = session.database.rollout(&plan.triggers).with_guard(&has_lease);
        if let Ok(has_run) = &has_run {
            rollout = rollout.with_run_check(has_run);
        }
        let error = match self.change(&mut rollout) {
            Ok(report) => {
                self.warn_of_missed_writes(&rollout);
                return Ok(report);
            }
            Err(error) => {
                lease_error.lock().unwrap_or_else(PoisonError::into_inner).take().unwrap_or(error)
            }
        };
        let aftermath = self.undo(&error, &mut rollout);
        self.warn_of_missed_writes(&rollout);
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
        session.reach.route.stage(self.goal, &plan.files)?;
        let Some(prover) = &self.prover else { return Ok(()) };
        if prover.has_own_process() && !self.packages.is_empty() {
            session.begin_stage("staging packages")?;
            self.packages.stage()?;
            require_unprotected_packages(self.goal, self.observed, &self.packages.replaced())?;
        }
        if prover.has_own_process() && !(plan.proofs.is_empty() && self.packages.is_empty()) {
            session.begin_stage("loading plugins")?;
            prover.prove(&self.packages, self.observed)?;
        }
        session.database.require_placements(&plan.triggers, Some(SCRIPT_PATH)).map_err(Error::from)
    }

    /// Changes the server, and returns the report of the local sync, if there was one.
    ///
    /// Packages go before the files that import them, and files before the triggers that run them.
    fn change(&mut self, rollout: &mut Rollout<'_>) -> Result<Option<Report>, Error> {
        let Self { session, plan, .. } = *self;
        let (control, recorder) = (&*session.reach.control, self.recorder());
        if !self.packages.is_empty() {
            session.begin_stage("installing packages")?;
        }
        let inventory = self.packages.install()?;
        if let Some(prover) = &self.prover {
            prover.prove_without_restart()?;
            prover.prove_in_server(inventory.as_ref())?;
        }
        if plan.changes_server() {
            // Proving may have taken minutes, so these two are checked again.
            control.require_lease()?;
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
        self.progress = Progress::CallsBlocked;
        self.block_calls(control)?;
        self.progress = Progress::Swapping;
        session.reach.route.swap(self.goal, &plan.files, &self.observed.survey.files)?;
        let report = self.staged.as_mut().map(Staged::commit).transpose()?;
        let swapped_at = Instant::now();
        control.unblock_calls(&plan.reloads, ModuleAction::Reload)?;

        if !plan.triggers.steps().is_empty() {
            session.begin_stage("changing triggers")?;
        }
        if self.prover.is_none() {
            // Trying a placement takes a file on the server. Without the script, there may have been none so far.
            session.database.require_placements(&plan.triggers, None)?;
        }
        rollout.finish()?;
        // The deploy can now fail only if it has lost its lease.
        if plan.changes_server() && session.undo_reach.control.has_lost_lease() {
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
        let record = self.recorder().after(&started, inventory);
        if let Err(error) = self.write_record(&record) {
            session.warn(&not_recorded_warning(&error));
        }
        if let Some(warning) = inventory.and_then(restart_warning) {
            session.warn(&warning);
        }
    }

    fn warn_of_missed_writes(&self, rollout: &Rollout<'_>) {
        for warning in
            missed_writes_warnings(&self.plan.triggers, self.observed, Some(rollout.spans()))
        {
            self.session.warn(&warning);
        }
    }

    /// Blocks new calls to the multi-file plugins that are reloaded, and waits for their running calls to end.
    ///
    /// If a call takes too long, it warns and goes on.
    fn block_calls(&self, control: &dyn Control) -> Result<(), Error> {
        let client = &self.session.context.client;
        let start = Instant::now();
        let mut has_notified = false;
        loop {
            let busy = control.block_calls(&self.plan.reloads)?;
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

    /// Writes the record to the server, unless that has the same one and this deploy has not written it yet.
    fn write_record(&mut self, record: &Record) -> Result<(), Error> {
        if record == self.observed.record() && !self.has_recorded {
            return Ok(());
        }
        let route = &*self.session.reach.route;
        if let Some(text) = &self.observed.record().damaged_text
            && !text.is_empty()
            && !self.has_recorded
        {
            self.store(route, &format!("{DEPLOYED}.damaged"), text)?;
        }
        self.has_recorded = true;
        self.store(route, DEPLOYED, &record.to_json()?)
    }

    /// Writes a record on this route. If the local directory cannot be written, it only warns.
    fn store(&self, route: &dyn Route, path: &str, text: &str) -> Result<(), Error> {
        match route.store(path, text) {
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
            changes_server: self.plan.changes_server(),
            has_uncommitted_changes: self.plan.has_uncommitted_changes,
        }
    }
}

/// Whether the script finds a thread running this trigger, or one that has been deleted or disabled.
///
/// A run whose arguments are no trigger's may only have altered them, so it counts just when `is_after_a_stop` says
/// that a trigger has been stopped. Returns false if the script cannot be asked.
fn has_run_in_progress(
    script: &Script,
    observed: &Observation,
    id: &TriggerId,
    is_after_a_stop: bool,
) -> bool {
    let request = SurveyRequest { triggers: Some(&observed.triggers), ..SurveyRequest::default() };
    let process = Survey::take(script, &request).ok().and_then(|survey| survey.process);
    process.is_some_and(|process| {
        process.threads_of(id) > 0
            || process.has_unmatched_run
            || (is_after_a_stop && process.has_stray_run)
    })
}

/// Returns the warning for a record that could not be written.
fn not_recorded_warning(error: &Error) -> Diagnostic {
    let message = format!("the record of this deploy could not be saved: {error}");
    let hint = "fix that and deploy again; until then, no project owns these triggers, \
                and `plugindex status` may count their earlier runs";
    Diagnostic::new("deploy::not_recorded", message).with_hint(hint)
}
