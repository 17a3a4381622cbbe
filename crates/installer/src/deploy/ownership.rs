//! Which of a server's other triggers are ours to prune.

use plugindex_database::{Definition, Triggers};
use plugindex_index_format::PluginName;

use super::observation::Observation;
use super::{Run, plugin_of};
use crate::Error;

impl Run<'_> {
    /// The server's triggers that `plugins.toml` does not name.
    pub(super) fn unnamed<'t>(&self, server: &'t Triggers) -> Vec<&'t Definition> {
        server.iter().filter(|old| self.wanted.iter().all(|new| new.id != old.id)).collect()
    }

    /// Those of the unnamed triggers that run a plugin which is ours, or was.
    pub(super) fn ours_among<'t>(
        &self,
        seen: &'t Observation,
    ) -> Result<Vec<&'t Definition>, Error> {
        let mut ours = Vec::new();
        for trigger in self.unnamed(&seen.triggers) {
            let Some(name) = plugin_of(&trigger.path) else { continue };
            if self.is_installed(&name) || self.was_ours(&name, &trigger.path, seen)? {
                ours.push(trigger);
            }
        }
        Ok(ours)
    }

    /// A folder in another spelling is someone else's.
    pub(super) fn is_installed(&self, name: &PluginName) -> bool {
        let receipts = &self.outlook.sync.draft.snapshot.receipts;
        self.outlook.usages.values().any(|it| it.name.as_str() == name.as_str())
            || receipts.contains_key(name.as_str())
    }

    /// `remove` leaves no record. A trigger that has lost its file, of a plugin that a registry has, is taken for ours.
    fn was_ours(&self, name: &PluginName, path: &str, seen: &Observation) -> Result<bool, Error> {
        if self.options.upload {
            return Ok(seen.survey.as_ref().is_some_and(|survey| {
                survey.uploaded.contains_key(path)
                    || survey.uploaded.contains_key(&format!("{path}/__init__.py"))
            }));
        }
        if self.directory.context.plugin_dir.join(path).exists() {
            return Ok(false);
        }
        Ok(self
            .directory
            .registries()
            .read_all(self.outlook.config(), Some(name))?
            .iter()
            .any(|(_, it)| !it.index().is_empty()))
    }
}
