//! Questions about a plugin directory. None changes it.

use plugindex_index_format::{DatabaseVersion, Entry, PluginName, Version, VersionReq};
use plugindex_registry::Registry;

use crate::installer::Run;
use crate::{Alias, Drift, Error, Installer, LockedPlugin, RegistryConfig, requirements};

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
        let Run { config, locked, .. } = self.load_existing()?;
        let receipts = self.folders().receipts()?;
        let listed = |plugin: LockedPlugin| {
            let release =
                receipts.get(plugin.name.as_str()).and_then(|receipt| receipt.release.as_ref());
            Listed {
                registry: config.alias_of(&plugin.index_url).cloned(),
                requirement: config.plugins.get(&plugin.name).map(|wanted| wanted.version.clone()),
                trigger_path: release
                    .filter(|release| release.hash == plugin.hash)
                    .map(|release| release.trigger_path(&plugin.name)),
                plugin,
            }
        };
        Ok(locked.0.into_values().map(listed).collect())
    }

    /// Asks the registries which locked plugins could move.
    pub fn outdated(&self) -> Result<Vec<Outdated>, Error> {
        let Run { config, locked, mut registries, .. } = self.load_existing()?;
        let updated =
            registries.resolve(&config, &locked, &locked.0.keys().cloned().collect::<Vec<_>>())?;
        let outdated = |plugin: LockedPlugin| {
            let index = registries.get(&plugin.index_url)?.index();
            let mut releases = index
                .versions(&plugin.name)
                .iter()
                .filter(|entry| !entry.is_yanked())
                .map(Entry::version);
            let latest = releases.rfind(|version| !version.is_prerelease()).cloned();
            let wanted = updated.0.get(&plugin.name).map(|it| it.version.clone());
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
        Ok(locked.0.into_values().filter_map(outdated).collect())
    }

    /// Reads every file of every locked plugin.
    pub fn verify(&self) -> Result<Vec<Verified>, Error> {
        let folders = self.folders();
        let receipts = folders.receipts()?;
        let check = |plugin: LockedPlugin| {
            let receipt = receipts.get(plugin.name.as_str()).filter(|it| {
                it.release.as_ref().is_some_and(|release| release.hash == plugin.hash)
            });
            let drift = receipt
                .map(|receipt| Drift::scan(&folders.live(&plugin.name), &receipt.files))
                .transpose()?;
            Ok(Verified { plugin, is_installed: drift.is_some(), drift: drift.unwrap_or_default() })
        };
        self.load_existing()?.locked.0.into_values().map(check).collect()
    }

    /// The Python requirements of all locked plugins, merged, one for each line of a requirements file.
    pub fn requirements(&self) -> Result<Vec<String>, Error> {
        requirements::merge(self.load_existing()?.locked.0.values())
    }

    /// The configured registries.
    pub fn registries(&self) -> Result<Vec<(Alias, RegistryConfig)>, Error> {
        Ok(self
            .load()?
            .config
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
        let run = self.load()?;
        let source = run.registries.source(&run.config, alias)?;
        Ok(match only {
            Some(name) => Registry::open_plugin(source, name, &self.client, self.now)?,
            None => Registry::open(source, &self.client, self.now)?,
        })
    }

    /// The database's version, if it was given now or is remembered.
    pub fn known_database_version(&self) -> Result<Option<DatabaseVersion>, Error> {
        Ok(self.load()?.config.database_version)
    }

    fn load_existing(&self) -> Result<Run<'_>, Error> {
        let run = self.load()?;
        run.config.require_file()?;
        Ok(run)
    }
}
