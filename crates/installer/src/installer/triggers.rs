//! Declaring triggers in `plugins.toml`. None of this needs a server.

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_database::TriggerSpec;
use plugindex_index_format::{Entry, PluginName};
use plugindex_internal::text::{closest, list};
use plugindex_manifest::Declaration;

use super::Installer;
use crate::act::Transaction;
use crate::decide::{Declared, on_secrets};
use crate::look::Outlook;
use crate::{Error, TriggerConfig, TriggerError};

impl Installer {
    /// What a release declares of its arguments, if that very release is installed here.
    pub fn declaration_of(&self, entry: &Entry) -> Result<Option<Declaration>, Error> {
        let snapshot = self.snapshot()?;
        let plugin = snapshot.lockfile.0.get(entry.name()).filter(|it| it.hash == entry.hash());
        Ok(snapshot.usages(plugin.into_iter(), self).into_values().next().map(|it| it.declaration))
    }

    /// A spec for a plugin's first kind of trigger: the one in its README, or else an example.
    ///
    /// It warns if the plugin has other kinds too.
    pub fn suggest_spec(&self, plugin: &PluginName) -> Result<TriggerSpec, Error> {
        let outlook = Outlook::of(self)?;
        outlook.lockfile().require(plugin)?;
        let usage = outlook.usages.get(plugin).into_iter();
        let mut specs = usage.flat_map(|it| it.kinds.iter().map(|&kind| it.example_spec(kind)));
        let (first, others) = (specs.next().unwrap_or_default(), list(specs));
        if !others.is_empty() {
            let message = format!("{plugin} has several kinds of trigger, and {first} was taken");
            let warning = Diagnostic::new("trigger::spec_guessed", message);
            self.client
                .warn(&warning.with_hint(format!("--spec chooses another, such as {others}")));
        }
        Ok(first.parse()?)
    }

    /// Declares a trigger under a key that is free, or that has the very same one.
    pub fn add_trigger(&self, name: &str, trigger: &TriggerConfig) -> Result<(), Error> {
        self.declare(name, trigger, false).map(drop)
    }

    /// Declares a trigger, in place of any other under that key, which it returns.
    pub fn set_trigger(
        &self,
        name: &str,
        trigger: &TriggerConfig,
    ) -> Result<Option<TriggerConfig>, Error> {
        self.declare(name, trigger, true)
    }

    /// Takes a trigger out of `plugins.toml`. The database keeps it until a deploy prunes it.
    pub fn remove_trigger(&self, name: &str) -> Result<(), Error> {
        self.existing()?;
        let _transaction = Transaction::begin(&self.plugin_dir, &self.client)?;
        let mut config = self.existing()?.config;
        if !config.triggers.contains_key(name) {
            let likely =
                closest(name, config.triggers.keys().map(String::as_str)).map(str::to_owned);
            return Err(TriggerError::NotDeclared { name: name.to_owned(), likely }.into());
        }
        config.remove_trigger(name);
        self.save(config)
    }

    /// The trigger that is declared under this key, if there is one.
    pub fn trigger(&self, name: &str) -> Result<Option<TriggerConfig>, Error> {
        Ok(self.config()?.triggers.remove(name))
    }

    /// The declared triggers, by key. Whatever is wrong with one is a warning. It reads no registry.
    pub fn triggers(&self) -> Result<Vec<(String, TriggerConfig)>, Error> {
        let snapshot = self.existing()?;
        let (triggers, lockfile) = (&snapshot.config.triggers, &snapshot.lockfile);
        let declared =
            Declared { triggers, lockfile, usages: &snapshot.usages(lockfile.0.values(), self) };
        for (key, trigger) in triggers {
            declared
                .problems_of(key, trigger)
                .iter()
                .for_each(|it| self.client.warn(&it.diagnose()));
            declared.warnings_of(key, trigger).iter().for_each(|it| self.client.warn(it));
        }
        Ok(triggers.clone().into_iter().collect())
    }

    fn declare(
        &self,
        name: &str,
        trigger: &TriggerConfig,
        may_replace: bool,
    ) -> Result<Option<TriggerConfig>, Error> {
        let outlook = Outlook::of(self)?;
        let _transaction = Transaction::begin(&self.plugin_dir, &self.client)?;
        let mut config = self.existing()?.config;
        let old = config.triggers.get(name).cloned();
        if !may_replace && old.as_ref().is_some_and(|old| old != trigger) {
            return Err(TriggerError::Exists { name: name.to_owned() }.into());
        }
        config.set_trigger(name, trigger);

        let declared = Declared { triggers: &config.triggers, ..outlook.declared() };
        TriggerError::refuse(declared.problems_of(name, trigger))?;
        let mut warnings = declared.warnings_of(name, trigger);
        warnings.extend(outlook.on_config_file(name, trigger));
        self.save(config)?;
        warnings.into_iter().chain(on_secrets(name, trigger)).for_each(|it| self.client.warn(&it));
        Ok(old)
    }
}

impl Outlook {
    /// The warning for a config file that stands in for arguments, and is neither here nor about to be.
    pub(crate) fn on_config_file(&self, key: &str, trigger: &TriggerConfig) -> Option<Diagnostic> {
        let path =
            trigger.config_file().filter(|it| !it.under(&self.config().plugin_dir).exists())?;
        let is_coming = self
            .sync
            .steps
            .iter()
            .any(|step| path.as_str().starts_with(&format!("{}/", step.name)));
        let message = format!("{key} names {path}, which is not in the plugin directory");
        let hint = "the path starts there, and not in the plugin's own folder";
        (!is_coming).then(|| {
            Diagnostic::new("trigger::config_missing", message).with_hint(hint).with_field(key)
        })
    }

    pub(crate) fn declared(&self) -> Declared<'_> {
        Declared {
            triggers: &self.config().triggers,
            lockfile: self.lockfile(),
            usages: &self.usages,
        }
    }
}
