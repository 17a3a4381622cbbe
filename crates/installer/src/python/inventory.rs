//! What an environment has installed, and whether that meets the requirements.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use pep440_rs::Version;
use pep508_rs::{ExtraName, MarkerEnvironment, PackageName, VersionOrUrl};
use serde::Deserialize;

use super::tool::{isolated_python, without_secrets};
use crate::project::{
    Demand, Demands, PackageLock, Pin, Requirement, location, parse_requirement, specifiers,
};

/// The Python program that prints an [`Inventory`] as JSON.
pub(crate) const INVENTORY_SOURCE: &str = include_str!("../../python/inventory.py");

/// A Python interpreter's platform and installed packages, as `inventory.py` reports them.
#[derive(Debug, Clone, Deserialize)]
pub(crate) struct Inventory {
    /// The values that environment markers, such as `python_version`, are evaluated against.
    markers: MarkerEnvironment,
    packages: Vec<Package>,
    root: Option<String>,
    /// The interpreter itself, outside any environment.
    pub(super) base_program: PathBuf,
    /// The packages of which a running server has imported another version than the installed one.
    #[serde(default)]
    outdated_in_memory: Vec<String>,
    /// Whether the server's pip was still installing, so that this list may not last.
    #[serde(default)]
    pub(crate) is_installing: bool,
}

/// One installed package.
#[derive(Debug, Clone, Deserialize)]
struct Package {
    name: String,
    version: String,
    /// Its own requirements, unparsed.
    requires: Vec<String>,
    /// Where it was installed from, if that was not an index.
    url: Option<String>,
}

impl Package {
    /// Whether the package has this name, once both are normalised.
    fn is_named(&self, name: &PackageName) -> bool {
        self.name.parse::<PackageName>().is_ok_and(|own_name| own_name == *name)
    }

    /// Whether the package has the version or URL that a requirement asks for. The names are not compared.
    fn meets(&self, requirement: &Requirement) -> bool {
        if let Some(VersionOrUrl::Url(url)) = &requirement.version_or_url {
            let Some(own_url) = self.url.as_deref() else { return false };
            // A wheel's name has its version, so the same wheel from another place will do.
            let file_name = url.path().rfind('/').map(|slash| &url.path()[slash..]);
            let own_without_query = own_url.split('?').next().unwrap_or(own_url);
            let is_same_wheel = file_name
                .is_some_and(|name| name.ends_with(".whl") && own_without_query.ends_with(name));
            return own_url == location(url) || is_same_wheel;
        }
        let version = self.version.parse::<Version>();
        specifiers(requirement)
            .iter()
            .all(|specifier| version.as_ref().is_ok_and(|version| specifier.contains(version)))
    }
}

impl Inventory {
    /// Runs an interpreter to list its packages. The error is the reason why it gave no answer.
    pub(crate) fn of(python: &Path) -> Result<Self, String> {
        // The source goes in a file, so that a program which is not Python cannot quote all of it in its error.
        let run = || {
            let script = tempfile::NamedTempFile::new()?;
            std::fs::write(&script, INVENTORY_SOURCE)?;
            isolated_python(python).arg("-B").arg(script.path()).output()
        };
        let output = run().map_err(|error| error.to_string())?;
        let last_line =
            |bytes| String::from_utf8_lossy(bytes).lines().last().unwrap_or_default().to_owned();
        serde_json::from_str(&last_line(&output.stdout))
            .map_err(|_| format!("{} ({})", last_line(&output.stderr), output.status))
    }

    /// The interpreter's version, such as `3.13`.
    pub(crate) fn python(&self) -> String {
        self.markers.python_version().to_string()
    }

    /// `VIRTUAL_ENV` as that Python saw it. The database sets it for itself.
    pub(crate) fn root(&self) -> Option<&str> {
        self.root.as_deref()
    }

    /// The packages of which the server has imported another version than the installed one.
    pub(crate) fn outdated_in_memory(&self) -> impl Iterator<Item = PackageName> {
        self.outdated_in_memory.iter().filter_map(|name| name.parse().ok())
    }

    /// Returns the packages that the demands require, and those that the installed ones among them require in turn.
    pub(crate) fn needed_by(&self, demands: &Demands) -> BTreeSet<PackageName> {
        let direct = demands.requirements.iter().map(|demand| demand.parsed.clone());
        let mut pending: Vec<Requirement> =
            direct.filter(|requirement| self.applies(requirement, &[])).collect();
        let mut visited = BTreeSet::new();
        while let Some(Requirement { name, extras, .. }) = pending.pop() {
            if visited.insert((name.clone(), extras.clone()))
                && let Some(package) = self.find(&name)
            {
                pending.extend(self.requirements_of(package, &extras));
            }
        }
        visited.into_iter().map(|(name, _)| name).collect()
    }

    /// The name and version of every package.
    pub(crate) fn versions(&self) -> BTreeMap<PackageName, &str> {
        // Of two copies on the module path, Python takes the first.
        let packages = self.packages.iter().rev();
        packages
            .filter_map(|package| Some((package.name.parse().ok()?, package.version.as_str())))
            .collect()
    }

    /// Returns the inventory as it would be with these exact packages installed. Their own requirements are unknown.
    pub(crate) fn with_installed(&self, pins: &[Demand]) -> Self {
        let mut future = self.clone();
        for pin in pins {
            let version = pin
                .specifiers()
                .first()
                .map(|specifier| specifier.version().to_string())
                .unwrap_or_default();
            let (name, url) =
                (pin.name().to_string(), pin.url().map(|url| location(url).to_owned()));
            future.packages.insert(0, Package { name, version, requires: Vec::new(), url });
        }
        future
    }

    pub(crate) fn has_pip(&self) -> bool {
        self.packages.iter().any(|package| package.name == "pip")
    }

    /// The installed version of a package, or `None` if it is not installed.
    pub(crate) fn version_of(&self, name: &PackageName) -> Option<&str> {
        self.find(name).map(|package| package.version.as_str())
    }

    /// Whether a requirement is met, or does not apply here. What its package requires in turn is not checked.
    pub(crate) fn has(&self, requirement: &Requirement) -> bool {
        !self.applies(requirement, &[])
            || self.find(&requirement.name).is_some_and(|package| package.meets(requirement))
    }

    /// The pins that are not installed as they are locked.
    pub(crate) fn lacking<'a>(&self, lock: &'a PackageLock) -> Vec<&'a Pin> {
        lock.pins.iter().filter(|pin| !self.has(&pin.package.parsed)).collect()
    }

    /// Returns the names of the installed packages that the lock does not have, apart from pip and setuptools.
    pub(crate) fn unlocked(&self, lock: &PackageLock) -> Vec<String> {
        let is_locked =
            |package: &Package| lock.pins.iter().any(|pin| package.is_named(pin.package.name()));
        let others = self.packages.iter().filter(|package| {
            !is_locked(package) && !["pip", "setuptools"].contains(&&*package.name)
        });
        Vec::from_iter(others.map(|package| package.name.clone()).collect::<BTreeSet<_>>())
    }

    /// Returns the requirements that are not met, indirect ones too, and the constraints that a needed package breaks.
    pub(crate) fn unmet(&self, demands: &Demands) -> Vec<String> {
        let direct = demands.requirements.iter().map(|demand| demand.parsed.clone());
        let mut pending: Vec<Requirement> =
            direct.filter(|requirement| self.applies(requirement, &[])).collect();
        let mut unmet = BTreeSet::new();
        let mut visited = BTreeSet::new();
        while let Some(requirement) = pending.pop() {
            let Some(package) =
                self.find(&requirement.name).filter(|package| package.meets(&requirement))
            else {
                unmet.insert(without_secrets(&requirement.to_string()));
                continue;
            };
            if visited.insert((requirement.name.clone(), requirement.extras.clone())) {
                pending.extend(self.requirements_of(package, &requirement.extras));
                let constraints = demands
                    .constraints
                    .iter()
                    .filter(|constraint| package.is_named(constraint.name()));
                unmet.extend(
                    constraints
                        .filter(|constraint| !self.has(&constraint.parsed))
                        .map(|constraint| constraint.text.clone()),
                );
            }
        }
        unmet.into_iter().collect()
    }

    /// Describes each requirement of an installed package that is not met, as `pip check` would.
    pub(crate) fn broken(&self) -> Vec<String> {
        let mut broken = Vec::new();
        for package in &self.packages {
            for need in self.requirements_of(package, &[]).filter(|need| !self.has(need)) {
                let have = self
                    .version_of(&need.name)
                    .map_or("it is missing".to_owned(), |version| format!("has {version}"));
                let need = without_secrets(&need.to_string());
                broken
                    .push(format!("{} {} needs {need}, but {have}", package.name, package.version));
            }
        }
        broken
    }

    /// Returns the installed package with this name. Of two copies, it is the one that Python imports.
    fn find(&self, name: &PackageName) -> Option<&Package> {
        self.packages.iter().find(|package| package.is_named(name))
    }

    /// Whether a requirement's marker holds for this interpreter, with these extras.
    fn applies(&self, requirement: &Requirement, extras: &[ExtraName]) -> bool {
        requirement.marker.evaluate(&self.markers, extras)
    }

    /// Returns the package's own requirements that apply here, with these extras.
    fn requirements_of(
        &self,
        package: &Package,
        extras: &[ExtraName],
    ) -> impl Iterator<Item = Requirement> {
        // Most of a large package's list is for its extras, and parsing is the slow part.
        let relevant =
            package.requires.iter().filter(|text| !extras.is_empty() || !text.contains("extra =="));
        relevant
            .filter_map(|text| parse_requirement(text))
            .filter(|requirement| self.applies(requirement, extras))
    }
}
