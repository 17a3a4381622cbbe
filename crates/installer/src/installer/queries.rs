//! Questions about a plugin directory. None changes it, but for noting a newer signature that it comes across.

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
    /// What `plugins.toml` asks of it, unless it is only a dependency.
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
    /// What `update` would choose, unless it would drop the plugin.
    pub wanted: Option<Version>,
    /// The newest release that is not yanked, whatever it needs.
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
    /// The locked plugins, by name.
    pub fn list(&self) -> Result<Vec<Listed>, Error> {
        let snapshot = self.existing()?;
        let listed = |plugin: &LockedPlugin| {
            let release = snapshot.receipt_of(plugin).and_then(|it| it.release.as_ref());
            Listed {
                registry: snapshot.config.alias_of(&plugin.index_url).cloned(),
                requirement: snapshot.config.plugins.get(&plugin.name).map(|it| it.version.clone()),
                trigger_path: release.map(|release| release.trigger_path(&plugin.name)),
                plugin: plugin.clone(),
            }
        };
        Ok(snapshot.lockfile.0.values().map(listed).collect())
    }

    /// Asks the registries which locked plugins could move. If one of several is down, its plugins
    /// are left out, with a warning.
    pub fn outdated(&self) -> Result<Vec<Outdated>, Error> {
        let (snapshot, mut registries) = (self.existing()?, self.directory.registries());
        let choice = self
            .directory
            .chooser(&snapshot, &mut registries)
            .choose(&Request::Update(Vec::new()))?;
        registries.outage_warnings().for_each(|warning| self.context().warn(&warning));
        let outdated = |plugin: LockedPlugin| {
            let index = registries.get(&plugin.index_url)?.index();
            let mut releases = index
                .versions(&plugin.name)
                .iter()
                .filter(|entry| !entry.is_yanked())
                .map(Entry::version);
            let latest = releases.rfind(|version| !version.is_prerelease()).cloned();
            let wanted = choice.lockfile.0.get(&plugin.name).map(|it| it.version.clone());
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

    /// Reads every file of every locked plugin.
    pub fn verify(&self) -> Result<Vec<Verified>, Error> {
        let (snapshot, plugin_dir) = (self.existing()?, self.require_plugin_dir()?);
        let check = |plugin: &LockedPlugin| {
            let live = plugin_dir.join(plugin.name.as_str());
            let drift =
                snapshot.receipt_of(plugin).map(|it| Drift::scan(&live, &it.files)).transpose()?;
            let (plugin, is_installed) = (plugin.clone(), drift.is_some());
            Ok(Verified { plugin, is_installed, drift: drift.unwrap_or_default() })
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
    /// One that is down is left out with a warning, as long as another has the plugin, or with no name, answers.
    pub fn open_registries(
        &self,
        only: Option<&PluginName>,
    ) -> Result<Vec<(Alias, Registry)>, Error> {
        self.directory.registries().read_all(&self.config()?, only)
    }

    /// The database's version, if it was given now or is remembered.
    pub fn known_database_version(&self) -> Result<Option<DatabaseVersion>, Error> {
        Ok(self.directory.database_version.clone().or(self.config()?.database_version))
    }
}
