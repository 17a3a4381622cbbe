//! Has the server load each plugin as it will be: from its staged files, against the staged packages.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use plugindex_database::Triggers;
use plugindex_index_format::Trigger;
use plugindex_internal::parallel;
use plugindex_internal::text::list;
use serde::Deserialize;
use serde_json::json;

use super::differences::PackageDrift;
use super::goal::Goal;
use super::observation::Observation;
use super::packages::Packages;
use super::plan::{Plan, Proof};
use super::record::top_of;
use super::script::Script;
use super::session::Session;
use super::travel::Travel;
use crate::python::{Failure, Inventory};
use crate::{Error, TriggerError};

/// How many plugins the server loads at once. It has its own work to do meanwhile.
const AT_ONCE: usize = 2;
const NEXT_STEP: &str = "deploy again, after `plugindex requirements --lock` if you keep a lock";

pub(super) struct Prover<'a> {
    pub(super) session: &'a Session<'a>,
    pub(super) script: &'a Script,
    pub(super) goal: &'a Goal,
    pub(super) plan: &'a Plan,
    /// Where the server finds each new file.
    staged: BTreeMap<&'a str, String>,
}

/// Where a plugin is loaded, and with which packages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    OwnProcess,
    OwnProcessWithOldPackages,
    Server,
}

#[derive(Deserialize)]
struct Progress {
    /// The process's exit code, once it has ended.
    code: Option<i32>,
    said: String,
    /// The folder of the copy that was loaded.
    copy: String,
}

impl<'a> Prover<'a> {
    pub(super) fn new(
        session: &'a Session<'a>,
        script: &'a Script,
        goal: &'a Goal,
        plan: &'a Plan,
        travel: &Travel<'_>,
    ) -> Self {
        let staged = plan.files.write.iter().map(|path| (path.as_str(), travel.staged_path(path)));
        Self { session, script, goal, plan, staged: staged.collect() }
    }

    /// Loads each plugin in a process of its own, so that a failure leaves nothing in the server's memory.
    ///
    /// If packages are replaced, the plugins of the server's other triggers must still load too.
    pub(super) fn prove(&self, packages: &Packages<'_>, seen: &Observation) -> Result<(), Error> {
        let (future, replaced) = (packages.future(), packages.replaced());
        let failures = parallel::try_map(&self.plan.proofs, AT_ONCE, |proof| {
            let failure = self.load(&proof.path, &proof.functions, Place::OwnProcess)?;
            Ok::<_, Error>(failure.map(|failure| {
                let now = seen.inventory.as_ref().filter(|_| !proof.has_new_files);
                let advice = now.and_then(|now| failure.advice_to_stay(now, &replaced, NEXT_STEP));
                let advice = advice.unwrap_or_else(|| {
                    failure.advice(&proof.plugin, &self.goal.demands, future.as_ref(), NEXT_STEP)
                });
                let is_in_place = !proof.has_new_files && self.plan.packages.is_empty();
                self.refusal(proof, &failure, is_in_place, advice)
            }))
        })?;
        TriggerError::refuse(failures.into_iter().flatten())?;

        let neighbours =
            if replaced.is_empty() { BTreeMap::new() } else { self.neighbours(&seen.triggers) };
        let failures = parallel::try_map(neighbours, AT_ONCE, |(path, functions)| {
            let Some(failure) = self.load(path, &functions, Place::OwnProcess)? else {
                return Ok(None);
            };
            let was_broken =
                self.load(path, &functions, Place::OwnProcessWithOldPackages)?.is_some();
            let (path, error) = (path.to_owned(), self.session.database.mask(&failure.error));
            let problem = TriggerError::BreaksNeighbour { path, error, packages: replaced.clone() };
            Ok::<_, Error>((!was_broken).then_some(problem))
        })?;
        Ok(TriggerError::refuse(failures.into_iter().flatten())?)
    }

    /// Loads new code in the server's own process, where a process of its own cannot tell how it will fare.
    ///
    /// That is so if it needs a package whose old version the server has imported, or if no process can be started.
    pub(super) fn prove_in_server(&self, inventory: Option<&Inventory>) -> Result<(), Error> {
        let mut failures = Vec::new();
        for proof in &self.plan.proofs {
            let drift = inventory.map(|it| PackageDrift::of(&proof.plugin, self.goal, it));
            let outdated = list(drift.unwrap_or_default().outdated_in_memory);
            if self.script.has_interpreter && (outdated.is_empty() || !proof.has_new_files) {
                continue;
            }
            let Some(failure) = self.load(&proof.path, &proof.functions, Place::Server)? else {
                continue;
            };
            let advice = if outdated.is_empty() {
                failure.advice(&proof.plugin, &self.goal.demands, inventory, NEXT_STEP)
            } else {
                format!("the database still runs the old {outdated}: restart it, and deploy again")
            };
            failures.push(self.refusal(proof, &failure, false, advice));
        }
        Ok(TriggerError::refuse(failures)?)
    }

    /// The plugins on the server's disk that other enabled triggers run, with their functions.
    fn neighbours<'t>(&self, server: &'t Triggers) -> BTreeMap<&'t str, BTreeSet<Trigger>> {
        let changing: BTreeSet<_> =
            self.plan.triggers.steps().iter().map(|step| &step.id).collect();
        let mut neighbours = BTreeMap::<_, BTreeSet<_>>::new();
        for trigger in server.iter().filter(|it| !it.disabled && !changing.contains(&it.id)) {
            let is_proved = self.plan.proofs.iter().any(|proof| proof.path == trigger.path);
            if !is_proved && !trigger.path.starts_with("gh:") {
                neighbours.entry(trigger.path.as_str()).or_default().extend(trigger.spec.kind());
            }
        }
        neighbours
    }

    fn load(
        &self,
        path: &str,
        functions: &BTreeSet<Trigger>,
        place: Place,
    ) -> Result<Option<Failure>, Error> {
        let is_own = |file: &str| top_of(file) == top_of(path);
        let write: BTreeMap<_, _> = self.staged.iter().filter(|(file, _)| is_own(file)).collect();
        let delete: Vec<_> = self.plan.files.delete.iter().filter(|file| is_own(file)).collect();
        let (limit, start) = (self.session.context.client.config().timeout, Instant::now());
        let input = json!({
            "job": format!("{place:?} {}", path.replace('/', " ")),
            "plugin": { "path": path, "functions": functions, "write": write, "delete": delete },
            "seconds": limit.as_secs_f64().max(0.001),
            "has_packages": place == Place::OwnProcess,
            "is_here": place == Place::Server,
        });
        loop {
            self.session.context.client.config().cancellation.check()?;
            let Progress { code, said, copy } =
                self.session.ask(self.script, "trial", input.clone())?;
            let Some(code) = code else { continue };
            // A traceback names the files as the user knows them.
            let said = said.replace(&format!("{copy}/"), "");
            let timed_out_after = (start.elapsed() >= limit).then_some(limit);
            return Ok(Failure::read(
                &said,
                code == 0,
                &format!("exit code {code}"),
                timed_out_after,
            ));
        }
    }

    fn refusal(
        &self,
        proof: &Proof,
        failure: &Failure,
        is_in_place: bool,
        advice: String,
    ) -> TriggerError {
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
