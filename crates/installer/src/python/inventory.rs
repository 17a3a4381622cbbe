//! What an environment has installed, and whether that is what was asked for.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use pep440_rs::Version;
use pep508_rs::{ExtraName, MarkerEnvironment, PackageName, VersionOrUrl};
use serde::Deserialize;

use super::tool::without_secrets;
use crate::project::{
    Demand, Demands, PackageLock, Pin, Requirement, location, parse_requirement, specifiers,
};

pub(crate) const INVENTORY_SOURCE: &str = include_str!("../../python/inventory.py");

#[derive(Debug, Clone, Deserialize)]
pub(crate) struct Inventory {
    markers: MarkerEnvironment,
    packages: Vec<Package>,
    root: Option<String>,
    /// The interpreter itself, outside any environment.
    pub(super) base_program: PathBuf,
    /// The packages of which a running server has imported another version than the installed one.
    #[serde(default)]
    outdated_in_memory: Vec<String>,
}

#[derive(Debug, Clone, Deserialize)]
struct Package {
    name: String,
    version: String,
    requires: Vec<String>,
    /// Where it was installed from, if that was not an index.
    url: Option<String>,
}

impl Package {
    fn is(&self, name: &PackageName) -> bool {
        self.name.parse::<PackageName>().is_ok_and(|it| it == *name)
    }

    fn meets(&self, requirement: &Requirement) -> bool {
        if let Some(VersionOrUrl::Url(url)) = &requirement.version_or_url {
            // A wheel's name has its version, so a copy that was carried over will do.
            let wheel =
                url.path().rfind('/').map(|at| &url.path()[at..]).filter(|it| it.ends_with(".whl"));
            let is_same = |own: &str| {
                wheel.is_some_and(|name| own.split('?').next().unwrap_or(own).ends_with(name))
            };
            return self.url.as_deref().is_some_and(|own| own == location(url) || is_same(own));
        }
        let version = self.version.parse::<Version>();
        specifiers(requirement)
            .iter()
            .all(|it| version.as_ref().is_ok_and(|version| it.contains(version)))
    }
}

impl Inventory {
    /// Asks an interpreter. Fails with the reason that it gave no answer.
    pub(crate) fn of(python: &Path) -> Result<Self, String> {
        // Through a file, so that a program which is no Python cannot repeat it all in its complaint.
        let run = || {
            let script = tempfile::NamedTempFile::new()?;
            std::fs::write(&script, INVENTORY_SOURCE)?;
            Command::new(python).args(["-I", "-B"]).arg(script.path()).stdin(Stdio::null()).output()
        };
        let output = run().map_err(|error| error.to_string())?;
        let last_line =
            |bytes| String::from_utf8_lossy(bytes).lines().last().unwrap_or_default().to_owned();
        serde_json::from_str(&last_line(&output.stdout))
            .map_err(|_| format!("{} ({})", last_line(&output.stderr), output.status))
    }

    /// Such as `3.13`.
    pub(crate) fn python(&self) -> String {
        self.markers.python_version().to_string()
    }

    /// `VIRTUAL_ENV` as that Python saw it. The database sets it for itself.
    pub(crate) fn root(&self) -> Option<&str> {
        self.root.as_deref()
    }

    pub(crate) fn outdated_in_memory(&self) -> impl Iterator<Item = PackageName> {
        self.outdated_in_memory.iter().filter_map(|name| name.parse().ok())
    }

    /// The packages that the demands name, and those that the installed ones among them need in turn.
    pub(crate) fn needed_by(&self, demands: &Demands) -> BTreeSet<PackageName> {
        let direct = demands.requirements.iter().map(|demand| demand.parsed.clone());
        let mut pending: Vec<Requirement> = direct.filter(|it| self.applies(it, &[])).collect();
        let mut visited = BTreeSet::new();
        while let Some(Requirement { name, extras, .. }) = pending.pop() {
            if visited.insert((name.clone(), extras.clone()))
                && let Some(package) = self.find(&name)
            {
                pending.extend(self.needs(package, &extras));
            }
        }
        visited.into_iter().map(|(name, _)| name).collect()
    }

    /// The name and version of every package.
    pub(crate) fn versions(&self) -> BTreeMap<PackageName, &str> {
        // Of two copies on the module path, Python takes the first.
        let packages = self.packages.iter().rev();
        packages.filter_map(|it| Some((it.name.parse().ok()?, it.version.as_str()))).collect()
    }

    /// The same environment, with these exact packages in place of any others of their names.
    pub(crate) fn with(&self, pins: &[Demand]) -> Self {
        let mut future = self.clone();
        for pin in pins {
            let version =
                pin.specifiers().first().map(|it| it.version().to_string()).unwrap_or_default();
            let (name, url) =
                (pin.name().to_string(), pin.url().map(|url| location(url).to_owned()));
            future.packages.insert(0, Package { name, version, requires: Vec::new(), url });
        }
        future
    }

    pub(crate) fn has_pip(&self) -> bool {
        self.packages.iter().any(|package| package.name == "pip")
    }

    pub(crate) fn version_of(&self, name: &PackageName) -> Option<&str> {
        self.find(name).map(|package| package.version.as_str())
    }

    /// Whether this very requirement is met, whatever its package needs in turn.
    pub(crate) fn has(&self, requirement: &Requirement) -> bool {
        !self.applies(requirement, &[])
            || self.find(&requirement.name).is_some_and(|it| it.meets(requirement))
    }

    /// The pins that are not installed as they are locked.
    pub(crate) fn lacking<'a>(&self, lock: &'a PackageLock) -> Vec<&'a Pin> {
        lock.pins.iter().filter(|pin| !self.has(&pin.package.parsed)).collect()
    }

    /// What is installed beside the lock, and is not pip's own.
    pub(crate) fn unlocked(&self, lock: &PackageLock) -> Vec<String> {
        let is_locked =
            |package: &Package| lock.pins.iter().any(|pin| package.is(pin.package.name()));
        let others = self
            .packages
            .iter()
            .filter(|it| !is_locked(it) && !["pip", "setuptools"].contains(&&*it.name));
        Vec::from_iter(others.map(|package| package.name.clone()).collect::<BTreeSet<_>>())
    }

    /// The requirements, indirect ones too, that are not met or that break a constraint.
    pub(crate) fn unmet(&self, demands: &Demands) -> Vec<String> {
        let direct = demands.requirements.iter().map(|demand| demand.parsed.clone());
        let mut pending: Vec<Requirement> = direct.filter(|it| self.applies(it, &[])).collect();
        let (mut unmet, mut visited) = (BTreeSet::new(), BTreeSet::new());
        while let Some(requirement) = pending.pop() {
            let Some(package) = self.find(&requirement.name).filter(|it| it.meets(&requirement))
            else {
                unmet.insert(without_secrets(&requirement.to_string()));
                continue;
            };
            if visited.insert((requirement.name.clone(), requirement.extras.clone())) {
                pending.extend(self.needs(package, &requirement.extras));
                let constraints = demands.constraints.iter().filter(|it| package.is(it.name()));
                unmet.extend(
                    constraints.filter(|it| !self.has(&it.parsed)).map(|it| it.text.clone()),
                );
            }
        }
        unmet.into_iter().collect()
    }

    /// Each installed package whose own requirements are not met, in words.
    pub(crate) fn broken(&self) -> Vec<String> {
        let mut broken = Vec::new();
        for package in &self.packages {
            for need in self.needs(package, &[]).filter(|need| !self.has(need)) {
                let have = self
                    .version_of(&need.name)
                    .map_or("it is missing".to_owned(), |it| format!("has {it}"));
                let need = without_secrets(&need.to_string());
                broken
                    .push(format!("{} {} needs {need}, but {have}", package.name, package.version));
            }
        }
        broken
    }

    fn find(&self, name: &PackageName) -> Option<&Package> {
        self.packages.iter().find(|package| package.is(name))
    }

    fn applies(&self, requirement: &Requirement, extras: &[ExtraName]) -> bool {
        requirement.marker.evaluate(&self.markers, extras)
    }

    fn needs(&self, package: &Package, extras: &[ExtraName]) -> impl Iterator<Item = Requirement> {
        // Most of a large package's list is for its extras, and parsing is the slow part.
        let relevant =
            package.requires.iter().filter(|text| !extras.is_empty() || !text.contains("extra =="));
        relevant.filter_map(|text| parse_requirement(text)).filter(|it| self.applies(it, extras))
    }
}
