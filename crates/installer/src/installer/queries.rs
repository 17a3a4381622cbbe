//! The [`Installer`]'s read-only methods. The only thing that one may write is a registry's newer signature sequence.

use plugindex_index_format::{DatabaseVersion, Entry, PluginName, Version, VersionReq};
use plugindex_registry::Registry;

use crate::{Alias, Drift, Error, Installer, LockedPlugin, RegistryConfig, Request};

/// One locked plugin.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Listed {
    /// Its record in `plugins.lock`.
    pub plugin: LockedPlugin,
    /// Its registry's alias, if that is configured.
    pub registry: Option<Alias>,
    /// The version requirement in `plugins.toml`, or `None` if it is only a dependency.
    pub requirement: Option<VersionReq>,
    /// The value for a trigger's `--path`, if the locked version is installed.
    pub trigger_path: Option<String>,
}

/// A locked plugin that has a newer version, or was yanked.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Outdated {
    /// The plugin.
    pub name: PluginName,
    /// The locked version.
    pub version: Version,
    /// Whether that was yanked.
    pub is_yanked: bool,
    /// The version that `update` would choose, or `None` if it would drop the plugin.
    pub wanted: Option<Version>,
    /// The newest release that is neither yanked nor a prerelease, even if it could not be installed.
    pub latest: Option<Version>,
}

/// The state of one locked plugin's files.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Verified {
    /// Its record in `plugins.lock`.
    pub plugin: LockedPlugin,
    /// Whether the locked version is installed at all.
    pub is_installed: bool,
    /// What has happened to its files since.
    pub drift: Drift,
}

impl Installer {
    /// Lists the locked plugins, sorted by name.
    pub fn list(&self) -> Result<Vec<Listed>, Error> {
        let snapshot = self.read_snapshot()?;
        let listed = |plugin: &LockedPlugin| {
            let release = snapshot.receipt_of(plugin).and_then(|receipt| receipt.release.as_ref());
            Listed {
                registry: snapshot.config.alias_of(&plugin.index_url).cloned(),
                requirement: snapshot
                    .config
                    .plugins
                    .get(&plugin.name)
                    .map(|wanted| wanted.version.clone()),
                trigger_path: release.map(|release| release.trigger_path(&plugin.name)),
                plugin: plugin.clone(),
            }
        };
        Ok(snapshot.lockfile.0.values().map(listed).collect())
    }

    /// Lists the locked plugins that have a newer version in their registry, or that were yanked.
    ///
    /// If one of several registries is down, its plugins are left out, with a warning.
    pub fn outdated(&self) -> Result<Vec<Outdated>, Error> {
        let snapshot = self.read_snapshot()?;
        let mut registries = self.directory.registries();
        let choice = self
            .directory
            .chooser(&snapshot, &mut registries)
            .choose(&Request::Update(Vec::new()))?;
        for warning in registries.outage_warnings() {
            self.context().warn(&warning);
        }
        let outdated = |plugin: LockedPlugin| {
            let index = registries.get(&plugin.index_url)?.index();
            let mut releases = index
                .versions(&plugin.name)
                .iter()
                .filter(|entry| !entry.is_yanked())
                .map(Entry::version);
            let latest = releases.rfind(|version| !version.is_prerelease()).cloned();
            let wanted = choice.lockfile.0.get(&plugin.name).map(|chosen| chosen.version.clone());
            let is_yanked = index.get(&plugin.name, &plugin.version).is_some_and(Entry::is_yanked);
            let is_behind =
                is_yanked || wanted.iter().chain(&latest).any(|newer| *newer > plugin.version);
            is_behind.then_some(Outdated {
                name: plugin.name,
                version: plugin.version,
                is_yanked,
                wanted,
                latest,
            })
        };
        Ok(choice.earlier.0.values().cloned().filter_map(outdated).collect())
    }

    /// Compares every file of every locked plugin with what was installed, and returns each plugin's differences.
    pub fn verify(&self) -> Result<Vec<Verified>, Error> {
        let snapshot = self.read_snapshot()?;
        let plugin_dir = self.require_plugin_dir()?;
        let check = |plugin: &LockedPlugin| {
            let live = plugin_dir.join(plugin.name.as_str());
            let drift = snapshot
                .receipt_of(plugin)
                .map(|receipt| Drift::scan(&live, &receipt.files))
                .transpose()?;
            Ok(Verified {
                plugin: plugin.clone(),
                is_installed: drift.is_some(),
                drift: drift.unwrap_or_default(),
            })
        };
        snapshot.lockfile.0.values().map(check).collect()
    }

    /// The configured registries.
    pub fn registries(&self) -> Result<Vec<(Alias, RegistryConfig)>, Error> {
        Ok(self
            .config()?
            .registries
            .into_iter()
            .map(|(alias, registry)| (alias, registry.settings))
            .collect())
    }

    /// Opens a configured registry, with its mirror, credentials and keys.
    ///
    /// With a name, the index has only that plugin, and a large one opens faster.
    pub fn open_registry(
        &self,
        alias: &Alias,
        only: Option<&PluginName>,
    ) -> Result<Registry, Error> {
        self.directory.registries().read(&self.config()?, alias, only)
    }

    /// Opens every configured registry as [`open_registry`](Self::open_registry) does.
    ///
    /// One that is down is left out with a warning, as long as another has the plugin `only`. Without `only`, it is
    /// enough that another answers.
    pub fn open_registries(
        &self,
        only: Option<&PluginName>,
    ) -> Result<Vec<(Alias, Registry)>, Error> {
        self.directory.registries().read_all(&self.config()?, only)
    }

    /// Returns the version that was [set](Self::database_version), or else the one in `plugins.toml`, if any.
    pub fn known_database_version(&self) -> Result<Option<DatabaseVersion>, Error> {
        Ok(self.directory.database_version.clone().or(self.config()?.database_version))
    }
}
