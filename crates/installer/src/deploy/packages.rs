//! Getting the Python packages into the environment that the server really uses.

use std::path::{Path, PathBuf};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::Refusal;
use plugindex_internal::text::list;

use super::Run;
use crate::project::{Demands, PackageLock, as_file, texts};
use crate::python::{Inventory, install_packages, lacking};
use crate::{Environment, Error, PythonError, TriggerError};

const REQUIREMENTS: &str = ".plugindex/requirements.txt";

pub(super) struct Packages {
    demands: Demands,
    lock: Option<PackageLock>,
}

impl Packages {
    fn lacking_in(&self, inventory: &Inventory) -> Vec<String> {
        lacking(inventory, &self.demands, self.lock.as_ref())
    }

    fn all(&self) -> Result<Vec<String>, Error> {
        match &self.lock {
            Some(lock) => Ok(texts(lock.pins.iter().map(|pin| &pin.package)).into_iter().collect()),
            None => self.demands.merged(),
        }
    }
}

impl Run<'_> {
    /// Fails if the requirements conflict, or `requirements.lock` does not fit them.
    pub(super) fn wanted_packages(&self) -> Result<Packages, Error> {
        let demands = Demands::new(self.outlook.lockfile(), self.outlook.config())?;
        demands.merged()?;
        Ok(Packages { lock: PackageLock::fitting(&demands, &self.directory.context)?, demands })
    }

    /// What would be installed. With no environment to ask, that is everything.
    pub(super) fn lacking_packages(&self, packages: &Packages) -> Result<Vec<String>, Error> {
        let local =
            || self.environment(None).ok().filter(|_| !self.options.upload)?.inventory().ok();
        match self.server_inventory(packages)?.or_else(local) {
            Some(inventory) => Ok(packages.lacking_in(&inventory)),
            None => packages.all(),
        }
    }

    /// Returns what was lacking.
    pub(super) fn install_packages(&self, packages: &Packages) -> Result<Vec<String>, Error> {
        let Packages { demands, .. } = packages;
        if demands.requirements.is_empty() {
            return Ok(Vec::new());
        }
        let (Some(probe), Some(before)) = (&self.probe, self.server_inventory(packages)?) else {
            if !self.options.upload {
                return Ok(install_packages(
                    &self.directory.context,
                    demands,
                    &self.environment(None)?,
                )?
                .installed);
            }
            let all = packages.all()?;
            return match self.database.install_packages(&all) {
                // They may well be there already, and nothing can tell.
                Err(error) if error.is(&Refusal::PackagesOff) => {
                    let problem = TriggerError::PackagesOff { packages: all, environment: None };
                    let message =
                        "the server installs no packages, and cannot be asked which it has";
                    self.warn(&problem.diagnose().with_message(message));
                    Ok(Vec::new())
                }
                result => Ok(result.map(|()| all)?),
            };
        };
        let lacking = packages.lacking_in(&before);
        if lacking.is_empty() {
            self.warn_of_restart(&before);
            return Ok(lacking);
        }
        if self.options.upload {
            self.upload_requirements(packages)?;
            match self.database.install_requirements(&format!("{}{REQUIREMENTS}", probe.root)) {
                Err(error) if error.is(&Refusal::PackagesOff) => {
                    let environment = before.root().map(str::to_owned);
                    return Err(TriggerError::PackagesOff { packages: lacking, environment }.into());
                }
                result => result?,
            }
        } else {
            let shares_paths = Path::new(&probe.root).canonicalize().ok()
                == self.directory.context.plugin_dir.canonicalize().ok();
            let environment = self.environment(before.root().filter(|_| shares_paths))?;
            install_packages(&self.directory.context, demands, &environment)?;
        }

        let after = probe.inventory()?;
        let (packages, environment) =
            (packages.lacking_in(&after), after.root().map(str::to_owned));
        if !packages.is_empty() {
            return Err(TriggerError::PackagesLacking { packages, environment }.into());
        }
        self.warn_of_restart(&after);
        Ok(lacking)
    }

    fn warn_of_restart(&self, server: &Inventory) {
        let outdated = list(server.outdated_in_memory());
        if !outdated.is_empty() {
            let message = format!(
                "the database keeps the old version of a package that it has imported: {outdated}"
            );
            self.warn(&Diagnostic::new("deploy::restart_needed", message).with_hint("restart it"));
        }
    }

    /// What the server's own Python finds, if it can be asked and any plugin cares.
    fn server_inventory(
        &self,
        Packages { demands, lock }: &Packages,
    ) -> Result<Option<Inventory>, Error> {
        let Some(probe) = self.probe.as_ref().filter(|_| !demands.requirements.is_empty()) else {
            return Ok(None);
        };
        let inventory = probe.inventory()?;
        let (found, wanted) = (inventory.python(), demands.python.to_string());
        if lock.is_some() && found != wanted {
            let path = PathBuf::from(self.database.host().to_string());
            return Err(PythonError::OtherPython { path, found, wanted }.into());
        }
        // A server that manages its packages always has an environment. For this one, `.venv` is nobody's.
        let packages = lacking(&inventory, demands, lock.as_ref());
        if inventory.root().is_none() && !packages.is_empty() {
            return Err(TriggerError::PackagesOff { packages, environment: None }.into());
        }
        Ok(Some(inventory))
    }

    fn environment(&self, servers: Option<&str>) -> Result<Environment, Error> {
        servers.map_or_else(
            || Environment::find(&self.directory.context.plugin_dir),
            |root| Environment::at(root.as_ref()),
        )
    }

    fn upload_requirements(&self, Packages { demands, lock }: &Packages) -> Result<(), Error> {
        if let Some(lock) = lock {
            return Ok(self.database.upload(REQUIREMENTS, &lock.to_string())?);
        }
        self.database.upload(".plugindex/constraints.txt", &as_file(&demands.constraints))?;
        Ok(self.database.upload(
            REQUIREMENTS,
            &format!("-c constraints.txt\n{}", as_file(&demands.requirements)),
        )?)
    }
}
