//! From `plugins.toml` to a database that runs it.
//!
//! A deploy keeps no state: it compares the files with the server, so the next one finishes any that was killed.
//! All that can be refused is refused first. Then come the packages, the files, the server's own
//! loading of each plugin, and last the triggers.

mod loading;
mod ownership;
mod packages;
mod probe;
mod status;
mod upload;
mod wanted;

use std::time::Instant;

use plugindex_base::Diagnostic;
use plugindex_database::{Database, Definition, ErrorBehavior, Step, Triggers};
use plugindex_index_format::PluginName;
use plugindex_internal::text::list;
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
    /// It installs the Python packages, syncs the directory, has the server load each plugin, which
    /// runs its code, and then changes the triggers that differ. A second deploy changes nothing.
    pub fn deploy(&self, database: &Database, options: DeployOptions) -> Result<Deployment, Error> {
        let installer = self.without_warnings(&SEEN_TO);
        let outlook = Outlook::of(&installer)?;
        let wanted = Wanted::of(&outlook, &installer);
        let unsupported = wanted::unsupported(&outlook, database.version(), options);
        TriggerError::refuse([wanted.problems, wanted.unset, unsupported].concat())?;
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
        self.database.require_allowed(&plan)?;
        self.warn_about(&server, &plan);
        self.probe = self.open_probe()?;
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
            let survey = self.server_notes()?;
            let stopped = fragile
                .iter()
                .filter(|it| survey.failure_of(it, &log).is_some_and(|it| it.has_stopped));
            stopped.for_each(|trigger| server.note_stopped(&trigger.id));
        }
        let ours =
            if self.options.prune { self.ours_among(self.unnamed(&server))? } else { Vec::new() };
        let plan = plugindex_database::Plan::new(&self.wanted, &server, |it| ours.contains(&it))?;
        Ok((server, plan))
    }

    /// The plan is made anew, since installing may have taken minutes.
    fn change_triggers(&self) -> Result<Vec<Step>, Error> {
        let (mut steps, start) = (Vec::<Step>::new(), Instant::now());
        for attempts_left in (0..ATTEMPTS).rev() {
            let (_, plan) = self.plan()?;
            steps.retain(|earlier| plan.steps().iter().all(|step| step.id != earlier.id));
            steps.extend_from_slice(plan.steps());
            match self.database.apply(&plan) {
                Err(error) if error.is_conflict() && attempts_left > 0 => {}
                Err(error) => return Err(error.into()),
                Ok(()) => break,
            }
        }
        let started: Vec<_> = steps.iter().map(|step| step.id.to_string()).collect();
        self.probe.iter().try_for_each(|probe| probe.note_started(&started, start))?;
        Ok(steps)
    }

    fn sync(&mut self) -> Result<Report, Error> {
        let report = self.installer.run(&Request::Sync)?;
        if !self.outlook.is_settled {
            // What was removed is still ours to prune, so only the usages are read again.
            self.outlook.usages = Outlook::of(&self.installer)?.usages;
            self.wanted = Wanted::of(&self.outlook, &self.installer).triggers;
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
