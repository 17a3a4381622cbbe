//! Locking and installing the plugins' Python packages, and loading the plugins with them.

use std::collections::BTreeSet;
use std::path::Path;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::PluginName;
use plugindex_internal::files;
use plugindex_internal::parallel;
use plugindex_internal::text::list;
use serde::Serialize;

use super::Installer;
use crate::look::{Mounts, Snapshot};
use crate::python::{self, Demands, Inventory, LOCK_FILE, PackageLock};
use crate::{Environment, Error, PythonError};

/// What [`Installer::lock_packages`] did.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LockedPackages {
    /// How many packages are pinned.
    pub packages: usize,
    /// The pins that are new, other or gone.
    pub changes: Vec<PackageChange>,
    /// `uv` or `pip`, unless nothing had to be resolved.
    pub tool: Option<&'static str>,
}

/// One package whose pin changed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PackageChange {
    /// The package.
    pub name: String,
    /// Its version or URL now, unless it is gone.
    pub version: Option<String>,
    /// That before, if it was there.
    pub previous_version: Option<String>,
}

/// What [`Installer::install_packages`] did.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct InstalledPackages {
    /// `pip` or `uv`: the one that the environment is installed into with.
    pub tool: &'static str,
    /// What was missing or at another version. If nothing was, the tool was not run.
    pub installed: Vec<String>,
    /// Whether `requirements.lock` decided the versions.
    pub locked: bool,
    /// With a lock, the packages that it does not have and that were left in place.
    pub unlocked: Vec<String>,
}

/// Whether one plugin loads.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Loaded {
    /// The plugin.
    pub name: PluginName,
    /// Python's error and what to try, unless it loaded.
    pub failure: Option<Diagnostic>,
}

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
        self.existing()?;
        let _turn = self.client.take_turn(&self.plugin_dir)?;
        let (demands, path) = (self.existing()?.demands()?, self.plugin_dir.join(LOCK_FILE));
        demands.merged()?;
        let before = std::fs::read(&path).ok();
        let earlier = match PackageLock::load(&self.plugin_dir, self.client.limits()) {
            Err(Error::Python(PythonError::MalformedLock { .. })) if upgrade => None,
            earlier => earlier?,
        };
        let kept = earlier.as_ref().filter(|_| !upgrade);
        // Only a resolver can tell that an indirect pin is missing, so one is asked whenever it can be.
        let is_offline = self.client.config().offline;
        let (lock, tool) = match kept.filter(|lock| is_offline && lock.misfit(&demands).is_none()) {
            Some(fitting) => (PackageLock::new(&demands, fitting.pins.clone()), None),
            None if demands.requirements.is_empty() => {
                (PackageLock::new(&demands, Vec::new()), None)
            }
            None => {
                let python = environment.map(Environment::python);
                python::resolve(&demands, kept, python, &self.client)
                    .map(|(lock, tool)| (lock, Some(tool)))?
            }
        };
        if earlier.as_ref().map(ToString::to_string) != Some(lock.to_string()) {
            self.require_unmounted(&[LOCK_FILE], &[], &Mounts::within(&self.plugin_dir))?;
            if std::fs::read(&path).ok() != before {
                return Err(Error::Stale { what: LOCK_FILE.to_owned() });
            }
            files::write(&path, lock.to_string().as_bytes())?;
        }

        let (old, new) = (earlier.map(|it| it.versions()).unwrap_or_default(), lock.versions());
        let changed = old.keys().chain(new.keys()).filter(|&name| old.get(name) != new.get(name));
        let change = |name: &String| PackageChange {
            name: name.clone(),
            version: new.get(name).cloned(),
            previous_version: old.get(name).cloned(),
        };
        let changes = changed.collect::<BTreeSet<_>>().into_iter().map(change).collect();
        Ok(LockedPackages { packages: new.len(), changes, tool })
    }

    /// Makes an environment at `root` with the interpreter `python`, in the form that the database accepts.
    ///
    /// A sound one that is there already stays. One that has lost its interpreter or its pip is mended.
    pub fn create_environment(&self, root: &Path, python: &Path) -> Result<Environment, Error> {
        let wanted = self.existing()?.config.python.version;
        let environment = Environment::create(root, python, wanted, &self.client)?;
        environment.follow_owner(&self.plugin_dir)?;
        Ok(environment)
    }

    /// Whether there is any Python package to install. It fails if `requirements.lock` no longer fits.
    pub fn needs_packages(&self) -> Result<bool, Error> {
        let demands = self.existing()?.demands()?;
        self.fitting_lock(&demands)?;
        Ok(!demands.requirements.is_empty())
    }

    /// Installs exactly `requirements.lock`, or without one the plugins' requirements within the constraints.
    ///
    /// pip's or uv's output goes to the observer, line by line.
    pub fn install_packages(&self, environment: &Environment) -> Result<InstalledPackages, Error> {
        self.install_demands(&self.existing()?.demands()?, environment)
    }

    /// Loads each installed plugin as the database does, in a process of its own, and calls no trigger.
    ///
    /// This runs the plugins' code. Each has the client's time-out to load.
    pub fn load_plugins(&self, environment: &Environment) -> Result<Vec<Loaded>, Error> {
        let (snapshot, inventory) = (self.existing()?, environment.inventory()?);
        let demands = snapshot.demands()?;
        if let Err(other) = environment.require_version(&inventory, demands.python) {
            self.client.warn(&other.diagnose());
        }
        let lock = PackageLock::load(&self.plugin_dir, self.client.limits())?;
        if let Some(lacking) =
            lock.map(|it| lacking(&inventory, &demands, Some(&it))).filter(|it| !it.is_empty())
        {
            let message = format!(
                "the environment is not as requirements.lock says: it lacks {}",
                list(lacking)
            );
            let hint = "run `plugindex requirements --install`, and verify again";
            self.client
                .warn(&Diagnostic::new("requirements::not_as_locked", message).with_hint(hint));
        }
        let usages = snapshot.usages(snapshot.lockfile.0.values(), self);
        let installed =
            snapshot.lockfile.0.values().filter_map(|it| Some((it, usages.get(&it.name)?)));
        parallel::try_map(Vec::from_iter(installed), parallel::processors(), |(plugin, usage)| {
            let path = self.plugin_dir.join(usage.path());
            let failure = python::load(&path, &usage.kinds, environment, &self.client)?;
            let failure = failure.map(|failure| failure.diagnose(plugin, &demands, &inventory));
            Ok(Loaded { name: plugin.name.clone(), failure })
        })
    }

    pub(crate) fn install_demands(
        &self,
        demands: &Demands,
        environment: &Environment,
    ) -> Result<InstalledPackages, Error> {
        demands.merged()?;
        let (lock, mut inventory) = (self.fitting_lock(demands)?, environment.inventory()?);
        match environment.require_version(&inventory, demands.python) {
            // The lock has that version's packages, and perhaps only its files.
            Err(other) if lock.is_some() => return Err(other.into()),
            other => other.err().iter().for_each(|other| self.client.warn(&other.diagnose())),
        }
        environment.lacks(&inventory).inspect(|warning| self.client.warn(warning));

        let installed = lacking(&inventory, demands, lock.as_ref());
        let mut tool = if inventory.has_pip() { "pip" } else { "uv" };
        if !installed.is_empty() {
            let _turn = self.client.take_turn(environment.root())?;
            let result = environment.install_for(demands, lock.as_ref(), &inventory, &self.client);
            environment.follow_owner(&self.plugin_dir)?;
            (tool, inventory) = (result?, environment.inventory()?);
            let (path, packages) =
                (environment.root().to_owned(), lacking(&inventory, demands, lock.as_ref()));
            if packages == installed {
                return Err(PythonError::NotInstalled { tool, path, packages }.into());
            }
            for broken in inventory.broken() {
                let hint = "constrain it, or remove the package that no plugin needs";
                self.client.warn(&Diagnostic::new("requirements::broken", broken).with_hint(hint));
            }
        }
        if let Some(unmet) = lock.as_ref().and_then(|_| inventory.unmet(demands).into_iter().next())
        {
            return Err(PythonError::LockOutdated { reason: format!("it lacks {unmet}") }.into());
        }
        let unlocked = lock.as_ref().map(|lock| inventory.unlocked(lock)).unwrap_or_default();
        Ok(InstalledPackages { tool, installed, locked: lock.is_some(), unlocked })
    }

    /// `requirements.lock`, if there is one. It must fit.
    pub(crate) fn fitting_lock(&self, demands: &Demands) -> Result<Option<PackageLock>, Error> {
        let lock = PackageLock::load(&self.plugin_dir, self.client.limits())?;
        match lock.as_ref().and_then(|lock| lock.misfit(demands)) {
            Some(reason) => Err(PythonError::LockOutdated { reason }.into()),
            None => Ok(lock),
        }
    }
}

/// What an environment lacks of the lock, or without one, of the demands.
pub(crate) fn lacking(
    inventory: &Inventory,
    demands: &Demands,
    lock: Option<&PackageLock>,
) -> Vec<String> {
    match lock {
        Some(lock) => inventory.lacking(lock).iter().map(|pin| pin.package.text.clone()).collect(),
        None => inventory.unmet(demands),
    }
}

impl Snapshot {
    fn demands(&self) -> Result<Demands, Error> {
        Demands::new(&self.lockfile, &self.config)
    }
}
