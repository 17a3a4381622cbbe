//! Getting the Python packages into the environment that the server really uses.

use std::path::{Path, PathBuf};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::Refusal;
use plugindex_transport::Event;
use serde::Deserialize;
use serde_json::json;

use super::goal::Goal;
use super::script::Script;
use super::session::Session;
use crate::python::{Chosen, Inventory, Job, Order, Pip, without_secrets};
use crate::{Environment, Error, PythonError, TriggerError};

/// How much of a failed pip's output is kept. The cause is at its end.
const OUTPUT_LINES: usize = 30;

/// The packages that one deploy installs, and the pip that does it.
pub(super) struct Packages<'a> {
    session: &'a Session<'a>,
    goal: &'a Goal,
    lacking: &'a [String],
    /// What the server has, and what it needs, unless nothing can list its packages.
    order: Option<(&'a Inventory, Order<'a>)>,
    /// The server's environment, if its pip can be run from here.
    local: Option<Environment>,
}

/// The server's own pip, which the script runs.
struct ServerPip<'a> {
    session: &'a Session<'a>,
    script: &'a Script,
    lacking: &'a [String],
    environment: Option<&'a str>,
}

impl<'a> Packages<'a> {
    /// Fails if the packages are needed, and neither we nor the server may install them.
    pub(super) fn new(
        session: &'a Session<'a>,
        goal: &'a Goal,
        inventory: Option<&'a Inventory>,
        lacking: &'a [String],
    ) -> Result<Self, Error> {
        let order = inventory.map(|has| (has, Order::new(&goal.demands, goal.lock.as_ref(), has)));
        let mut packages = Self { session, goal, lacking, order, local: None };
        let Some(inventory) = inventory else { return Ok(packages) };

        let (found, wanted) = (inventory.python(), goal.demands.python.to_string());
        if goal.lock.is_some() && found != wanted {
            let path = PathBuf::from(session.database.host().to_string());
            return Err(PythonError::OtherPython { path, found, wanted }.into());
        }
        if lacking.is_empty() {
            return Ok(packages);
        }
        packages.local = local_environment(session, Some(inventory));
        // A server that manages its packages always has an environment. Without one, `.venv` is nobody's.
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

    pub(super) fn is_empty(&self) -> bool {
        self.lacking.is_empty()
    }

    /// Unpacks the new packages beside the environment, for the plugins to be tried against.
    pub(super) fn stage(&mut self) -> Result<(), Error> {
        let Some((inventory, mut order)) = self.order.clone().filter(|_| !self.is_empty()) else {
            return Ok(());
        };
        self.with_pip(inventory, |pip| order.stage(pip))?;
        self.order = Some((inventory, order));
        Ok(())
    }

    /// What the server will have, as far as is known once the packages are staged.
    pub(super) fn future(&self) -> Option<Inventory> {
        self.order.as_ref().map(|(inventory, order)| inventory.with(order.packages()))
    }

    /// The installed packages that get another version.
    pub(super) fn replaced(&self) -> Vec<String> {
        let names = self.order.iter().flat_map(|(inventory, order)| order.replaced_in(inventory));
        names.map(ToString::to_string).collect()
    }

    /// Installs them, and returns what the server has afterwards, if that can be listed.
    pub(super) fn install(&self) -> Result<Option<Inventory>, Error> {
        let Some((before, order)) = &self.order else {
            return self.install_unseen().map(|()| None);
        };
        if self.is_empty() {
            return Ok(Some(Inventory::clone(before)));
        }
        let mut after =
            self.with_pip(before, |pip| order.install(pip, &self.session.context.client))?;
        // What counts is what the server's own interpreter finds.
        if let Some(script) = self.session.script.as_ref().filter(|_| self.local.is_some()) {
            after = script.inventory()?;
        }
        let packages = Order::new(&self.goal.demands, self.goal.lock.as_ref(), &after).lacking;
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

    /// The server's route, which does not say whether pip failed.
    fn install_unseen(&self) -> Result<(), Error> {
        if self.is_empty() {
            return Ok(());
        }
        match self.session.database.install_packages(self.lacking) {
            // They may well be there already, and nothing can tell.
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

    fn with_pip<T>(
        &self,
        inventory: &Inventory,
        work: impl FnOnce(&dyn Pip) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let session = self.session;
        match (&self.local, &session.script, &self.order) {
            (Some(environment), _, Some((_, order))) => {
                let folder = session.context.plugin_dir.join(session.inbox());
                let pip = environment.pip(&environment.inventory()?, &folder, session.context);
                order.require_reachable(inventory, &pip.client)?;
                work(&pip)
            }
            (_, Some(script), _) => work(&ServerPip {
                session,
                script,
                lacking: self.lacking,
                environment: inventory.root(),
            }),
            _ => Err(Error::NoEnvironment { path: session.context.plugin_dir.join(".venv") }),
        }
    }
}

/// The server's environment, if it is on this machine and its Python runs here. It is never the one that
/// the user has activated. Where the server cannot be asked, it is taken to be `.venv` in the plugin directory.
pub(super) fn local_environment(
    session: &Session<'_>,
    server: Option<&Inventory>,
) -> Option<Environment> {
    let plugin_dir = Some(&session.context.plugin_dir).filter(|_| !session.options.upload)?;
    let (Some(script), Some(server)) = (&session.script, server) else {
        return Environment::at(&plugin_dir.join(".venv")).ok();
    };
    // In a container, the server's paths are not ours, and may even lead to another environment here.
    if Path::new(&script.root).canonicalize().ok()? != plugin_dir.canonicalize().ok()? {
        return None;
    }
    let environment = Environment::at(server.root()?.as_ref()).ok()?;
    let (here, there) = (environment.inventory().ok()?, server.versions());
    let is_same = here.python() == server.python()
        && here.versions().keys().all(|name| there.contains_key(name));
    is_same.then_some(environment)
}

/// The warning for packages whose old versions the server still runs.
pub(super) fn on_restart(server: &Inventory) -> Option<Diagnostic> {
    let outdated = plugindex_internal::text::list(server.outdated_in_memory());
    let message =
        format!("the database keeps the old version of a package that it has imported: {outdated}");
    (!outdated.is_empty())
        .then(|| Diagnostic::new("deploy::restart_needed", message).with_hint("restart it"))
}

impl Pip for ServerPip<'_> {
    fn inventory(&self) -> Result<Inventory, Error> {
        self.script.inventory()
    }

    fn run(&self, job: &Job) -> Result<Vec<Chosen>, Error> {
        #[derive(Deserialize)]
        struct Progress {
            /// Its exit code, once it has ended.
            code: Option<i32>,
            output: String,
            offset: u64,
            chosen: Option<Vec<Chosen>>,
        }

        let Self { session, script, .. } = self;
        for (name, text) in &job.inputs {
            session.send(&session.database, &format!("{}/{name}", session.inbox()), text)?;
        }
        let (mut offset, mut lines) = (0, Vec::new());
        loop {
            let input = json!({ "job": job.name, "arguments": job.arguments, "offset": offset });
            let progress: Progress = session.ask(script, "pip", input)?;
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
    fn failure(&self, packages: Vec<String>, output: Vec<String>) -> Error {
        let environment = self.environment.map(str::to_owned);
        TriggerError::PackagesLacking { packages, environment, output }.into()
    }
}
