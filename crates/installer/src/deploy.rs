//! From `plugins.toml` to a database that runs it.
//!
//! A deploy keeps no state: it compares the files with the server, so the next one finishes any that was killed.
//! All that can be refused is refused first. Then come the packages, the files, the server's own
//! loading of each plugin, and last the triggers.

mod packages;
mod probe;
mod status;
mod upload;
mod wanted;

use plugindex_base::Diagnostic;
use plugindex_base::text::list;
use plugindex_database::{Database, Definition, ErrorBehavior, Step, Triggers};
use plugindex_index_format::PluginName;
use plugindex_transport::Event;

use self::probe::Probe;
pub use self::status::{State, TriggerStatus};
use self::wanted::Wanted;
use crate::look::Outlook;
use crate::{Error, Installer, Report, Request, TriggerError};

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

/// How to [deploy](Installer::deploy).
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
    installer: Installer,
    database: &'a Database,
    options: DeployOptions,
    outlook: Outlook,
    wanted: Vec<Definition>,
    /// Nothing if the server will not run our script.
    probe: Option<Probe<'a>>,
}

impl Installer {
    /// Makes a database run just what `plugins.toml` declares, with secrets from the environment.
    ///
    /// It syncs the directory, installs the Python packages, has the server load each plugin, which
    /// runs its code, and then changes the triggers that differ. A second deploy changes nothing.
    pub fn deploy(&self, database: &Database, options: DeployOptions) -> Result<Deployment, Error> {
        let installer = self.without_warnings(&SEEN_TO);
        let outlook = Outlook::of(&installer)?;
        let wanted = Wanted::of(&outlook, &installer)?;
        let unsupported = wanted::unsupported(&outlook, database.version(), options);
        TriggerError::refuse(wanted.unset.into_iter().chain(unsupported))?;
        wanted::advice(&outlook, database.version()).inspect(|warning| self.client.warn(warning));

        let database = &database.clone().hiding(wanted.secrets);
        Run { installer, database, options, outlook, wanted: wanted.triggers, probe: None }.run()
    }

    fn without_warnings(&self, codes: &'static [&str]) -> Self {
        let client = self.client.clone();
        let filtered = self.client.clone().with_observer(move |event| match event {
            Event::Warning(warning) if codes.contains(&warning.code) => {}
            other => client.notify(other),
        });
        Self { client: filtered, ..self.clone() }
    }
}

impl Run<'_> {
    fn run(mut self) -> Result<Deployment, Error> {
        let packages = self.wanted_packages()?;
        let (server, plan) = self.plan()?;
        let losing_files = self.losing_files(&server, &plan)?;
        self.warn_about(&server, &plan);
        self.probe = self.open_probe()?;
        self.require_same_directory()?;

        let mut done = Deployment { triggers: self.wanted.len(), ..Deployment::default() };
        if self.options.dry_run {
            self.outlook.sync.warnings.iter().for_each(|warning| self.warn(warning));
            done.directory = self.outlook.sync.report.clone();
            done.packages = self.lacking_packages(&packages)?;
            done.uploaded = self.plan_upload()?.paths();
            done.reloaded = self.to_be_reloaded(&done.uploaded)?;
            done.steps = plan.steps().to_vec();
            return Ok(done);
        }
        // Packages go before the files that import them: the server runs a new file at once.
        if self.options.upload {
            done.directory = self.sync()?;
            let upload = self.plan_upload()?;
            done.packages = self.install_packages(&packages)?;
            done.uploaded = self.upload(upload)?;
        } else {
            done.packages = self.install_packages(&packages)?;
            losing_files.iter().try_for_each(|step| self.database.delete(&step.id))?;
            done.directory = self.sync()?;
        }
        self.load(&mut done)?;

        if !plan.steps().is_empty() || !done.directory.changes.is_empty() {
            done.steps = self.change_triggers()?;
        }
        done.steps.retain(|step| losing_files.iter().all(|early| early.id != step.id));
        done.steps.splice(..0, losing_files);
        Ok(done)
    }

    /// Reads the server, and decides.
    fn plan(&self) -> Result<(Triggers, plugindex_database::Plan), Error> {
        let mut server = self.database.triggers()?;
        let may_stop =
            |it: &&Definition| it.error_behavior == Some(ErrorBehavior::Disable) && !it.disabled;
        let fragile: Vec<_> = server.iter().filter(may_stop).cloned().collect();
        if self.wanted.iter().any(|it| may_stop(&it)) && !fragile.is_empty() {
            let log = self.database.log(None)?;
            let stopped =
                fragile.iter().filter(|it| log.failure_of(it).is_some_and(|it| it.has_stopped));
            stopped.for_each(|trigger| server.note_stopped(&trigger.id));
        }
        let ours =
            if self.options.prune { self.ours_among(self.unnamed(&server))? } else { Vec::new() };
        let plan = plugindex_database::Plan::new(&self.wanted, &server, |it| ours.contains(&it))?;
        Ok((server, plan))
    }

    /// The plan is made anew, since installing may have taken minutes.
    fn change_triggers(&self) -> Result<Vec<Step>, Error> {
        let mut steps: Vec<Step> = Vec::new();
        for attempts_left in (0..ATTEMPTS).rev() {
            let (_, plan) = self.plan()?;
            steps.retain(|earlier| plan.steps().iter().all(|step| step.id != earlier.id));
            steps.extend_from_slice(plan.steps());
            match self.database.apply(&plan) {
                Err(error) if error.is_conflict() && attempts_left > 0 => {}
                result => return result.map(|()| steps).map_err(Error::from),
            }
        }
        Ok(steps)
    }

    fn sync(&mut self) -> Result<Report, Error> {
        let report = self.installer.run(&Request::Sync)?;
        if !self.outlook.is_settled {
            // What was removed is still ours to prune, so only the usages are read again.
            self.outlook.usages = Outlook::of(&self.installer)?.usages;
            self.wanted = Wanted::of(&self.outlook, &self.installer)?.triggers;
            self.require_same_directory()?;
        }
        Ok(report)
    }

    fn load(&self, done: &mut Deployment) -> Result<(), Error> {
        let Some(probe) = &self.probe else {
            let changed = self.to_be_reloaded(&done.uploaded)?;
            if !changed.is_empty() {
                let message =
                    format!("the database may keep old code in memory: {}", list(changed));
                self.warn(
                    &Diagnostic::new("deploy::restart_needed", message).with_hint("restart it"),
                );
            }
            return Ok(());
        };
        let mut failures = Vec::new();
        for usage in self.outlook.used() {
            let running = self.wanted.iter().filter(|it| it.path == usage.path() && !it.disabled);
            let kinds: Vec<_> = running.filter_map(|trigger| trigger.spec.kind()).collect();
            if kinds.is_empty() {
                continue;
            }
            match probe.load(usage, &kinds)? {
                Ok(was_reloaded) => {
                    done.loaded.push(usage.name.clone());
                    done.reloaded.extend(was_reloaded.then(|| usage.name.clone()));
                }
                Err(failure) => failures.push(failure),
            }
        }
        Ok(TriggerError::refuse(failures)?)
    }

    /// The multi-file plugins whose files change, or have changed since the server loaded them.
    fn to_be_reloaded(&self, uploaded: &[String]) -> Result<Vec<PluginName>, Error> {
        let packages: Vec<_> = self.outlook.used().filter(|it| it.release.is_package()).collect();
        let names: Vec<_> = packages.iter().map(|usage| &usage.name).collect();
        let stale = self.probe.as_ref().map(|probe| probe.survey(&[], &names)).transpose()?;
        let is_changed = |name: &PluginName| {
            let is_upgraded =
                self.outlook.sync.steps.iter().any(|it| it.name == *name && it.old().is_some());
            let is_uploaded = uploaded.iter().any(|path| plugin_of(path).as_ref() == Some(name));
            is_upgraded || is_uploaded || stale.iter().any(|survey| survey.stale.contains(name))
        };
        Ok(names.into_iter().filter(|name| is_changed(name)).cloned().collect())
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

    fn unnamed<'t>(&self, server: &'t Triggers) -> Vec<&'t Definition> {
        server.iter().filter(|old| self.wanted.iter().all(|new| new.id != old.id)).collect()
    }

    /// Those of the triggers that run a plugin which is ours, or was.
    fn ours_among<'t>(&self, triggers: Vec<&'t Definition>) -> Result<Vec<&'t Definition>, Error> {
        let mut ours = Vec::new();
        for trigger in triggers {
            let Some(name) = plugin_of(&trigger.path) else { continue };
            if self.is_installed(&name) || self.was_ours(&name, &trigger.path)? {
                ours.push(trigger);
            }
        }
        Ok(ours)
    }

    fn is_installed(&self, name: &PluginName) -> bool {
        let receipts = &self.outlook.sync.draft.snapshot.receipts;
        self.outlook.usages.values().any(|it| it.name.as_str() == name.as_str())
            || receipts.contains_key(name.as_str())
    }

    /// `remove` leaves no record. A trigger that has lost its file, of a plugin that a registry has, is taken for ours.
    fn was_ours(&self, name: &PluginName, path: &str) -> Result<bool, Error> {
        if self.options.upload {
            let probe = Probe::find(self.database, &self.installer)?.ok();
            let survey = probe.map(|probe| probe.survey(&[], &[])).transpose()?.unwrap_or_default();
            return Ok(survey.uploaded.keys().any(|file| plugin_of(file).as_ref() == Some(name)));
        }
        if self.installer.plugin_dir.join(path).exists() {
            return Ok(false);
        }
        Ok(self.installer.open_registries(Some(name))?.iter().any(|(_, it)| !it.index().is_empty()))
    }

    fn warn_about(&self, server: &Triggers, plan: &plugindex_database::Plan) {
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
    }

    fn warn(&self, warning: &Diagnostic) {
        self.installer.client.warn(warning);
    }
}

/// The plugin in whose folder a path is, if that could be one of ours.
fn plugin_of(path: &str) -> Option<PluginName> {
    path.split('/').next()?.parse().ok()
}
