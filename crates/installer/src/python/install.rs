//! Installs packages, here or on a server: what to ask pip for, and what to check afterwards.

use pep508_rs::PackageName;
use plugindex_base::Diagnostic;
use plugindex_transport::Client;

use super::Inventory;
use super::report::ResolvedPackage;
use crate::project::{Demand, Demands, PackageLock, as_file};
use crate::{Error, PythonError};

/// The folder that packages are staged in, under the one that pip works in.
pub(crate) const STAGED_PACKAGES: &str = "packages";
/// The file that pip writes its installation report to, in the folder that it works in.
pub(super) const REPORT: &str = "report.json";

/// The pip of one environment, on this machine or on a server.
pub(crate) trait Pip {
    /// Lists the environment's packages.
    fn inventory(&self) -> Result<Inventory, Error>;

    /// Runs `pip install`. A dry run returns the packages that it chose.
    fn run(&self, job: &PipJob) -> Result<Vec<ResolvedPackage>, Error>;

    /// Returns the error for a run of pip that succeeded, but did not install these requirements.
    fn not_installed(&self, packages: Vec<String>) -> Error;
}

/// One run of `pip install`.
pub(crate) struct PipJob {
    /// `resolve`, `stage` or `install`.
    pub(crate) name: &'static str,
    /// Flags, and the names of files in the folder that pip works in.
    pub(crate) arguments: Vec<&'static str>,
    /// The name and text of each file to write there first.
    pub(crate) inputs: Vec<(&'static str, String)>,
    /// The environment variables that no package's build may see.
    pub(crate) secret_variables: Vec<String>,
}

impl PipJob {
    /// Whether it changes the environment.
    pub(crate) fn is_installation(&self) -> bool {
        self.name == "install"
    }
}

/// What must be installed so that an environment matches the lock, or without a lock meets the requirements.
#[derive(Clone)]
pub(crate) struct InstallPlan<'a> {
    demands: &'a Demands,
    lock: Option<&'a PackageLock>,
    /// The requirements that are not met.
    pub(crate) lacking: Vec<String>,
    /// `None` until the versions are known: from the lock, or without one from staging.
    pins: Option<Pins>,
}

/// The exact packages to install.
#[derive(Clone)]
struct Pins {
    packages: Vec<Demand>,
    /// The same packages, as a requirements file for pip.
    file: String,
}

impl<'a> InstallPlan<'a> {
    /// Works out what an environment with the `installed` packages lacks.
    pub(crate) fn new(
        demands: &'a Demands,
        lock: Option<&'a PackageLock>,
        installed: &Inventory,
    ) -> Self {
        let Some(lock) = lock else {
            return Self { demands, lock, lacking: installed.unmet(demands), pins: None };
        };
        let pins: Vec<_> = installed.lacking(lock).into_iter().cloned().collect();
        let packages: Vec<_> = pins.iter().map(|pin| pin.package.clone()).collect();
        Self {
            demands,
            lock: Some(lock),
            lacking: packages.iter().map(|package| package.text.clone()).collect(),
            pins: Some(Pins { packages, file: PackageLock::new(demands, pins).to_string() }),
        }
    }

    /// The exact packages that it installs. Without a lock, there are none until it is staged.
    pub(crate) fn packages(&self) -> &[Demand] {
        self.pins.as_ref().map_or(&[], |pins| &pins.packages)
    }

    /// Returns the names of the `installed` packages that it replaces by another version.
    pub(crate) fn replaced_in(&self, installed: &Inventory) -> Vec<&PackageName> {
        let names = self.packages().iter().map(Demand::name);
        names.filter(|name| installed.version_of(name).is_some()).collect()
    }

    /// Fails if the network is off and a package can only come from a URL.
    pub(crate) fn require_reachable(
        &self,
        installed: &Inventory,
        client: &Client,
    ) -> Result<(), Error> {
        let wanted = if self.lock.is_some() { self.packages() } else { &self.demands.requirements };
        let mut urls =
            wanted.iter().filter(|demand| !installed.has(&demand.parsed)).filter_map(Demand::url);
        if client.config().offline
            && let Some(url) = urls.find(|url| url.scheme() != "file")
        {
            let url = url[..url::Position::AfterPath].to_owned();
            return Err(PythonError::Offline { url }.into());
        }
        Ok(())
    }

    /// Resolves exact versions if there is no lock, and unpacks them beside the environment. `install` takes the same.
    ///
    /// pip is kept quiet, or it would say "Successfully installed" of a copy that may yet be refused.
    pub(crate) fn stage(&mut self, pip: &dyn Pip) -> Result<(), Error> {
        if self.pins.is_none() {
            let chosen = self.run(pip, "resolve", &["--quiet", "--dry-run", "--report", REPORT])?;
            let packages: Vec<_> =
                chosen.iter().filter_map(|package| package.to_requirement(self.demands)).collect();
            if packages.is_empty() || packages.len() < chosen.len() {
                return Err(pip.not_installed(self.lacking.clone()));
            }
            self.pins = Some(Pins { file: as_file(&packages), packages });
        }
        self.run(pip, "stage", &["--quiet", "--target", STAGED_PACKAGES]).map(drop)
    }

    /// Installs the packages, and returns what the environment then has.
    ///
    /// Fails if just the same requirements are lacking afterwards. It warns of each package whose own are not met.
    pub(crate) fn install(&self, pip: &dyn Pip, client: &Client) -> Result<Inventory, Error> {
        self.run(pip, "install", &[])?;
        let inventory = pip.inventory()?;
        if Self::new(self.demands, self.lock, &inventory).lacking == self.lacking {
            return Err(pip.not_installed(self.lacking.clone()));
        }
        for broken in inventory.broken() {
            let hint =
                "add a constraint in plugins.toml, or uninstall the package if no plugin needs it";
            client.warn(&Diagnostic::new("requirements::broken", broken).with_hint(hint));
        }
        Ok(inventory)
    }

    /// Runs `pip install` with these extra flags: on the pins if they are known, or else on the requirements.
    fn run(
        &self,
        pip: &dyn Pip,
        name: &'static str,
        flags: &[&'static str],
    ) -> Result<Vec<ResolvedPackage>, Error> {
        let (mut arguments, inputs) = match &self.pins {
            Some(pins) => (
                vec!["--no-deps", "--requirement", "pins.txt"],
                vec![("pins.txt", pins.file.clone())],
            ),
            None => (
                vec!["--requirement", "requirements.txt", "--constraint", "constraints.txt"],
                vec![
                    ("requirements.txt", as_file(&self.demands.requirements)),
                    ("constraints.txt", as_file(&self.demands.constraints)),
                ],
            ),
        };
        if self.lock.is_some() {
            arguments.push("--require-hashes");
        }
        arguments.extend(flags);
        let secret_variables = self.demands.secret_variables.clone();
        pip.run(&PipJob { name, arguments, inputs, secret_variables })
            .map_err(|error| error.with_related_demands(self.demands))
    }
}
