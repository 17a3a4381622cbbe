//! Locking and installing the plugins' Python packages, and loading the plugins with them.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::PluginName;
use plugindex_internal::files;
use plugindex_internal::parallel;
use plugindex_internal::text::list;
use serde::Serialize;

use super::load::load;
use super::resolve::resolve;
use super::{Environment, InstallPlan};
use crate::directory::{Directory, Mounts, Snapshot};
use crate::project::{Demands, Owner, PACKAGE_LOCK_FILE, PackageLock, parse_requirement};
use crate::{Context, Error, PythonError};

/// What [`Installer::lock_packages`](crate::Installer::lock_packages) did.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LockedPackages {
    /// How many packages are pinned.
    pub packages: usize,
    /// The pins that were added, changed or removed.
    pub changes: Vec<PackageChange>,
    /// `uv` or `pip`, or `None` if nothing had to be resolved.
    pub tool: Option<&'static str>,
}

/// One package whose pin changed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PackageChange {
    /// The package.
    pub name: String,
    /// Its new version or URL, or `None` if it was removed.
    pub version: Option<String>,
    /// Its old version or URL, or `None` if it was added.
    pub previous_version: Option<String>,
}

/// What [`Installer::install_packages`](crate::Installer::install_packages) did.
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
    /// Python's error and what to try, or `None` if it loaded.
    pub failure: Option<Diagnostic>,
}

/// Writes `requirements.lock`. Existing pins are kept where possible, unless `upgrade` is set.
pub(crate) fn lock_packages(
    directory: &Directory,
    environment: Option<&Environment>,
    upgrade: bool,
) -> Result<LockedPackages, Error> {
    let context = &directory.context;
    // Fail before taking the lock if there is no project, and read it again once no other run can change it.
    Snapshot::existing(context)?;
    let _lock = context.client.take_turn(&context.project_dir)?;
    let demands = directory.demands()?;
    let path = context.project_dir.join(PACKAGE_LOCK_FILE);
    demands.merged()?;
    let before = std::fs::read(&path).ok();
    let earlier = match PackageLock::load(&context.project_dir, context.limits()) {
        Err(
            Error::Python(
                PythonError::MalformedLock { .. } | PythonError::MalformedLockComment { .. },
            )
            | Error::Unmerged { .. },
        ) if upgrade => None,
        earlier => earlier?,
    };
    let kept = if upgrade { None } else { earlier.as_ref() };
    // Only a resolver can tell that an indirect pin is missing, so one is asked whenever it can be.
    let is_offline = context.client.config().offline;
    let (lock, tool) = match kept.filter(|lock| is_offline && lock.why_outdated(&demands).is_none())
    {
        Some(fitting) => (PackageLock::new(&demands, fitting.pins.clone()), None),
        None if demands.requirements.is_empty() => (PackageLock::new(&demands, Vec::new()), None),
        None => {
            let python = environment.map(Environment::python);
            resolve(&demands, kept, python, &context.client)
                .map(|(lock, tool)| (lock, Some(tool)))?
        }
    };
    if earlier.as_ref().map(ToString::to_string) != Some(lock.to_string()) {
        Mounts::within(&context.project_dir).require_none_at([PACKAGE_LOCK_FILE.as_ref()])?;
        if std::fs::read(&path).ok() != before {
            return Err(Error::Stale { what: PACKAGE_LOCK_FILE.to_owned() });
        }
        files::write(&path, lock.to_string().as_bytes())?;
    }

    let old = earlier.map(|earlier| earlier.versions()).unwrap_or_default();
    let new = lock.versions();
    let changed = old.keys().chain(new.keys()).filter(|&name| old.get(name) != new.get(name));
    let change = |name: &String| PackageChange {
        name: name.clone(),
        version: new.get(name).cloned(),
        previous_version: old.get(name).cloned(),
    };
    let changes = changed.collect::<BTreeSet<_>>().into_iter().map(change).collect();
    Ok(LockedPackages { packages: new.len(), changes, tool })
}

/// Loads each installed plugin as the database does, in a process of its own, and calls no trigger.
pub(crate) fn load_plugins(
    directory: &Directory,
    environment: &Environment,
) -> Result<Vec<Loaded>, Error> {
    let context = &directory.context;
    let snapshot = Snapshot::existing(context)?;
    let inventory = environment.inventory()?;
    let demands = directory.demands()?;
    if let Err(other) = environment.require_version(&inventory, demands.python) {
        context.warn(&other.diagnose());
    }
    if let Some(lock) = PackageLock::load(&context.project_dir, context.limits())? {
        let lacking = InstallPlan::new(&demands, Some(&lock), &inventory).lacking;
        if !lacking.is_empty() {
            let message = format!(
                "the environment is not as requirements.lock says: it lacks {}",
                list(lacking)
            );
            let hint = "run `plugindex requirements --install`, and verify again";
            context.warn(&Diagnostic::new("requirements::not_as_locked", message).with_hint(hint));
        }
    }
    let usages = snapshot.usages(snapshot.lockfile.0.values(), context.limits());
    let installed =
        snapshot.lockfile.0.values().filter_map(|plugin| Some((plugin, usages.get(&plugin.name)?)));
    parallel::try_map(Vec::from_iter(installed), parallel::processors(), |(plugin, usage)| {
        let path = context.plugin_dir.join(usage.path());
        let failure =
            load(&path, &usage.kinds, environment, &demands.secret_variables, &context.client)?;
        let failure = failure.map(|failure| failure.diagnose(plugin, &demands, &inventory));
        Ok(Loaded { name: plugin.name.clone(), failure })
    })
}

/// Installs exactly `requirements.lock`, or without one the plugins' requirements within the constraints.
///
/// Fails if that names another version of an installed package that is `protected`.
pub(crate) fn install_packages(
    context: &Context,
    demands: &Demands,
    environment: &Environment,
    protected: &BTreeMap<String, Owner>,
) -> Result<InstalledPackages, Error> {
    demands.merged()?;
    let lock = PackageLock::load_current(demands, context)?;
    let mut inventory = environment.inventory()?;
    if let Err(other_python) = environment.require_version(&inventory, demands.python) {
        // A lock has the packages for one version of Python, and perhaps only the files for that version.
        if lock.is_some() {
            return Err(other_python.into());
        }
        context.warn(&other_python.diagnose());
    }
    if let Some(warning) = environment.incomplete_warning(&inventory) {
        context.warn(&warning);
    }

    let plan = InstallPlan::new(demands, lock.as_ref(), &inventory);
    for name in plan.lacking.iter().filter_map(|text| Some(parse_requirement(text)?.name)) {
        if let (Some(owner), Some(_)) = (protected.get(name.as_ref()), inventory.version_of(&name))
        {
            return Err(owner.protects(vec![format!("the package {name}")]).into());
        }
    }
    let folder = tempfile::tempdir()?;
    let mut tool = if inventory.has_pip() { "pip" } else { "uv" };
    if !plan.lacking.is_empty() {
        let pip = environment.pip(&inventory, folder.path(), context);
        plan.require_reachable(&inventory, &pip.client)?;
        tool = pip.name();
        inventory = plan.install(&pip, &context.client)?;
    }
    let installed = plan.lacking;
    if lock.is_some()
        && let Some(unmet) = inventory.unmet(demands).first()
    {
        return Err(PythonError::LockOutdated { reason: format!("it lacks {unmet}") }.into());
    }
    let unlocked = lock.as_ref().map(|lock| inventory.unlocked(lock)).unwrap_or_default();
    Ok(InstalledPackages { tool, installed, locked: lock.is_some(), unlocked })
}
