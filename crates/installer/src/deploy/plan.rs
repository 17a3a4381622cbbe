//! Works out everything that a deploy changes, from the goal and the observation. Nothing here does any I/O.

mod claims;
mod configs;
mod files;
mod history;
mod needs;
mod owners;
mod proofs;
mod protection;
mod recording;
mod triggers;
mod values;
mod warnings;

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::{Action, TriggerId};
use plugindex_index_format::PluginName;

pub(super) use self::files::{FileChanges, removed_plugins};
pub(super) use self::history::{going_back_warning, require_target};
pub(super) use self::needs::{Needs, named_paths};
pub(super) use self::proofs::Proof;
pub(super) use self::protection::require_unprotected_packages;
pub(super) use self::recording::Recorder;
pub(super) use self::triggers::{changed_file, is_leftover, leftovers_warning, needs_after};
pub(super) use self::warnings::{
    missed_writes_warnings, missing_tables_warning, not_compared_warning, unsupported_features,
};
use super::goal::Goal;
use super::observation::Observation;
use super::record::first_component;
use crate::project::{parse_requirement, texts};
use crate::python::{InstallPlan, Inventory};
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
    /// Whether any of the project's files that the deploy uses is not as committed.
    pub(super) has_uncommitted_changes: bool,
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
        require_target(goal, observed)?;
        let mut warnings = goal.warnings.clone();
        let packages = lacking_packages(goal, observed.inventory.as_ref())?;
        let needs = needs_after(goal, observed, prune);
        let files = plan_files(&needs, &mut warnings)?;
        let uncommitted = goal.checkout.uncommitted(files.paths());
        history::require_progress(goal, observed, &uncommitted, &mut warnings)?;
        protection::require_unprotected_files(goal, observed, &files)?;
        require_unprotected_packages(goal, observed, &installed_names(&packages, observed))?;
        configs::require_parsing(goal, observed, &files, &needs)?;
        let triggers = triggers::plan(goal, observed, &files, prune, &mut warnings)?;
        owners::require_ours(goal, observed, &files, &triggers)?;

        let reloads = plugins_to_reload(goal, observed, &files, &triggers);
        let stopped_first = triggers_to_stop_first(goal, &files, &reloads, &triggers);
        let proofs = proofs::plan(goal, observed, &files, &needs, &reloads, !packages.is_empty());
        if let Some(warning) = owners::shared_plugin_warning(goal, observed, &files) {
            warnings.push(warning);
        }
        for (plugin, found) in &goal.source_warnings {
            if files.paths().any(|path| first_component(path) == plugin.as_str()) {
                warnings.extend_from_slice(found);
            }
        }
        warnings.extend(warnings::about_old_code(goal, observed, &files, &reloads));
        warnings.extend(warnings::about_server(goal, observed, &triggers));
        let has_uncommitted_changes = !uncommitted.is_empty();
        let mut plan = Self {
            packages,
            files,
            reloads,
            proofs,
            triggers,
            stopped_first,
            has_uncommitted_changes,
            warnings,
        };
        if plan.changes_server() {
            plan.warnings.extend(history::lost_changes_warning(goal, observed));
        }
        Ok(plan)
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
pub(super) fn lacking_packages(
    goal: &Goal,
    inventory: Option<&Inventory>,
) -> Result<Vec<String>, Error> {
    match (inventory, &goal.lock) {
        (Some(inventory), lock) => {
            Ok(InstallPlan::new(&goal.demands, lock.as_ref(), inventory).lacking)
        }
        (None, _) if goal.demands.requirements.is_empty() => Ok(Vec::new()),
        (None, Some(lock)) => Ok(Vec::from_iter(texts(lock.pins.iter().map(|pin| &pin.package)))),
        (None, None) => goal.demands.merged(),
    }
}

/// Returns the names of those packages in `requirements` that the server has, in another version.
fn installed_names(requirements: &[String], observed: &Observation) -> Vec<String> {
    let Some(inventory) = &observed.inventory else { return Vec::new() };
    let names = requirements.iter().filter_map(|text| Some(parse_requirement(text)?.name));
    names.filter(|name| inventory.version_of(name).is_some()).map(|name| name.to_string()).collect()
}

/// Returns the plugins whose modules are dropped: their files change, their code in memory is stale, or a trigger
/// restarts. A plugin that imports one of those goes with it.
///
/// A single file is in memory as a module only if another plugin imports it.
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

    let imported = BTreeSet::from_iter(
        goal.usages.values().flat_map(|usage| &usage.imports).map(String::as_str),
    );
    let mut reloads = BTreeSet::new();
    for (name, usage) in &goal.usages {
        let is_module = usage.release.is_package() || imported.contains(name.as_str());
        if is_module && !goal.with_imports(name).is_disjoint(&folders) {
            reloads.insert(name.clone());
        }
    }
    reloads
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
    let importers =
        goal.usages.keys().filter(|name| !goal.with_imports(name).is_disjoint(&changing));
    changing.extend(Vec::from_iter(importers.map(PluginName::as_str)));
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
