//! Having the server itself load each plugin that will run.

use plugindex_base::Diagnostic;
use plugindex_index_format::{PluginName, Trigger};
use plugindex_internal::text::list;

use super::probe::Question;
use super::{Deployment, Run, plugin_of};
use crate::directory::Usage;
use crate::{Error, TriggerError};

/// A larger source might not fit in a request, and is loaded only once it is in place.
const LARGEST_TRIAL: usize = 1 << 20;

impl Run<'_> {
    /// Loads the single-file plugins that are about to change, before the server can run their new files.
    pub(super) fn try_out(&self, changes: impl Fn(&Usage) -> bool) -> Result<(), Error> {
        let Some(probe) = &self.probe else { return Ok(()) };
        let mut failures = Vec::new();
        for (usage, kinds) in self.running() {
            if !usage.release.is_package()
                && changes(usage)
                && (1..LARGEST_TRIAL).contains(&usage.source.len())
            {
                failures.extend(probe.load(usage, &kinds, true)?.err());
            }
        }
        Ok(TriggerError::refuse(failures)?)
    }

    pub(super) fn load(&self, done: &mut Deployment) -> Result<(), Error> {
        let Some(probe) = &self.probe else {
            let changed = self.to_be_reloaded(&done.uploaded)?;
            if !changed.is_empty() {
                let message =
                    format!("the database may keep old code in memory: {}", list(changed));
                self.warn(
                    &Diagnostic::new("deploy::restart_needed", message).with_hint("restart it"),
                );
            }
            return Ok(());
        };
        let mut failures = Vec::new();
        for (usage, kinds) in self.running() {
            match probe.load(usage, &kinds, false)? {
                Ok(was_reloaded) => {
                    done.loaded.push(usage.name.clone());
                    done.reloaded.extend(was_reloaded.then(|| usage.name.clone()));
                }
                Err(failure) => failures.push(failure),
            }
        }
        Ok(TriggerError::refuse(failures)?)
    }

    /// The multi-file plugins whose files change, or have changed since the server loaded them.
    pub(super) fn to_be_reloaded(&self, uploaded: &[String]) -> Result<Vec<PluginName>, Error> {
        let packages = self.running().filter(|(usage, _)| usage.release.is_package());
        let names: Vec<_> = packages.map(|(usage, _)| &usage.name).collect();
        let question = Question { packages: names.clone(), ..Question::default() };
        let survey = self.probe.as_ref().map(|probe| probe.survey(&question)).transpose()?;
        let is_changed = |name: &PluginName| {
            let is_upgraded =
                self.outlook.sync.steps.iter().any(|it| it.name == *name && it.old().is_some());
            let is_uploaded = uploaded.iter().any(|path| plugin_of(path).as_ref() == Some(name));
            is_upgraded || is_uploaded || survey.iter().any(|survey| survey.stale.contains(name))
        };
        Ok(names.into_iter().filter(|name| is_changed(name)).cloned().collect())
    }

    /// Each plugin that an enabled trigger runs, with the functions that are called.
    fn running(&self) -> impl Iterator<Item = (&Usage, Vec<Trigger>)> {
        let with_kinds = self.outlook.used().map(|usage| {
            let enabled = self.wanted.iter().filter(|it| it.path == usage.path() && !it.disabled);
            (usage, enabled.filter_map(|trigger| trigger.spec.kind()).collect::<Vec<_>>())
        });
        with_kinds.filter(|(_, kinds)| !kinds.is_empty())
    }
}
