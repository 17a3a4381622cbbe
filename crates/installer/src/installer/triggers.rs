//! The [`Installer`]'s methods for the triggers in `plugins.toml`. Only importing them needs a server.

use plugindex_database::{Database, TriggerSpec};
use plugindex_index_format::{Entry, PluginName};
use plugindex_manifest::Declaration;

use super::Installer;
use crate::directory::Snapshot;
use crate::{Error, Imported, TriggerConfig, deploy, triggers};

impl Installer {
    /// Returns the arguments that a release declares, or `None` unless exactly that release is installed here.
    pub fn declaration_of(&self, entry: &Entry) -> Result<Option<Declaration>, Error> {
        let snapshot = Snapshot::read(self.context())?;
        let plugin =
            snapshot.lockfile.0.get(entry.name()).filter(|locked| locked.hash == entry.hash());
        Ok(snapshot
            .usages(plugin.into_iter(), self.context().limits())
            .into_values()
            .next()
            .map(|usage| usage.declaration))
    }

    /// Suggests a spec for a plugin's first kind of trigger: the one in its README, or else an example.
    ///
    /// It warns if the plugin has other kinds too.
    pub fn suggest_spec(&self, plugin: &PluginName) -> Result<TriggerSpec, Error> {
        triggers::suggest_spec(&self.directory, plugin)
    }

    /// Declares a trigger in `plugins.toml`. Fails if a different trigger already has that key.
    pub fn add_trigger(&self, name: &str, trigger: &TriggerConfig) -> Result<(), Error> {
        triggers::declare(&self.directory, name, trigger, false).map(drop)
    }

    /// Declares a trigger in `plugins.toml`, and returns the one that it replaced under that key, if any.
    pub fn set_trigger(
        &self,
        name: &str,
        trigger: &TriggerConfig,
    ) -> Result<Option<TriggerConfig>, Error> {
        triggers::declare(&self.directory, name, trigger, true)
    }

    /// Takes a trigger out of `plugins.toml`. The database keeps it until a deploy prunes it.
    pub fn remove_trigger(&self, name: &str) -> Result<(), Error> {
        triggers::remove_trigger(&self.directory, name)
    }

    /// The trigger that is declared under this key, if there is one.
    pub fn trigger(&self, name: &str) -> Result<Option<TriggerConfig>, Error> {
        Ok(self.config()?.triggers.remove(name))
    }

    /// Lists the declared triggers, sorted by key, and warns of any mistake in them. It reads no registry.
    pub fn triggers(&self) -> Result<Vec<(String, TriggerConfig)>, Error> {
        triggers::list_triggers(&self.directory)
    }

    /// Declares each of a server's triggers that `plugins.toml` lacks. It changes nothing on the server.
    ///
    /// The plugin behind a `gh:` path is installed, if a registry has it. So is a release with exactly the
    /// code that a trigger runs in the plugin directory. Any other code there is copied into the project,
    /// as a path plugin. Each likely secret becomes a variable.
    pub fn import_triggers(&self, database: &Database) -> Result<Imported, Error> {
        let server = database.triggers()?;
        let directory = self.directory_to_read(database)?;
        let provenance = deploy::provenance(&directory.context, database, &server)?;
        triggers::import_triggers(&directory, database, &server, &provenance)
    }
}
