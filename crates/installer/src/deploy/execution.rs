//! Carries a plan out: stage, prove, change, and after a failure undo.

mod undo;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use plugindex_base::Diagnostic;
use plugindex_database::{Rollout, TriggerId};
use plugindex_index_format::PluginName;
use plugindex_internal::text::list;
use plugindex_transport::Event;
use serde_json::json;

use super::goal::Goal;
use super::observation::Observation;
use super::packages::{Packages, on_restart};
use super::plan::{Plan, Recorder};
use super::proof::Prover;
use super::record::{DEPLOYED, Hashes, Record, to_json, top_of};
use super::script::{SCRIPT_PATH, Script};
use super::session::Session;
use super::survey::{Question, Survey};
use super::travel::Travel;
use crate::directory::Staged;
use crate::hashing::hash_file;
use crate::python::Inventory;
use crate::{Error, Report};

/// How long calls to a multi-file plugin are held up for one that is under way, unless the time-out is longer.
const LONGEST_HOLD: Duration = Duration::from_secs(60);

pub(super) struct Execution<'a> {
    session: &'a Session<'a>,
    goal: &'a Goal,
    seen: &'a Observation,
    plan: &'a Plan,
    packages: Packages<'a>,
    travel: Travel<'a>,
    /// The hashes of the files that change, as the server has them before.
    files_before: Hashes,
    /// How far it has got, which is how much an undo has to do.
    has_recorded: bool,
    has_touched_files: bool,
}

impl<'a> Execution<'a> {
    pub(super) fn new(
        session: &'a Session<'a>,
        goal: &'a Goal,
        seen: &'a Observation,
        plan: &'a Plan,
        packages: Packages<'a>,
        staged: Option<Staged<'a>>,
    ) -> Self {
        let files_before = match &seen.survey {
            Some(survey) => survey.files.clone(),
            None => local_hashes(session, plan),
        };
        Self {
            travel: Travel::new(session, goal, &plan.files, staged),
            session,
            goal,
            seen,
            plan,
            packages,
            files_before,
            has_recorded: false,
            has_touched_files: false,
        }
    }

    /// Returns the report of the local sync, if there was one.
    pub(super) fn run(mut self) -> Result<Option<Report>, Error> {
        let (session, seen, plan) = (self.session, self.seen, self.plan);
        self.prepare()?;
        let has_run = |id: &TriggerId| {
            let question = Question { triggers: Some(&seen.triggers), ..Question::default() };
            let survey =
                session.script.as_ref().map(|it| Survey::of(&it.uncancellable(), &question));
            matches!(survey, Some(Ok(survey)) if survey.threads_of(id) > 0 || survey.has_stray_run)
        };
        let mut rollout = session.database.rollout(&plan.triggers);
        if session.script.is_some() {
            rollout = rollout.watching(&has_run);
        }
        self.change(&mut rollout).map_err(|error| match (self.undo(&error, &mut rollout), error) {
            (aftermath, Error::Database(error)) => aftermath.into_error(error).into(),
            (aftermath, error) => {
                Error::DeployStopped { source: error.into(), aftermath: aftermath.into() }
            }
        })
    }

    /// Stages all that is new, and proves it. A failure here leaves the server as it was.
    fn prepare(&mut self) -> Result<(), Error> {
        let (session, plan) = (self.session, self.plan);
        if !plan.files.is_empty() {
            session.begin("staging files")?;
        }
        self.travel.stage()?;
        let Some(script) = &session.script else { return Ok(()) };
        if script.has_interpreter && !self.packages.is_empty() {
            session.begin("staging packages")?;
            self.packages.stage()?;
        }
        if script.has_interpreter && !(plan.proofs.is_empty() && self.packages.is_empty()) {
            session.begin("loading plugins")?;
            self.prover(script).prove(&self.packages, self.seen)?;
        }
        session.database.require_placements(&plan.triggers, Some(SCRIPT_PATH)).map_err(Error::from)
    }

    /// Packages go before the files that import them, and files before the triggers that run them.
    fn change(&mut self, rollout: &mut Rollout<'_>) -> Result<Option<Report>, Error> {
        let (session, plan, recorder) = (self.session, self.plan, self.recorder());
        if !self.packages.is_empty() {
            session.begin("installing packages")?;
        }
        let inventory = self.packages.install()?;
        if let Some(script) = &session.script {
            self.prover(script).prove_in_server(inventory.as_ref())?;
        }
        if plan.changes_server() {
            // Proving may have taken minutes.
            self.require_turn(session.script.as_ref())?;
            session.database.require_stoppable(&plan.triggers)?;
            self.write_record(&recorder.before())?;
        }

        for name in &self.seen.new_databases {
            session.begin("creating a database")?;
            session.database.create_database(name)?;
        }
        if !plan.files.is_empty() {
            session.begin("swapping files")?;
        }
        rollout.stop(|step| plan.stopped_first.contains(&step.id))?;
        self.has_touched_files = true;
        self.hold(session.script.as_ref())?;
        let report = self.travel.swap(&self.files_before)?;
        let swapped_at = Instant::now();
        self.release(session.script.as_ref(), "reload")?;
        let report = if session.options.upload { self.travel.sync()? } else { report };

        if !plan.triggers.steps().is_empty() {
            session.begin("changing triggers")?;
        }
        if session.script.is_none() {
            // Only now is there a file to try a placement with.
            session.database.require_placements(&plan.triggers, None)?;
        }
        rollout.finish()?;
        self.conclude(rollout.started(), swapped_at, inventory.as_ref());
        Ok(report)
    }

    /// Writes down what was done, and says what is left for the operator. All that runs is as planned by now.
    fn conclude(
        &mut self,
        started: &BTreeMap<TriggerId, Instant>,
        swapped_at: Instant,
        inventory: Option<&Inventory>,
    ) {
        let (session, plan) = (self.session, self.plan);
        let mut renewed: BTreeSet<&str> = plan.files.paths().map(top_of).collect();
        renewed.extend(plan.reloads.iter().map(PluginName::as_str));
        let mut started = started.clone();
        for trigger in self.goal.triggers.iter().filter(|it| renewed.contains(top_of(&it.path))) {
            started.entry(trigger.id.clone()).or_insert(swapped_at);
        }
        let record = self.recorder().after(&started, inventory, session.script.is_some());
        if let Err(error) = self.write_record(&record) {
            session.warn(&not_recorded(&error));
        }
        inventory.and_then(on_restart).inspect(|warning| session.warn(warning));

        let upgraded = plan
            .reloads
            .iter()
            .filter(|it| self.files_before.keys().any(|path| top_of(path) == it.as_str()));
        let upgraded = list(upgraded);
        if session.script.is_none() && !upgraded.is_empty() {
            let message = format!("the database may keep old code in memory: {upgraded}");
            session
                .warn(&Diagnostic::new("deploy::restart_needed", message).with_hint("restart it"));
        }
    }

    /// Makes new calls to the multi-file plugins wait, and waits for those under way to end.
    fn hold(&self, script: Option<&Script>) -> Result<(), Error> {
        let Some(script) = script.filter(|_| !self.plan.reloads.is_empty()) else { return Ok(()) };
        let client = &self.session.context.client;
        let (start, mut has_told) = (Instant::now(), false);
        loop {
            let busy: Vec<String> =
                self.session.ask(script, "hold", json!({ "packages": self.plan.reloads }))?;
            if busy.is_empty() {
                return Ok(());
            }
            if start.elapsed() > LONGEST_HOLD.max(client.config().timeout) {
                let message =
                    format!("a run of {} does not end, and may see both versions", list(busy));
                self.session.warn(&Diagnostic::new("deploy::not_atomic", message));
                return Ok(());
            }
            if !std::mem::replace(&mut has_told, true) {
                client
                    .notify(Event::Waiting(&format!("waiting for a run of {} to end", list(busy))));
            }
        }
    }

    /// Lets the waiting calls go on. The `way` is one of those that the script's `release` explains.
    fn release(&self, script: Option<&Script>, way: &str) -> Result<(), Error> {
        let Some(script) = script.filter(|_| !self.plan.reloads.is_empty()) else { return Ok(()) };
        let ways: BTreeMap<_, _> =
            self.plan.reloads.iter().map(|name| (name.as_str(), way)).collect();
        self.session.ask(script, "release", json!({ "packages": ways }))
    }

    fn require_turn(&self, script: Option<&Script>) -> Result<(), Error> {
        script.map_or(Ok(()), |script| self.session.ask(script, "renew", json!({})))
    }

    fn write_record(&mut self, record: &Record) -> Result<(), Error> {
        if *record == self.seen.record && !self.has_recorded {
            return Ok(());
        }
        self.has_recorded = true;
        self.send_record(&self.session.database, record)
    }

    fn send_record(
        &self,
        database: &plugindex_database::Database,
        record: &Record,
    ) -> Result<(), Error> {
        // Unread, the record would lose what other deploys have put in it.
        if self.session.options.upload && self.session.script.is_none() {
            return Ok(());
        }
        match self.session.send(database, DEPLOYED, &to_json(record)?) {
            // A directory that we may only read can still have its triggers changed.
            Err(error @ Error::Io(_)) => self.session.warn(&not_recorded(&error)),
            result => result?,
        }
        Ok(())
    }

    fn recorder(&self) -> Recorder<'a> {
        Recorder {
            goal: self.goal,
            seen: self.seen,
            files: &self.plan.files,
            triggers: &self.plan.triggers,
        }
    }

    fn prover(&self, script: &'a Script) -> Prover<'a> {
        Prover::new(self.session, script, self.goal, self.plan, &self.travel)
    }
}

/// The hashes of the plan's files in this directory, if it is the server's.
fn local_hashes(session: &Session<'_>, plan: &Plan) -> Hashes {
    let paths = plan.files.paths().filter(|_| !session.options.upload);
    let hash =
        |path: &str| Some((path.to_owned(), hash_file(&session.context.plugin_dir.join(path))?));
    paths.filter_map(hash).collect()
}

fn not_recorded(error: &Error) -> Diagnostic {
    let message = format!("what was deployed could not be written down: {error}");
    let hint = "so `plugindex status` may hold earlier runs against these triggers, and no project owns them";
    Diagnostic::new("deploy::not_recorded", message).with_hint(hint)
}
