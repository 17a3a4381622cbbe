//! From a goal and an observation to all that a deploy changes, or to a refusal. Nothing here does any I/O.

mod files;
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

pub(super) use self::files::{FileChanges, marker_of, sent_together};
pub(super) use self::proofs::Proof;
pub(super) use self::recording::Recorder;
pub(super) use self::triggers::changed_file;
pub(super) use self::warnings::{missing_tables, not_compared, unsupported};
use super::goal::Goal;
use super::observation::Observation;
use super::record::top_of;
use crate::project::{parse_requirement, texts};
use crate::python::Order;
use crate::{DeployOptions, Deployment, Error, Report};

#[derive(Debug)]
pub(super) struct Plan {
    /// The Python requirements that the server lacks.
    pub(super) packages: Vec<String>,
    pub(super) files: FileChanges,
    /// The multi-file plugins whose modules leave the server's memory. Calls to them wait while files change.
    pub(super) reloads: BTreeSet<PluginName>,
    /// The plugins to load before anything changes.
    pub(super) proofs: Vec<Proof>,
    pub(super) triggers: plugindex_database::Plan,
    /// The triggers that are stopped before any file changes, so that new code never meets old arguments.
    pub(super) stopped_first: BTreeSet<TriggerId>,
    pub(super) warnings: Vec<Diagnostic>,
}

impl Plan {
    pub(super) fn new(
        goal: &Goal,
        seen: &Observation,
        options: DeployOptions,
    ) -> Result<Self, Error> {
        let mut warnings = goal.warnings.clone();
        let packages = lacking_packages(goal, seen)?;
        let mut files = if options.upload {
            FileChanges::of_upload(goal, seen, &mut warnings)?
        } else {
            FileChanges::of_sync(goal, seen)?
        };
        let triggers = triggers::plan(goal, seen, &files, options, &mut warnings)?;
        files.spare_those_in_use(&seen.triggers, &triggers, options, &mut warnings)?;
        owners::require_ours(goal, seen, &files, &triggers)?;

        let reloads = reloads(goal, seen, &files, &triggers);
        let mut changing: BTreeSet<&str> = files.paths().map(top_of).collect();
        changing.extend(reloads.iter().map(PluginName::as_str));
        let mut stopped_first = BTreeSet::new();
        for step in triggers.steps() {
            let plugins = step.before().into_iter().chain(step.after()).map(|it| &it.path);
            if plugins.chain(goal.files_named_by(&step.id)).any(|it| changing.contains(top_of(it)))
            {
                stopped_first.insert(step.id.clone());
            }
        }
        let proofs = proofs::needed(goal, seen, &files, &triggers, !packages.is_empty());
        warnings.extend(owners::on_shared_plugins(goal, seen, &files));
        warnings.extend(warnings::on_server(goal, seen, &triggers));
        Ok(Self { packages, files, reloads, proofs, triggers, stopped_first, warnings })
    }

    /// Whether it changes anything that runs.
    pub(super) fn changes_server(&self) -> bool {
        !(self.packages.is_empty()
            && self.files.is_empty()
            && self.reloads.is_empty()
            && self.triggers.steps().is_empty())
    }

    /// The plan as users are told it, before or after. `directory` is the report of the local sync.
    pub(super) fn describe(
        &self,
        goal: &Goal,
        seen: &Observation,
        directory: Report,
        options: DeployOptions,
    ) -> Deployment {
        let mut previous_versions = BTreeMap::new();
        for requirement in &self.packages {
            let name = parse_requirement(requirement).map(|parsed| parsed.name);
            if let Some(version) = name.and_then(|name| seen.inventory.as_ref()?.version_of(&name))
            {
                previous_versions.insert(requirement.clone(), version.to_owned());
            }
        }
        let running = goal.running();
        let is_there = |name: &&PluginName| seen.has_on_server(&format!("{name}/__init__.py"));
        let reloaded =
            self.reloads.iter().filter(|name| running.contains_key(name)).filter(is_there);
        let sent = |paths: &[String]| if options.upload { paths.to_vec() } else { Vec::new() };
        Deployment {
            host: seen.host.clone(),
            target: goal.target.clone(),
            databases: seen.new_databases.clone(),
            directory,
            packages: self.packages.clone(),
            previous_versions,
            uploaded: sent(&self.files.write),
            deleted: sent(&self.files.delete),
            loaded: Vec::new(),
            reloaded: reloaded.cloned().collect(),
            steps: self.triggers.steps().to_vec(),
            values: values::of_steps(self.triggers.steps(), goal, &seen.record),
            triggers: goal.triggers.len(),
        }
    }
}

/// What the server lacks. With no environment to ask, that is everything.
fn lacking_packages(goal: &Goal, seen: &Observation) -> Result<Vec<String>, Error> {
    match (&seen.inventory, &goal.lock) {
        (Some(inventory), lock) => Ok(Order::new(&goal.demands, lock.as_ref(), inventory).lacking),
        (None, _) if goal.demands.requirements.is_empty() => Ok(Vec::new()),
        (None, Some(lock)) => Ok(Vec::from_iter(texts(lock.pins.iter().map(|pin| &pin.package)))),
        (None, None) => goal.demands.merged(),
    }
}

/// The multi-file plugins whose files change or have changed, or one of whose triggers restarts for a file.
fn reloads(
    goal: &Goal,
    seen: &Observation,
    files: &FileChanges,
    triggers: &plugindex_database::Plan,
) -> BTreeSet<PluginName> {
    let mut folders: BTreeSet<&str> = files.paths().map(top_of).collect();
    folders.extend(seen.survey.iter().flat_map(|survey| &survey.stale).map(PluginName::as_str));
    let restarts = triggers.steps().iter().filter(|step| step.action == Action::Restart);
    folders.extend(restarts.filter_map(|step| Some(top_of(&step.after()?.path))));

    let packages = goal.usages.values().filter(|usage| usage.release.is_package());
    packages
        .map(|usage| &usage.name)
        .filter(|name| folders.contains(name.as_str()))
        .cloned()
        .collect()
}
