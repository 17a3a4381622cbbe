//! Installs Python packages into the environment that the server really uses.
//!
//! If that environment is on this machine, we run its pip. Otherwise the script runs it on the server. If its packages
//! cannot even be listed, the server's own route for installing is used, and the result goes unchecked.

use std::path::PathBuf;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::Refusal;
use plugindex_transport::Event;
use serde::Deserialize;
use serde_json::json;

use super::goal::Goal;
use super::script::Script;
use super::session::Session;
use crate::python::{InstallPlan, Inventory, Pip, PipJob, ResolvedPackage, without_secrets};
use crate::{Environment, Error, PythonError, TriggerError};

/// How much of a failed pip's output is kept. The cause is at its end.
const OUTPUT_LINES: usize = 30;

/// The packages that one deploy installs, and the pip that does it.
pub(super) struct Packages<'a> {
    session: &'a Session<'a>,
    goal: &'a Goal,
    /// The requirements that the server does not meet.
    lacking: &'a [String],
    /// What the server has, and the plan for what it lacks. `None` if its packages have not been listed.
    plan: Option<(&'a Inventory, InstallPlan<'a>)>,
    /// The server's environment, if its pip can be run from here.
    local: Option<Environment>,
}

/// The server's own pip, which the script runs.
struct ServerPip<'a> {
    session: &'a Session<'a>,
    script: &'a Script,
    lacking: &'a [String],
    /// The path of the server's virtual environment, for errors.
    environment: Option<&'a str>,
}

impl<'a> Packages<'a> {
    /// Chooses the pip that will install `lacking`. It installs nothing yet.
    ///
    /// Fails if `requirements.lock` is for another Python than the server's, or if packages are lacking and neither we
    /// nor the server may install them.
    pub(super) fn new(
        session: &'a Session<'a>,
        goal: &'a Goal,
        inventory: Option<&'a Inventory>,
        lacking: &'a [String],
    ) -> Result<Self, Error> {
        let plan = inventory.map(|installed| {
            (installed, InstallPlan::new(&goal.demands, goal.lock.as_ref(), installed))
        });
        let mut packages = Self { session, goal, lacking, plan, local: None };
        let Some(inventory) = inventory else { return Ok(packages) };

        let (found, wanted) = (inventory.python(), goal.demands.python.to_string());
        if goal.lock.is_some() && found != wanted {
            let path = PathBuf::from(session.database.host().to_string());
            return Err(PythonError::OtherPython { path, found, wanted }.into());
        }
        if lacking.is_empty() {
            return Ok(packages);
        }
        packages.local = session.reach.route.environment(Some(inventory));
        // A server that manages its packages always has an environment. One that has none ignores `.venv`.
        let may_install = packages.local.is_some()
            || (inventory.root().is_some() && session.database.installs_packages()?);
        if !may_install {
            let environment = inventory.root().map(str::to_owned);
            return Err(
                TriggerError::PackagesOff { packages: lacking.to_vec(), environment }.into()
            );
        }
        Ok(packages)
    }

    /// Whether there is nothing to install.
    pub(super) fn is_empty(&self) -> bool {
        self.lacking.is_empty()
    }

    /// Unpacks the new packages beside the environment, so that plugins can be proved against them.
    pub(super) fn stage(&mut self) -> Result<(), Error> {
        if self.is_empty() {
            return Ok(());
        }
        let Some((inventory, mut plan)) = self.plan.clone() else { return Ok(()) };
        self.with_pip(inventory, |pip| plan.stage(pip))?;
        self.plan = Some((inventory, plan));
        Ok(())
    }

    /// Returns the packages that the server will have afterwards, or `None` if they were not listed. Stage them first.
    pub(super) fn future_inventory(&self) -> Option<Inventory> {
        self.plan.as_ref().map(|(inventory, plan)| inventory.with_installed(plan.packages()))
    }

    /// The names of the installed packages that get another version.
    pub(super) fn replaced(&self) -> Vec<String> {
        let Some((inventory, plan)) = &self.plan else { return Vec::new() };
        plan.replaced_in(inventory).iter().map(ToString::to_string).collect()
    }

    /// Installs the packages, and returns what the server has afterwards, or `None` if that has not been listed.
    ///
    /// Fails if a requirement is still unmet afterwards.
    pub(super) fn install(&self) -> Result<Option<Inventory>, Error> {
        let Some((before, plan)) = &self.plan else {
            return self.install_unchecked().map(|()| None);
        };
        if self.is_empty() {
            return Ok(Some(Inventory::clone(before)));
        }
        let mut after =
            self.with_pip(before, |pip| plan.install(pip, &self.session.context.client))?;
        // After our own pip, the server's interpreter is asked, since only what it finds counts.
        if self.local.is_some()
            && let Some(servers_own) = self.session.reach.control.inventory()?
        {
            after = servers_own;
        }
        let packages =
            InstallPlan::new(&self.goal.demands, self.goal.lock.as_ref(), &after).lacking;
        if !packages.is_empty() {
            let environment = after.root().map(str::to_owned);
            return Err(TriggerError::PackagesLacking {
                packages,
                environment,
                output: Vec::new(),
            }
            .into());
        }
        Ok(Some(after))
    }

    /// Installs through the server's own route, which does not say whether pip failed. If that is off, it only warns.
    fn install_unchecked(&self) -> Result<(), Error> {
        if self.is_empty() {
            return Ok(());
        }
        match self.session.database.install_packages(self.lacking) {
            // The packages may well be installed already, and there is no way to check.
            Err(error) if error.is(&Refusal::PackagesOff) => {
                let problem = TriggerError::PackagesOff {
                    packages: self.lacking.to_vec(),
                    environment: None,
                };
                let message = "the server installs no packages, and cannot be asked which it has";
                self.session.warn(&problem.diagnose().with_message(message));
                Ok(())
            }
            result => Ok(result?),
        }
    }

    /// Calls `work` with the local environment's pip, or else with the server's. Fails if there is neither.
    fn with_pip<T>(
        &self,
        inventory: &Inventory,
        work: impl FnOnce(&dyn Pip) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let session = self.session;
        match (&self.local, session.reach.control.script(), &self.plan) {
            (Some(environment), _, Some((_, plan))) => {
                let folder = session.context.plugin_dir.join(session.inbox());
                let mut pip = environment.pip(&environment.inventory()?, &folder, session.context);
                pip.finishes_installing = true;
                plan.require_reachable(inventory, &pip.client)?;
                work(&pip)
            }
            (_, Ok(script), _) => work(&ServerPip {
                session,
                script,
                lacking: self.lacking,
                environment: inventory.root(),
            }),
            _ => Err(Error::NoEnvironment { path: session.context.plugin_dir.join(".venv") }),
        }
    }
}

/// Returns a warning if the server still runs the old version of a package that has been upgraded.
pub(super) fn restart_warning(server: &Inventory) -> Option<Diagnostic> {
    let outdated = plugindex_internal::text::list(server.outdated_in_memory());
    if outdated.is_empty() {
        return None;
    }
    let message =
        format!("the database keeps the old version of a package that it has imported: {outdated}");
    Some(Diagnostic::new("deploy::restart_needed", message).with_hint("restart the database"))
}

impl Pip for ServerPip<'_> {
    fn inventory(&self) -> Result<Inventory, Error> {
        self.script.packages()
    }

    /// Sends the job's input files, and polls the script until pip has ended. Its output goes to the observer.
    fn run(&self, job: &PipJob) -> Result<Vec<ResolvedPackage>, Error> {
        #[derive(Deserialize)]
        struct Progress {
            /// Its exit code, once it has ended.
            code: Option<i32>,
            /// What pip has printed since the `offset` that was sent.
            output: String,
            /// The offset to send with the next poll.
            offset: u64,
            chosen: Option<Vec<ResolvedPackage>>,
        }

        let Self { session, script, .. } = self;
        for (name, text) in &job.inputs {
            session.reach.route.store(&format!("{}/{name}", session.inbox()), text)?;
        }
        // The server's pip goes on whatever we do, so an installation is followed to its end.
        let script =
            &if job.is_installation() { script.uncancellable() } else { Script::clone(script) };
        let mut offset = 0;
        let mut lines = Vec::new();
        loop {
            let input = json!({ "job": job.name, "arguments": job.arguments, "offset": offset });
            let progress: Progress = script.run_leased_task("pip", input)?;
            for line in progress.output.lines().filter(|line| !line.trim().is_empty()) {
                let line = session.database.mask(&without_secrets(line.trim_end()));
                session.context.client.notify(Event::Output(&line));
                lines.push(line);
            }
            match progress.code {
                None => offset = progress.offset,
                Some(0) => return Ok(progress.chosen.unwrap_or_default()),
                Some(_) => {
                    let output = lines.split_off(lines.len().saturating_sub(OUTPUT_LINES));
                    return Err(self.failure(self.lacking.to_vec(), output));
                }
            }
        }
    }

    fn not_installed(&self, packages: Vec<String>) -> Error {
        self.failure(packages, Vec::new())
    }
}

impl ServerPip<'_> {
    /// Returns the error for packages that the server's pip did not install, with the end of its output.
    fn failure(&self, packages: Vec<String>, output: Vec<String>) -> Error {
        let environment = self.environment.map(str::to_owned);
        TriggerError::PackagesLacking { packages, environment, output }.into()
    }
}
