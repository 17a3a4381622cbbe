//! Configuring the registries that plugins may come from.

use std::collections::BTreeSet;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::ReadError;
use plugindex_internal::files;
use plugindex_registry::Error as RegistryError;
use plugindex_transport::Address;

use super::Installer;
use crate::directory::{Registries, Snapshot};
use crate::project::Config;
use crate::{Alias, Error, RegistryConfig, Report, Request};

impl Installer {
    /// Adds a registry to `plugins.toml`, or replaces its settings if it is there under the same alias.
    ///
    /// Its pinned keys stay unless the settings have others. Its index is read, and one that is
    /// not valid is refused. One that cannot be read or trusted for now is added with a warning.
    pub fn add_registry(&self, alias: &Alias, settings: &RegistryConfig) -> Result<(), Error> {
        self.set_registry(alias, settings, true)
    }

    /// Like [`add_registry`](Self::add_registry), but settings without keys stop requiring a signature.
    pub fn add_registry_unpinning(
        &self,
        alias: &Alias,
        settings: &RegistryConfig,
    ) -> Result<(), Error> {
        self.set_registry(alias, settings, false)
    }

    /// Changes the address of a registry's index. Every locked version stays, and must be there with the same hash.
    ///
    /// The index may be the one that `plugins.toml` has already, after an edit. A relative path
    /// starts at the folder of `plugins.toml`.
    pub fn move_registry(&self, alias: &Alias, index: &str) -> Result<Report, Error> {
        self.run(&Request::move_registry(alias, index))
    }

    /// Removes a registry from `plugins.toml`. Fails if any plugin comes from it.
    pub fn remove_registry(&self, alias: &Alias) -> Result<(), Error> {
        self.read_snapshot()?;
        let _locks = self.directory.begin_edit()?;
        let Snapshot { mut config, lockfile, .. } = Snapshot::read(self.context())?;
        config.registry(alias)?;
        let wanted =
            config.plugins.iter().filter(|(_, plugin)| plugin.registry.as_ref() == Some(alias));
        let locked =
            lockfile.0.values().filter(|plugin| config.alias_of(&plugin.index_url) == Some(alias));
        let plugins: BTreeSet<_> = wanted
            .map(|(name, _)| name)
            .chain(locked.map(|plugin| &plugin.name))
            .cloned()
            .collect();
        if !plugins.is_empty() {
            let plugins = plugins.into_iter().collect();
            return Err(Error::RegistryInUse { alias: alias.clone(), plugins });
        }
        config.remove_registry(alias);
        self.directory.save(config)
    }

    /// Adds a registry or replaces its settings. With `keeps_keys`, settings without keys keep the pinned ones.
    fn set_registry(
        &self,
        alias: &Alias,
        settings: &RegistryConfig,
        keeps_keys: bool,
    ) -> Result<(), Error> {
        let edited_config = || {
            let mut config = Snapshot::read(self.context())?.config;
            let mut settings = settings.clone();
            if let Some(old) = config.registries.get(alias).map(|old| &old.settings) {
                if settings.keys.is_empty() && keeps_keys {
                    settings.keys.clone_from(&old.keys);
                }
                if settings.formerly.is_empty() {
                    settings.formerly.clone_from(&old.formerly);
                }
            }
            config.set_registry(alias, &settings)?;
            Ok::<_, Error>(config)
        };
        // The registry is read before the directory is locked, so that a slow server holds up no other run.
        let (registries, warning) = self.try_reading(&edited_config()?, alias)?;
        files::create_folder(self.plugin_dir())?;
        let _locks = self.directory.begin_edit()?;
        let config = edited_config()?;
        self.directory.save(config.clone())?;
        if let Some(warning) = warning {
            self.context().warn(&warning);
        }
        registries.save_seen(&config)
    }

    /// Tries to read a registry that is being added, and fails if its index is invalid.
    ///
    /// Returns the reader, which has any signature that it accepted, and a warning if the registry cannot be used yet.
    /// It does not retry, since this machine may well be unable to reach the registry yet.
    fn try_reading(
        &self,
        config: &Config,
        alias: &Alias,
    ) -> Result<(Registries, Option<Diagnostic>), Error> {
        let client = self.context().client.reconfigured(|config| config.retries = 0);
        let mut registries =
            Registries::new(&self.context().with_client(client), &self.directory.access).dry_run();
        let location = &config.registry(alias)?.location;
        let warning = match registries.open(config, alias).map(drop) {
            Ok(()) => None,
            Err(error) if is_invalid_index(&error, location) => return Err(error),
            Err(_) if location.path().is_some_and(|path| !path.exists()) => Some(
                Diagnostic::new("install::index_missing", format!("{location} does not exist"))
                    .with_hint(format!(
                        "if that is a typo, run `plugindex registry remove {alias}`; \
                         a URL starts with https://"
                    )),
            ),
            Err(error) => {
                self.context().client.config().cancellation.check()?;
                let message = format!("{alias} was added, but cannot be used yet: {error}");
                Some(error.diagnose().with_code("install::registry_unusable").with_message(message))
            }
        };
        Ok((registries, warning))
    }
}

/// Whether an error means that a registry's index is invalid, so that the registry must be refused.
///
/// A remote answer that is no index at all does not count, since the server may only be down for the moment.
fn is_invalid_index(error: &Error, location: &Address) -> bool {
    let Error::Registry(RegistryError::Index { source: ReadError::Invalid(invalid), .. }) = error
    else {
        return false;
    };
    location.path().is_some() || invalid.problems().iter().any(|problem| !problem.path().is_empty())
}
