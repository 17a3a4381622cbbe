//! The one way in which packages are installed, here or on a server: what to ask pip for, and what to check afterwards.

use pep508_rs::PackageName;
use plugindex_base::Diagnostic;
use plugindex_transport::Client;

use super::Inventory;
use super::report::Chosen;
use crate::project::{Demand, Demands, PackageLock, as_file};
use crate::{Error, PythonError};

/// The folder that packages are staged in, under the one that pip works in.
pub(crate) const STAGED_PACKAGES: &str = "packages";
pub(super) const REPORT: &str = "report.json";

/// The pip of one environment.
pub(crate) trait Pip {
    fn inventory(&self) -> Result<Inventory, Error>;

    /// Runs `pip install`. A dry run returns the packages that it chose.
    fn run(&self, job: &Job) -> Result<Vec<Chosen>, Error>;

    /// The error for a run that succeeded, and installed none of these.
    fn not_installed(&self, packages: Vec<String>) -> Error;
}

/// One run of `pip install`.
pub(crate) struct Job {
    /// `resolve`, `stage` or `install`.
    pub(crate) name: &'static str,
    /// Flags, and the names of files in the folder that pip works in.
    pub(crate) arguments: Vec<&'static str>,
    /// The files to write there first.
    pub(crate) inputs: Vec<(&'static str, String)>,
    /// The variables that no package's build may see.
    pub(crate) secret_variables: Vec<String>,
}

/// What an environment needs, so that it has the lock, or without one meets the demands.
#[derive(Clone)]
pub(crate) struct Order<'a> {
    demands: &'a Demands,
    lock: Option<&'a PackageLock>,
    /// The requirements that are not met.
    pub(crate) lacking: Vec<String>,
    /// The exact packages to install, and pip's input for them, once those are known.
    pins: Option<(Vec<Demand>, String)>,
}

impl<'a> Order<'a> {
    pub(crate) fn new(
        demands: &'a Demands,
        lock: Option<&'a PackageLock>,
        has: &Inventory,
    ) -> Self {
        let Some(lock) = lock else {
            return Self { demands, lock, lacking: has.unmet(demands), pins: None };
        };
        let pins: Vec<_> = has.lacking(lock).into_iter().cloned().collect();
        let packages: Vec<_> = pins.iter().map(|pin| pin.package.clone()).collect();
        Self {
            demands,
            lock: Some(lock),
            lacking: packages.iter().map(|package| package.text.clone()).collect(),
            pins: Some((packages, PackageLock::new(demands, pins).to_string())),
        }
    }

    /// The exact packages that it installs. Without a lock, there are none until it is staged.
    pub(crate) fn packages(&self) -> &[Demand] {
        self.pins.as_ref().map_or(&[], |(packages, _)| packages)
    }

    /// The packages that it replaces by another version.
    pub(crate) fn replaced_in(&self, has: &Inventory) -> Vec<&PackageName> {
        let names = self.packages().iter().map(Demand::name);
        names.filter(|name| has.version_of(name).is_some()).collect()
    }

    /// Fails if the network is off and a package can only come from a URL.
    pub(crate) fn require_reachable(&self, has: &Inventory, client: &Client) -> Result<(), Error> {
        let wanted = if self.lock.is_some() { self.packages() } else { &self.demands.requirements };
        let mut urls = wanted.iter().filter(|it| !has.has(&it.parsed)).filter_map(Demand::url);
        match urls.find(|url| client.config().offline && url.scheme() != "file") {
            Some(url) => {
                Err(PythonError::Offline { url: url[..url::Position::AfterPath].to_owned() }.into())
            }
            None => Ok(()),
        }
    }

    /// Fixes the versions, and unpacks those beside the environment. A later install takes just the same.
    ///
    /// pip is kept quiet, or it would say "Successfully installed" of a copy that may yet be refused.
    pub(crate) fn stage(&mut self, pip: &dyn Pip) -> Result<(), Error> {
        if self.pins.is_none() {
            let chosen = self.run(pip, "resolve", &["--quiet", "--dry-run", "--report", REPORT])?;
            let packages: Vec<_> =
                chosen.iter().filter_map(|it| it.pin_among(self.demands)).collect();
            if packages.is_empty() || packages.len() < chosen.len() {
                return Err(pip.not_installed(self.lacking.clone()));
            }
            let text = as_file(&packages);
            self.pins = Some((packages, text));
        }
        self.run(pip, "stage", &["--quiet", "--target", STAGED_PACKAGES]).map(drop)
    }

    /// Installs it, and returns what the environment then has.
    pub(crate) fn install(&self, pip: &dyn Pip, client: &Client) -> Result<Inventory, Error> {
        self.run(pip, "install", &[])?;
        let inventory = pip.inventory()?;
        if Self::new(self.demands, self.lock, &inventory).lacking == self.lacking {
            return Err(pip.not_installed(self.lacking.clone()));
        }
        for broken in inventory.broken() {
            let hint = "constrain it, or remove the package that no plugin needs";
            client.warn(&Diagnostic::new("requirements::broken", broken).with_hint(hint));
        }
        Ok(inventory)
    }

    fn run(
        &self,
        pip: &dyn Pip,
        name: &'static str,
        flags: &[&'static str],
    ) -> Result<Vec<Chosen>, Error> {
        let (mut arguments, inputs) = match &self.pins {
            Some((_, text)) => {
                (vec!["--no-deps", "--requirement", "pins.txt"], vec![("pins.txt", text.clone())])
            }
            None => (
                vec!["--requirement", "requirements.txt", "--constraint", "constraints.txt"],
                vec![
                    ("requirements.txt", as_file(&self.demands.requirements)),
                    ("constraints.txt", as_file(&self.demands.constraints)),
                ],
            ),
        };
        arguments.extend(self.lock.map(|_| "--require-hashes"));
        arguments.extend(flags);
        let secret_variables = self.demands.secret_variables.clone();
        pip.run(&Job { name, arguments, inputs, secret_variables })
            .map_err(|error| error.behind(self.demands))
    }
}
