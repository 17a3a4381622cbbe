//! Proves plugins: has the server load each as it will be, from its staged files and against the staged packages.
//!
//! Loading runs a plugin's top-level code, and checks that it has the functions that its triggers call.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use plugindex_database::Triggers;
use plugindex_index_format::Trigger;
use plugindex_internal::parallel;
use plugindex_internal::text::list;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::drift::PackageDrift;
use super::goal::Goal;
use super::observation::Observation;
use super::packages::Packages;
use super::plan::{FileChanges, Plan, Proof};
use super::record::first_component;
use super::route::Route;
use super::script::Script;
use super::session::Session;
use crate::python::{Inventory, LoadFailure};
use crate::{Error, TriggerError};

/// How many plugins the server loads at once. It has its own work to do meanwhile.
const AT_ONCE: usize = 2;
/// What a hint tells the operator to do after adding a constraint.
const NEXT_STEP: &str = "deploy again, after `plugindex requirements --lock` if you keep a lock";
/// How to deploy a plugin that takes a port when it is imported.
const PORT_ADVICE: &str = "if the live plugin holds that port, no trial or reload can take it. \
    Deploy with `disabled = true` on its triggers, restart the database, and deploy with them enabled again";
/// How to deploy a plugin that loads only with a new `.pth` file.
const PATH_FILE_ADVICE: &str = "it needs a package's .pth file, which Python reads only when it starts: \
    restart the database, and deploy again. A server whose package management is off never reads one";

/// Loads the plugins of one plan through the script, and turns failures into errors with advice.
pub(super) struct Prover<'a> {
    session: &'a Session<'a>,
    script: &'a Script,
    goal: &'a Goal,
    plan: &'a Plan,
    /// Whether a trial has read a `.pth` file that the server has not.
    has_unread_path_files: AtomicBool,
}

/// Where a plugin is loaded, and with which packages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
enum LoadIn {
    /// In a new process, with the staged packages.
    OwnProcess,
    /// In a new process, with only the installed packages.
    OwnProcessWithOldPackages,
    /// In a new process, with the installed packages and only those `.pth` files that the server has read.
    OwnProcessBeforeRestart,
    /// In the server's own process.
    Server,
}

/// The script's answer to one poll of a load.
#[derive(Deserialize)]
struct Progress {
    /// The process's exit code, once it has ended.
    code: Option<i32>,
    /// What `load.py` reported.
    #[serde(rename = "said")]
    report: String,
    /// The folder of the copy that was loaded.
    copy: String,
    /// Whether there are `.pth` files that the server has not read.
    needs_restart: bool,
}

impl<'a> Prover<'a> {
    /// Returns a prover that takes the plan's new files from where the route stages them. `None` without the script.
    pub(super) fn new(session: &'a Session<'a>, goal: &'a Goal, plan: &'a Plan) -> Option<Self> {
        let script = session.reach.control.script().ok()?;
        Some(Self { session, script, goal, plan, has_unread_path_files: AtomicBool::new(false) })
    }

    /// Whether the server can start a process for a trial, which can then be given the staged packages.
    pub(super) fn has_own_process(&self) -> bool {
        self.script.has_interpreter
    }

    /// Loads each plugin in a process of its own, so that a failure leaves nothing in the server's memory.
    ///
    /// Fails if one does not load, or if the new packages would break a plugin that another trigger runs.
    pub(super) fn prove(
        &self,
        packages: &Packages<'_>,
        observed: &Observation,
    ) -> Result<(), Error> {
        let future = packages.future_inventory();
        let replaced = packages.replaced();
        let failures = parallel::try_map(&self.plan.proofs, AT_ONCE, |proof| {
            let Some(failure) = self.failure_of(proof, LoadIn::OwnProcess)? else {
                return Ok(None);
            };
            // If the plugin's files stay the same, a replaced package is the likely cause.
            let advice = match &observed.inventory {
                Some(installed) if !proof.has_new_files => {
                    failure.advice_to_keep_versions(installed, &replaced, NEXT_STEP)
                }
                _ => None,
            };
            let advice = advice.unwrap_or_else(|| {
                failure.advice(&proof.plugin, &self.goal.demands, future.as_ref(), NEXT_STEP)
            });
            let is_in_place = !proof.has_new_files && self.plan.packages.is_empty();
            Ok::<_, Error>(Some(self.load_error(proof, &failure, is_in_place, advice)))
        })?;
        TriggerError::fail_if_any(failures.into_iter().flatten())?;

        if !replaced.is_empty() {
            return self.prove_neighbours(self.neighbours(&observed.triggers), &replaced);
        }
        // A package that is only added can break a neighbour by having its name.
        let added = future
            .iter()
            .flat_map(Inventory::versions)
            .map(|(name, _)| name.as_dist_info_name().into_owned());
        let added = BTreeSet::from_iter(added.filter(|_| !packages.is_empty()));
        let mut namesakes = self.neighbours(&observed.triggers);
        namesakes.retain(|path, _| added.contains(*path));
        let names = Vec::from_iter(namesakes.keys().map(ToString::to_string));
        self.prove_neighbours(namesakes, &names)
    }

    /// Fails if a plugin needs a `.pth` file that the server has not read. The packages must be installed by now.
    ///
    /// Python reads those files when it starts, so a trial's own process has read them all.
    pub(super) fn prove_without_restart(&self) -> Result<(), Error> {
        if !self.has_unread_path_files.load(Ordering::Relaxed) {
            return Ok(());
        }
        let failures = parallel::try_map(&self.plan.proofs, AT_ONCE, |proof| {
            let failure = self.failure_of(proof, LoadIn::OwnProcessBeforeRestart)?;
            Ok::<_, Error>(failure.map(|failure| {
                self.load_error(proof, &failure, false, PATH_FILE_ADVICE.to_owned())
            }))
        })?;
        Ok(TriggerError::fail_if_any(failures.into_iter().flatten())?)
    }

    /// Fails if one of the `neighbours` loads with the old packages, but not once they are `replaced`.
    fn prove_neighbours(
        &self,
        neighbours: BTreeMap<&str, BTreeSet<Trigger>>,
        replaced: &[String],
    ) -> Result<(), Error> {
        let failures = parallel::try_map(neighbours, AT_ONCE, |(path, functions)| {
            let Some(failure) = self.load(path, &functions, LoadIn::OwnProcess)? else {
                return Ok(None);
            };
            let was_broken =
                self.load(path, &functions, LoadIn::OwnProcessWithOldPackages)?.is_some();
            if was_broken {
                return Ok(None);
            }
            Ok::<_, Error>(Some(TriggerError::BreaksNeighbour {
                path: path.to_owned(),
                error: self.session.database.mask(&failure.error),
                packages: replaced.to_vec(),
            }))
        })?;
        Ok(TriggerError::fail_if_any(failures.into_iter().flatten())?)
    }

    /// Loads plugins in the server's own process where a separate one cannot tell, and fails if one does not load.
    ///
    /// That is for new code that needs a package whose old version the server has imported, and for every plugin if
    /// the server cannot start a process.
    pub(super) fn prove_in_server(&self, inventory: Option<&Inventory>) -> Result<(), Error> {
        let mut failures = Vec::new();
        for proof in &self.plan.proofs {
            let drift =
                inventory.map(|inventory| PackageDrift::of(&proof.plugin, self.goal, inventory));
            let outdated = list(drift.unwrap_or_default().outdated_in_memory);
            // The server's process would give it the old version of a plugin that it imports.
            let imports = self.goal.with_imports(&proof.plugin);
            let is_importer =
                imports.iter().filter(|name| self.goal.installed.contains(**name)).count() > 1;
            if is_importer
                || (self.script.has_interpreter && (outdated.is_empty() || !proof.has_new_files))
            {
                continue;
            }
            let Some(failure) = self.failure_of(proof, LoadIn::Server)? else {
                continue;
            };
            let advice = if outdated.is_empty() {
                failure.advice(&proof.plugin, &self.goal.demands, inventory, NEXT_STEP)
            } else {
                format!(
                    "the database still runs the old {outdated}: restart it, and deploy again at once, \
                     since the old code may not load with the new version"
                )
            };
            failures.push(self.load_error(proof, &failure, false, advice));
        }
        Ok(TriggerError::fail_if_any(failures)?)
    }

    /// Returns the plugins that enabled, unchanged triggers run and that the plan does not prove, with their functions.
    fn neighbours<'t>(&self, server: &'t Triggers) -> BTreeMap<&'t str, BTreeSet<Trigger>> {
        let changing: BTreeSet<_> =
            self.plan.triggers.steps().iter().map(|step| &step.id).collect();
        let mut neighbours = BTreeMap::<_, BTreeSet<_>>::new();
        for trigger in
            server.iter().filter(|trigger| !trigger.disabled && !changing.contains(&trigger.id))
        {
            let is_proved = self.plan.proofs.iter().any(|proof| proof.path == trigger.path);
            if !is_proved && !trigger.path.starts_with("gh:") {
                let functions = neighbours.entry(trigger.path.as_str()).or_default();
                if let Some(kind) = trigger.spec.kind() {
                    functions.insert(kind);
                }
            }
        }
        neighbours
    }

    /// Loads one of the plan's plugins. One that stays as it is, and only finds its port held by its live self, passes.
    fn failure_of(&self, proof: &Proof, place: LoadIn) -> Result<Option<LoadFailure>, Error> {
        let failure = self.load(&proof.path, &proof.functions, place)?;
        Ok(failure.filter(|failure| !(proof.stays_live && failure.is_port_taken())))
    }

    /// Has the script load the plugin at `path` with its new files, and waits. Returns `None` if it loads.
    fn load(
        &self,
        path: &str,
        functions: &BTreeSet<Trigger>,
        place: LoadIn,
    ) -> Result<Option<LoadFailure>, Error> {
        let mut plugin = trial_of(path, self.goal, &self.plan.files, &*self.session.reach.route);
        plugin["functions"] = json!(functions);
        let limit = self.session.context.client.config().timeout;
        let start = Instant::now();
        let input = json!({
            "job": format!("{place:?} {}", path.replace('/', " ")),
            "plugin": plugin,
            "seconds": limit.as_secs_f64().max(0.001),
            "place": place,
        });
        loop {
            self.session.context.client.config().cancellation.check()?;
            let Progress { code, report, copy, needs_restart } =
                self.script.run_leased_task("trial", input.clone())?;
            self.has_unread_path_files.fetch_or(needs_restart, Ordering::Relaxed);
            let Some(code) = code else { continue };
            // Strip the temporary folder, so that a traceback names the files as the user knows them.
            let report = report.replace(&format!("{copy}/"), "");
            let timed_out_after = (start.elapsed() >= limit).then_some(limit);
            let exit_status = format!("exit code {code}");
            return Ok(LoadFailure::parse(&report, code == 0, &exit_status, timed_out_after));
        }
    }

    /// Returns the error for a plugin that does not load, with secrets masked.
    ///
    /// `is_in_place` says that the server already has the failing code and packages, so the deploy is not the cause.
    fn load_error(
        &self,
        proof: &Proof,
        failure: &LoadFailure,
        is_in_place: bool,
        advice: String,
    ) -> TriggerError {
        let advice = if failure.is_port_taken() { PORT_ADVICE.to_owned() } else { advice };
        // A syntax error comes with the lines that show its place.
        let (place, error) = match failure.error.rsplit_once('\n') {
            Some((place, last)) if failure.error.starts_with("File \"") => (place, last),
            _ => ("", failure.error.as_str()),
        };
        TriggerError::LoadFailed {
            plugin: proof.plugin.clone(),
            error: self.session.database.mask(error),
            traceback: self.session.database.mask(&format!("{}{place}", failure.traceback)),
            is_in_place,
            advice,
        }
    }
}

/// Describes the plugin at `path` for the script: the folders that it imports from, and the changes that it must see.
pub(super) fn trial_of(path: &str, goal: &Goal, files: &FileChanges, route: &dyn Route) -> Value {
    let usage = goal.usages.values().find(|usage| usage.path() == path);
    let mut folders = usage.map(|usage| goal.with_imports(&usage.name)).unwrap_or_default();
    folders.insert(first_component(path));
    let is_read = |file: &&String| {
        folders.contains(first_component(file)) || goal.files.named.contains_key(*file)
    };
    let written = files.write.iter().map(|(file, _)| file).filter(is_read);
    let write = BTreeMap::from_iter(written.map(|file| (file, route.staged_path(goal, file))));
    let delete = Vec::from_iter(files.delete.iter().filter(is_read));
    json!({ "path": path, "folders": folders, "write": write, "delete": delete })
}
