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
    /// Adds a registry to `plugins.toml`, or replaces the settings of the same one under the same alias.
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

    /// Gives a registry another index. Every locked version stays, and must be there with the same hash.
    ///
    /// The index may be the one that `plugins.toml` has already, after an edit. A relative path
    /// starts at the folder of `plugins.toml`.
    pub fn move_registry(&self, alias: &Alias, index: &str) -> Result<Report, Error> {
        self.run(&Request::move_registry(alias, index))
    }

    /// Removes a registry that no plugin comes from.
    pub fn remove_registry(&self, alias: &Alias) -> Result<(), Error> {
        self.existing()?;
        let _transaction = self.directory.begin()?;
        let Snapshot { mut config, lockfile, .. } = Snapshot::read(self.context())?;
        config.registry(alias)?;
        let wanted = config.plugins.iter().filter(|(_, it)| it.registry.as_ref() == Some(alias));
        let locked = lockfile.0.values().filter(|it| config.alias_of(&it.index_url) == Some(alias));
        let plugins: BTreeSet<_> =
            wanted.map(|(name, _)| name).chain(locked.map(|it| &it.name)).cloned().collect();
        if !plugins.is_empty() {
            let plugins = plugins.into_iter().collect();
            return Err(Error::RegistryInUse { alias: alias.clone(), plugins });
        }
        config.remove_registry(alias);
        self.directory.save(config)
    }

    fn set_registry(
        &self,
        alias: &Alias,
        settings: &RegistryConfig,
        keeps_keys: bool,
    ) -> Result<(), Error> {
        let edited = || {
            let (mut config, mut settings) =
                (Snapshot::read(self.context())?.config, settings.clone());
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
        // Before the turn is taken, so that a slow server holds up no other run.
        let (registries, warning) = self.try_out(&edited()?, alias)?;
        files::create_folder(self.plugin_dir())?;
        let _transaction = self.directory.begin()?;
        let config = edited()?;
        self.directory.save(config.clone())?;
        warning.inspect(|warning| self.context().warn(warning));
        registries.remember(&config)
    }

    /// Reads a registry once, without retries: this may well be a machine that cannot reach it yet.
    fn try_out(
        &self,
        config: &Config,
        alias: &Alias,
    ) -> Result<(Registries, Option<Diagnostic>), Error> {
        let client = self.context().client.reconfigured(|config| config.retries = 0);
        let mut registries =
            Registries::new(&self.context().with_client(client), &self.directory.access)
                .rehearsing();
        let location = &config.registry(alias)?.location;
        let warning = match registries.open(config, alias).map(drop) {
            Ok(()) => None,
            Err(error) if is_invalid_index(&error, location) => return Err(error),
            Err(_) if location.path().is_some_and(|path| !path.exists()) => Some(
                Diagnostic::new("install::index_missing", format!("{location} does not exist"))
                    .with_hint(format!(
                        "if that is a slip, run `plugindex registry remove {alias}`; \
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

/// A server that answers with no index at all may only be down for the moment.
fn is_invalid_index(error: &Error, location: &Address) -> bool {
    let Error::Registry(RegistryError::Index { source: ReadError::Invalid(invalid), .. }) = error
    else {
        return false;
    };
    location.path().is_some() || invalid.problems().iter().any(|it| !it.path().is_empty())
}
