//! The [`Installer`]'s methods for the plugins' Python packages and their environment.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::SystemTime;

use super::Installer;
use crate::context::real_path;
use crate::deploy::InUse;
use crate::project::PackageLock;
use crate::{Environment, Error, InstalledPackages, Loaded, LockedPackages, python};

impl Installer {
    /// Returns the Python requirements of all plugins, merged, as the lines of a requirements file.
    ///
    /// Constraints on those packages are merged in. A constraint on an indirect dependency is left out.
    pub fn requirements(&self) -> Result<Vec<String>, Error> {
        self.directory.demands()?.merged()
    }

    /// Writes `requirements.lock`. Existing pins are kept where possible, unless `upgrade` is set.
    ///
    /// It resolves with uv, or else with the pip of `environment` or of a Python on this machine.
    pub fn lock_packages(
        &self,
        environment: Option<&Environment>,
        upgrade: bool,
    ) -> Result<LockedPackages, Error> {
        python::lock_packages(&self.directory, environment, upgrade)
    }

    /// Creates a virtual environment at `root` with the interpreter `python`, in the form that the database accepts.
    ///
    /// A working one that is there already stays. One that has lost its interpreter or its pip is repaired.
    pub fn create_environment(&self, root: &Path, python: &Path) -> Result<Environment, Error> {
        let wanted = self.read_snapshot()?.config.python.version;
        let start = SystemTime::now();
        let environment = Environment::create(root, python, wanted, &self.context().client)?;
        environment.follow_owner(&self.context().plugin_dir, start)?;
        Ok(environment)
    }

    /// Whether any plugin requires a Python package. Fails if `requirements.lock` is out of date.
    pub fn needs_packages(&self) -> Result<bool, Error> {
        let demands = self.directory.demands()?;
        PackageLock::load_current(&demands, self.context())?;
        Ok(!demands.requirements.is_empty())
    }

    /// Installs exactly `requirements.lock`, or without one the plugins' requirements within the constraints.
    ///
    /// pip's or uv's output goes to the observer, line by line.
    pub fn install_packages(&self, environment: &Environment) -> Result<InstalledPackages, Error> {
        let context = self.context();
        let is_servers = real_path(environment.root()).starts_with(real_path(&context.plugin_dir));
        let protected =
            if is_servers { InUse::read(context).protected_packages } else { BTreeMap::new() };
        python::install_packages(context, &self.directory.demands()?, environment, &protected)
    }

    /// Loads each installed plugin as the database does, in a process of its own, and calls no trigger.
    ///
    /// This runs the plugins' code. Each has the client's time-out to load.
    pub fn load_plugins(&self, environment: &Environment) -> Result<Vec<Loaded>, Error> {
        python::load_plugins(&self.directory, environment)
    }
}
