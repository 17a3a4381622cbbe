//! The plugins' Python packages.

use std::path::Path;
use std::time::SystemTime;

use super::Installer;
use crate::project::PackageLock;
use crate::{Environment, Error, InstalledPackages, Loaded, LockedPackages, python};

impl Installer {
    /// The Python requirements of all locked plugins, merged, one for each line of a requirements file.
    ///
    /// They include the constraints on those very packages, but cannot hold one on an indirect package.
    pub fn requirements(&self) -> Result<Vec<String>, Error> {
        self.existing()?.demands()?.merged()
    }

    /// Writes `requirements.lock`. Pins stay as far as they can, unless it is to `upgrade` them all.
    ///
    /// uv resolves it, or else pip: that of the `environment`, or of a Python on this machine.
    pub fn lock_packages(
        &self,
        environment: Option<&Environment>,
        upgrade: bool,
    ) -> Result<LockedPackages, Error> {
        python::lock_packages(self.context(), environment, upgrade)
    }

    /// Makes an environment at `root` with the interpreter `python`, in the form that the database accepts.
    ///
    /// A sound one that is there already stays. One that has lost its interpreter or its pip is mended.
    pub fn create_environment(&self, root: &Path, python: &Path) -> Result<Environment, Error> {
        let (wanted, start) = (self.existing()?.config.python.version, SystemTime::now());
        let environment = Environment::create(root, python, wanted, &self.context().client)?;
        environment.follow_owner(&self.context().plugin_dir, start)?;
        Ok(environment)
    }

    /// Whether there is any Python package to install. It fails if `requirements.lock` no longer fits.
    pub fn needs_packages(&self) -> Result<bool, Error> {
        let demands = self.existing()?.demands()?;
        PackageLock::fitting(&demands, self.context())?;
        Ok(!demands.requirements.is_empty())
    }

    /// Installs exactly `requirements.lock`, or without one the plugins' requirements within the constraints.
    ///
    /// pip's or uv's output goes to the observer, line by line.
    pub fn install_packages(&self, environment: &Environment) -> Result<InstalledPackages, Error> {
        python::install_packages(self.context(), &self.existing()?.demands()?, environment)
    }

    /// Loads each installed plugin as the database does, in a process of its own, and calls no trigger.
    ///
    /// This runs the plugins' code. Each has the client's time-out to load.
    pub fn load_plugins(&self, environment: &Environment) -> Result<Vec<Loaded>, Error> {
        python::load_plugins(self.context(), environment)
    }
}
