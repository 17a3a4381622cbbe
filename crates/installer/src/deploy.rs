//! From `plugins.toml` to a database that runs it.
//!
//! A deploy keeps no state: it compares the files with the server, so the next one finishes any that was killed.
//! All that can be refused is refused first. Then come the packages, the files, the server's own
//! loading of each plugin, and last the triggers.

mod differences;
mod loading;
mod observation;
mod ownership;
mod packages;
mod probe;
mod record;
mod secrets;
mod status;
mod trigger_status;
mod upload;
mod verdict;
mod wanted;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use plugindex_base::Diagnostic;
use plugindex_database::{
    Action, Database, Definition, Difference, LoggedErrors, Step, TriggerId, Triggers,
};
use plugindex_index_format::PluginName;
use plugindex_internal::files;
use plugindex_internal::text::list;
use plugindex_transport::Event;

use self::observation::{Observation, Subject};
use self::probe::{Probe, Question, SCRIPT_PATH};
pub(crate) use self::secrets::secrets;
pub(crate) use self::status::status;
pub use self::trigger_status::{LastRun, RecentRuns, State, TriggerStatus};
use self::wanted::Wanted;
use crate::directory::{Directory, Outlook};
use crate::{Context, Error, Report, Request, TriggerError};

/// What a sync says about a database that it knows nothing of. A deploy sees to each of these.
const SEEN_TO: [&str; 5] = [
    "install::unknown_database_version",
    "host::restart_needed",
    "host::stale_triggers",
    "host::entry_point_moved",
    "host::shared_globals",
];
/// How often a plan is made again, because someone else has changed a trigger meanwhile.
const ATTEMPTS: usize = 3;

/// How to [deploy](crate::Installer::deploy).
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct DeployOptions {
    /// Only say what would be done. No plugin's code runs.
    pub dry_run: bool,
    /// Delete the triggers that run our plugins, and that `plugins.toml` does not name.
    pub prune: bool,
    /// Send files and packages through the server's API, because it has a plugin directory of its own.
    pub upload: bool,
}

/// What a deploy did, or would do.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Deployment {
    /// What changed in this plugin directory.
    pub directory: Report,
    /// The Python requirements that were installed.
    pub packages: Vec<String>,
    /// The files that were sent to the server.
    pub uploaded: Vec<String>,
    /// The plugins that the server loaded without an error.
    pub loaded: Vec<PluginName>,
    /// The multi-file plugins whose old code left the server's memory.
    pub reloaded: Vec<PluginName>,
    /// What became of each trigger that changed.
    pub steps: Vec<Step>,
    /// How many triggers `plugins.toml` has.
    pub triggers: usize,
}

/// One deploy under way.
struct Run<'a> {
    directory: Directory,
    database: &'a Database,
    options: DeployOptions,
    outlook: Outlook,
    wanted: Vec<Definition>,
    /// Nothing if the server will not run our script.
    probe: Option<Probe<'a>>,
}

/// Makes a database run just what `plugins.toml` declares, with secrets from the environment.
pub(crate) fn deploy(
    directory: &Directory,
    database: &Database,
    options: DeployOptions,
) -> Result<Deployment, Error> {
    let directory = without_warnings(directory, &SEEN_TO);
    let outlook = Outlook::of(&directory)?;
    let wanted = Wanted::of(&outlook, &directory.context);
    let unsupported = wanted::unsupported(&outlook, database, options);
    TriggerError::refuse([wanted.problems, wanted.unset, unsupported].concat())?;
    wanted::advice(&outlook, database.version()).inspect(|warning| directory.context.warn(warning));

    let database = &database.clone().hiding(wanted.secrets);
    Run { directory, database, options, outlook, wanted: wanted.triggers, probe: None }.run()
}

fn without_warnings(directory: &Directory, codes: &'static [&str]) -> Directory {
    let client = directory.context.client.clone();
    let filtered = directory.context.client.clone().with_observer(move |event| match event {
        Event::Warning(warning) if codes.contains(&warning.code) => {}
        other => client.notify(other),
    });
    let context = Context { client: filtered, ..directory.context.clone() };
    Directory { context, ..directory.clone() }
}

impl Run<'_> {
    fn run(mut self) -> Result<Deployment, Error> {
        let packages = self.wanted_packages()?;
        self.database.require_process_node()?;
        let search = Probe::find(self.database, &self.directory.context)?;
        let (seen, plan) = self.plan(search.probe())?;
        let losing_files = self.losing_files(&seen.triggers, &plan)?;
        self.database.require_allowed(&plan)?;
        self.warn_about(&seen, &plan);
        self.probe = self.open_probe(search)?;
        self.require_same_directory()?;

        let mut done = Deployment { triggers: self.wanted.len(), ..Deployment::default() };
        if self.options.dry_run {
            self.outlook.sync.warnings.iter().for_each(|warning| self.warn(warning));
            done.directory = self.outlook.sync.report.clone();
            done.packages = self.lacking_packages(&packages)?;
            done.uploaded = self.plan_upload()?.paths().to_vec();
            done.reloaded = self.to_be_reloaded(&done.uploaded)?;
            done.steps = plan.steps().to_vec();
            return Ok(done);
        }
        if self.probe.is_some() {
            self.database.require_placements(&plan, Some(SCRIPT_PATH))?;
        }
        // Packages go before the files that import them: the server runs a new file at once.
        if self.options.upload {
            done.directory = self.sync()?;
            let upload = self.plan_upload()?;
            done.packages = self.install_packages(&packages)?;
            self.try_out(|usage| upload.paths().contains(&usage.path()))?;
            done.uploaded = self.upload(upload)?;
        } else {
            done.packages = self.install_packages(&packages)?;
            self.try_out(|usage| {
                self.outlook.sync.steps.iter().any(|step| step.name == usage.name)
            })?;
            losing_files.iter().try_for_each(|step| self.database.delete(&step.id))?;
            done.directory = self.sync()?;
        }
        self.load(&mut done)?;

        let mut renewed = BTreeSet::from_iter(done.reloaded.iter().cloned());
        renewed.extend(done.directory.changes.iter().map(|change| change.name.clone()));
        renewed.extend(done.uploaded.iter().filter_map(|path| plugin_of(path)));
        if !plan.steps().is_empty() || !renewed.is_empty() {
            done.steps = self.change_triggers(&renewed)?;
        }
        done.steps.retain(|step| losing_files.iter().all(|early| early.id != step.id));
        done.steps.splice(..0, losing_files);
        Ok(done)
    }

    /// Reads the server, and decides.
    fn plan(
        &self,
        probe: Option<&Probe<'_>>,
    ) -> Result<(Observation, plugindex_database::Plan), Error> {
        let databases = self.wanted.iter().map(|trigger| &*trigger.id.database).collect();
        // A request trigger never stops by itself.
        let may_stop =
            self.wanted.iter().filter(|it| !it.disabled && it.spec.request_path().is_none());
        let may_stop: BTreeMap<_, _> = may_stop.map(|trigger| (&trigger.id, trigger)).collect();
        let subject = Subject {
            wanted: &self.wanted,
            question: Question::default(),
            judges: &|listed| !listed.disabled && may_stop.contains_key(&listed.id),
            plugin_dir: (!self.options.upload).then_some(&self.directory.context.plugin_dir),
        };
        let triggers = self.database.triggers_expecting(&databases)?;
        let seen = Observation::of(self.database, triggers, probe, subject)?;

        let mut server = seen.triggers.clone();
        for (&id, &wanted) in &may_stop {
            let Some(listed) = seen.triggers.get(id).filter(|listed| !listed.disabled) else {
                continue;
            };
            let health = seen.health_of(listed, Some(wanted), LoggedErrors::Ignore, &seen.log);
            if health.failure.is_some_and(|failure| failure.has_stopped) {
                server.note_stopped(id);
            }
        }
        // Unless the new place can be written down, every deploy would replace it again.
        if probe.is_some() || !self.options.upload {
            for trigger in self.wanted.iter().filter(|it| seen.is_placement_unknown(it)) {
                server.note_outdated(&trigger.id, Difference::Nodes);
            }
        }
        let ours = if self.options.prune { self.ours_among(&seen)? } else { Vec::new() };
        let ours: BTreeSet<_> = ours.into_iter().map(|trigger| &trigger.id).collect();
        let plan =
            plugindex_database::Plan::new(&self.wanted, &server, |it| ours.contains(&it.id))?;
        Ok((seen, plan))
    }

    /// The plan is made anew, since installing may have taken minutes. The `renewed` plugins have new code.
    fn change_triggers(&self, renewed: &BTreeSet<PluginName>) -> Result<Vec<Step>, Error> {
        let is_renewed =
            |it: &&Definition| plugin_of(&it.path).is_some_and(|it| renewed.contains(&it));
        let with_new_code = self.wanted.iter().filter(is_renewed);
        let mut started: BTreeMap<_, _> =
            with_new_code.map(|it| (it.id.clone(), Instant::now())).collect();
        let mut steps = Vec::<Step>::new();
        for attempts_left in (0..ATTEMPTS).rev() {
            let (seen, plan) = self.plan(self.probe.as_ref())?;
            steps.retain(|earlier| plan.steps().iter().all(|step| step.id != earlier.id));
            steps.extend_from_slice(plan.steps());
            let starting = |id: &TriggerId| _ = started.insert(id.clone(), Instant::now());
            match self.database.apply_telling(&plan, starting) {
                Err(error) if error.is_conflict() && attempts_left > 0 => {}
                Err(error) => return Err(error.into()),
                Ok(()) => {
                    self.write_record(&seen, &steps, &started)?;
                    break;
                }
            }
        }
        Ok(steps)
    }

    /// Notes on the server when triggers started, so that their earlier runs are not held against them.
    fn write_record(
        &self,
        seen: &Observation,
        steps: &[Step],
        started: &BTreeMap<TriggerId, Instant>,
    ) -> Result<(), Error> {
        let mut record = seen.record.clone();
        record.keep_only(&seen.triggers);
        let made: BTreeSet<_> =
            steps.iter().filter(|it| it.action != Action::Disable).map(|it| &it.id).collect();
        for trigger in &self.wanted {
            let Some(&moment) = started.get(&trigger.id) else { continue };
            let mut note = seen.note_for(trigger, moment);
            if !made.contains(&trigger.id) {
                note.nodes = seen.triggers.get(&trigger.id).and_then(|it| it.nodes.clone());
            }
            record.set(&trigger.id, note);
        }
        if record == seen.record {
            return Ok(());
        }
        let json = record.to_json()?;
        if !self.options.upload {
            let path = self.directory.context.plugin_dir.join(record::PATH);
            let written =
                files::create_folder_for(&path).and_then(|()| files::write(&path, json.as_bytes()));
            if let Err(error) = written {
                let message = format!("what was deployed could not be written down: {error}");
                let hint = "so `plugindex status` may hold earlier runs against these triggers";
                self.warn(&Diagnostic::new("deploy::not_recorded", message).with_hint(hint));
            }
        } else if self.probe.is_some() {
            // Unread, the record would lose what other deploys have put in it.
            self.database.upload(record::PATH, &json)?;
        }
        Ok(())
    }

    fn sync(&mut self) -> Result<Report, Error> {
        let report = self.directory.run(&Request::Sync)?;
        if !self.outlook.is_settled {
            // What was removed is still ours to prune, so only the usages are read again.
            self.outlook.usages = Outlook::of(&self.directory)?.usages;
            self.wanted = Wanted::of(&self.outlook, &self.directory.context).triggers;
            self.require_same_directory()?;
        }
        Ok(report)
    }

    /// The steps of the triggers that must be deleted before the sync takes their file away.
    fn losing_files(
        &self,
        server: &Triggers,
        plan: &plugindex_database::Plan,
    ) -> Result<Vec<Step>, Error> {
        let paths = if self.options.upload { Vec::new() } else { self.outlook.vanishing_paths() };
        let step_of = |trigger: &Definition| {
            let step = plan.steps().iter().find(|step| step.id == trigger.id).cloned();
            let (trigger, path) = (trigger.id.clone(), trigger.path.clone());
            step.ok_or(TriggerError::WouldLoseFile { trigger, path }.into())
        };
        server.iter().filter(|trigger| paths.contains(&trigger.path)).map(step_of).collect()
    }

    fn warn_about(&self, seen: &Observation, plan: &plugindex_database::Plan) {
        let server = &seen.triggers;
        let stays = |it: &&Definition| plan.steps().iter().all(|step| step.id != it.id);
        let is_ours =
            |it: &&Definition| plugin_of(&it.path).is_some_and(|name| self.is_installed(&name));
        let left =
            list(self.unnamed(server).into_iter().filter(stays).filter(is_ours).map(|it| &it.id));
        if !left.is_empty() {
            let message = format!("not in plugins.toml, and left as they are: {left}");
            let hint = "--prune deletes them, and `plugindex trigger import` writes them down";
            self.warn(&Diagnostic::new("deploy::triggers_left", message).with_hint(hint));
        }
        let named = self.wanted.iter().filter_map(|trigger| server.get(&trigger.id));
        wanted::not_compared(named, self.database.version()).inspect(|warning| self.warn(warning));
        wanted::missing_tables(self.wanted.iter(), seen).inspect(|warning| self.warn(warning));
        for warning in wanted::on_several_nodes(&self.wanted, server, self.database.host()) {
            self.warn(&warning);
        }
    }

    fn warn(&self, warning: &Diagnostic) {
        self.directory.context.warn(warning);
    }
}

/// The plugin in whose folder a path is, if that could be one of ours.
fn plugin_of(path: &str) -> Option<PluginName> {
    path.split('/').next()?.parse().ok()
}
