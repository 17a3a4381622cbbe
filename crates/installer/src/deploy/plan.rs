//! Works out everything that a deploy changes, from the goal and the observation. Nothing here does any I/O.

mod configs;
mod files;
mod needs;
mod owners;
mod proofs;
mod recording;
mod triggers;
mod values;
mod warnings;

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::{Action, TriggerId};
use plugindex_index_format::PluginName;

pub(super) use self::files::{FileChanges, removed_plugins};
pub(super) use self::needs::{Needs, named_paths};
pub(super) use self::proofs::Proof;
pub(super) use self::recording::Recorder;
pub(super) use self::triggers::{changed_file, needs_after};
pub(super) use self::warnings::{
    missing_tables_warning, not_compared_warning, unsupported_features,
};
use super::goal::Goal;
use super::observation::Observation;
use super::record::first_component;
use crate::project::{parse_requirement, texts};
use crate::python::InstallPlan;
use crate::{Deployment, Error, Report};

/// The packages, files and triggers that one deploy changes.
#[derive(Debug)]
pub(super) struct Plan {
    /// The Python requirements that the server lacks.
    pub(super) packages: Vec<String>,
    pub(super) files: FileChanges,
    /// The multi-file plugins whose modules are dropped from the server's memory. Calls wait while their files change.
    pub(super) reloads: BTreeSet<PluginName>,
    /// The plugins to load before anything changes.
    pub(super) proofs: Vec<Proof>,
    pub(super) triggers: plugindex_database::Plan,
    /// The triggers that are stopped before any file changes, so that new code never meets old arguments.
    pub(super) stopped_first: BTreeSet<TriggerId>,
    pub(super) warnings: Vec<Diagnostic>,
}

impl Plan {
    /// Plans a deploy. Fails if it cannot work, or if it would change what belongs to another project or target.
    ///
    /// `plan_files` is the route's way to plan the files. `prune` is the flag.
    pub(super) fn new(
        goal: &Goal,
        observed: &Observation,
        prune: bool,
        plan_files: impl FnOnce(&Needs<'_>, &mut Vec<Diagnostic>) -> Result<FileChanges, Error>,
    ) -> Result<Self, Error> {
        let mut warnings = goal.warnings.clone();
        let packages = lacking_packages(goal, observed)?;
        let needs = needs_after(goal, observed, prune);
        let files = plan_files(&needs, &mut warnings)?;
        configs::require_parsing(goal, observed, &files, &needs)?;
        let triggers = triggers::plan(goal, observed, &files, prune, &mut warnings)?;
        owners::require_ours(goal, observed, &files, &triggers)?;

        let reloads = plugins_to_reload(goal, observed, &files, &triggers);
        let stopped_first = triggers_to_stop_first(goal, &files, &reloads, &triggers);
        let proofs = proofs::plan(goal, observed, &files, &needs, &reloads, !packages.is_empty());
        if let Some(warning) = owners::shared_plugin_warning(goal, observed, &files) {
            warnings.push(warning);
        }
        warnings.extend(warnings::about_old_code(goal, observed, &files, &reloads));
        warnings.extend(warnings::about_server(goal, observed, &triggers));
        Ok(Self { packages, files, reloads, proofs, triggers, stopped_first, warnings })
    }

    /// Whether the plan changes any package, file, loaded module or trigger.
    pub(super) fn changes_server(&self) -> bool {
        !(self.packages.is_empty()
            && self.files.is_empty()
            && self.reloads.is_empty()
            && self.triggers.steps().is_empty())
    }

    /// Returns the report for users, both of a dry run and of a real one. `directory` is the report of the local sync.
    pub(super) fn describe(
        &self,
        goal: &Goal,
        observed: &Observation,
        directory: Report,
    ) -> Deployment {
        let mut previous_versions = BTreeMap::new();
        for requirement in &self.packages {
            let name = parse_requirement(requirement).map(|parsed| parsed.name);
            if let Some(version) =
                name.and_then(|name| observed.inventory.as_ref()?.version_of(&name))
            {
                previous_versions.insert(requirement.clone(), version.to_owned());
            }
        }
        let running = goal.running_plugins();
        let is_there = |name: &&PluginName| observed.has_on_server(&format!("{name}/__init__.py"));
        let reloaded =
            self.reloads.iter().filter(|name| running.contains_key(name)).filter(is_there);
        let (mut uploaded, mut deleted) = (Vec::new(), Vec::new());
        if self.files.are_uploaded {
            uploaded.extend(self.files.write.iter().map(|(path, _)| path.clone()));
            deleted.clone_from(&self.files.delete);
        }
        Deployment {
            host: observed.host.clone(),
            target: goal.target.clone(),
            databases: observed.new_databases.clone(),
            directory,
            packages: self.packages.clone(),
            previous_versions,
            uploaded,
            deleted,
            loaded: Vec::new(),
            reloaded: reloaded.cloned().collect(),
            steps: self.triggers.steps().to_vec(),
            values: values::of_steps(self.triggers.steps(), goal, observed.record()),
            triggers: goal.triggers.len(),
        }
    }
}

/// Returns the Python requirements that the server does not meet, or all of them if its packages cannot be listed.
fn lacking_packages(goal: &Goal, observed: &Observation) -> Result<Vec<String>, Error> {
    match (&observed.inventory, &goal.lock) {
        (Some(inventory), lock) => {
            Ok(InstallPlan::new(&goal.demands, lock.as_ref(), inventory).lacking)
        }
        (None, _) if goal.demands.requirements.is_empty() => Ok(Vec::new()),
        (None, Some(lock)) => Ok(Vec::from_iter(texts(lock.pins.iter().map(|pin| &pin.package)))),
        (None, None) => goal.demands.merged(),
    }
}

/// Returns the multi-file plugins to reload: their files change, their code in memory is stale, or a trigger restarts.
fn plugins_to_reload(
    goal: &Goal,
    observed: &Observation,
    files: &FileChanges,
    triggers: &plugindex_database::Plan,
) -> BTreeSet<PluginName> {
    let mut folders: BTreeSet<&str> = files.paths().map(first_component).collect();
    folders.extend(observed.survey.stale.iter().map(PluginName::as_str));
    let restarts = triggers.steps().iter().filter(|step| step.action == Action::Restart);
    folders.extend(restarts.filter_map(|step| Some(first_component(&step.after()?.path))));

    let packages = goal.usages.values().filter(|usage| usage.release.is_package());
    packages
        .map(|usage| &usage.name)
        .filter(|name| folders.contains(name.as_str()))
        .cloned()
        .collect()
}

/// Returns the changing triggers whose plugin or named files change too.
fn triggers_to_stop_first(
    goal: &Goal,
    files: &FileChanges,
    reloads: &BTreeSet<PluginName>,
    triggers: &plugindex_database::Plan,
) -> BTreeSet<TriggerId> {
    let mut changing: BTreeSet<&str> = files.paths().map(first_component).collect();
    changing.extend(reloads.iter().map(PluginName::as_str));
    let mut to_stop = BTreeSet::new();
    for step in triggers.steps() {
        let plugin_paths =
            step.before().into_iter().chain(step.after()).map(|trigger| &trigger.path);
        let mut paths = plugin_paths.chain(goal.files_named_by(&step.id));
        if paths.any(|path| changing.contains(first_component(path))) {
            to_stop.insert(step.id.clone());
        }
    }
    to_stop
}
