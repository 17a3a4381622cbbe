//! What the project wants of a server, in the server's terms.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::{Definition, TriggerId};
use plugindex_index_format::{PluginName, Trigger};
use plugindex_transport::Secret;

use super::local_files::LocalFiles;
use super::secrets::Secrets;
use crate::directory::{Outlook, Usage, Usages};
use crate::project::{Config, Demands, Lockfile, Owner, PackageLock};
use crate::triggers::{Declared, on_config_file};
use crate::{ArgumentValue, Context, Error, PythonError, TriggerConfig, TriggerError};

#[derive(Debug)]
pub(super) struct Goal {
    pub(super) config: Config,
    pub(super) target: Option<String>,
    pub(super) lockfile: Lockfile,
    /// Every plugin that will be installed.
    pub(super) usages: Usages,
    /// The names of the plugins that are installed now or will be, as their folders spell them.
    pub(super) installed: BTreeSet<String>,
    /// The paths that triggers can run now, and no longer can after the sync.
    pub(super) vanishing: Vec<String>,
    /// Dependencies first. An argument whose variable is not set is left out.
    pub(super) triggers: Vec<Definition>,
    pub(super) declared: BTreeMap<TriggerId, TriggerConfig>,
    pub(super) files: LocalFiles,
    pub(super) demands: Demands,
    /// `requirements.lock`, if there is one and it fits.
    pub(super) lock: Option<PackageLock>,
    /// Why it does not fit, if that is so.
    pub(super) lock_misfit: Option<String>,
    pub(super) problems: Vec<TriggerError>,
    pub(super) unset: Vec<TriggerError>,
    /// What is allowed, and probably not meant.
    pub(super) warnings: Vec<Diagnostic>,
}

impl Goal {
    pub(super) fn of(
        outlook: &Outlook,
        context: &Context,
        secrets: &Secrets,
        for_upload: bool,
    ) -> Result<Self, Error> {
        let (config, lockfile) = (outlook.config(), outlook.lockfile());
        let demands = Demands::new(lockfile, config)?;
        let lock = PackageLock::load(&context.project_dir, context.limits())?;
        let lock_misfit = lock.as_ref().and_then(|lock| lock.misfit(&demands));
        let coming = outlook.usages.values().map(|usage| usage.name.to_string());
        let snapshot = &outlook.sync.draft.snapshot;
        let present =
            snapshot.receipts.values().filter(|it| !snapshot.others_plugins.contains(&it.name));
        let mut goal = Self {
            config: config.clone(),
            target: context.target.clone(),
            lockfile: lockfile.clone(),
            usages: outlook.usages.clone(),
            installed: coming.chain(present.map(|receipt| receipt.name.to_string())).collect(),
            vanishing: outlook.vanishing_paths(),
            triggers: Vec::new(),
            declared: BTreeMap::new(),
            files: LocalFiles::of(outlook, context, for_upload)?,
            demands,
            lock: lock.filter(|_| lock_misfit.is_none()),
            lock_misfit,
            problems: Vec::new(),
            unset: Vec::new(),
            warnings: Vec::new(),
        };
        let declared = Declared::new(&config.triggers, lockfile, &outlook.usages, context.now);
        for (key, trigger) in &config.triggers {
            // Each of the two in a clash has that problem.
            let is_echo = |it: &TriggerError| matches!(it, TriggerError::Clash { name, other, .. } if name > other);
            goal.problems
                .extend(declared.problems_of(key, trigger).into_iter().filter(|it| !is_echo(it)));
        }
        for (key, trigger) in declared.in_order() {
            goal.warnings.extend(declared.warnings_of(key, trigger));
            goal.warnings.extend(on_config_file(outlook, key, trigger));
            goal.add(key, trigger, secrets);
        }
        Ok(goal)
    }

    /// Fails if the project itself stands in the way of any deploy.
    pub(super) fn require_sound(&self, more: Vec<TriggerError>) -> Result<(), Error> {
        TriggerError::refuse([self.problems.clone(), self.unset.clone(), more].concat())?;
        self.demands.merged()?;
        self.outdated_lock().map_or(Ok(()), |error| Err(error.into()))
    }

    /// Whose its triggers are, unless the project has no name.
    pub(super) fn owner(&self) -> Option<Owner> {
        Some(Owner { project: self.config.project.clone()?, target: self.target.clone() })
    }

    pub(super) fn outdated_lock(&self) -> Option<PythonError> {
        self.lock_misfit.clone().map(|reason| PythonError::LockOutdated { reason })
    }

    /// The plugins that triggers name, each once.
    pub(super) fn used(&self) -> impl Iterator<Item = &Usage> {
        self.files.of_plugin.keys().filter_map(|name| self.usages.get(name))
    }

    /// Each plugin that an enabled trigger runs, with the functions that are called.
    pub(super) fn running(&self) -> BTreeMap<&PluginName, BTreeSet<Trigger>> {
        let mut running = BTreeMap::<_, BTreeSet<_>>::new();
        for trigger in self.declared.values().filter(|trigger| !trigger.disabled) {
            if let Some(usage) = self.usages.get(&trigger.plugin) {
                running.entry(&usage.name).or_default().extend(trigger.spec.kind());
            }
        }
        running
    }

    /// The files in the plugin directory that a trigger's arguments name.
    pub(super) fn files_named_by(&self, id: &TriggerId) -> impl Iterator<Item = &String> {
        let possible = self.declared.get(id).into_iter().flat_map(TriggerConfig::possible_files);
        possible.filter_map(|path| Some(self.files.named.get_key_value(path.as_str())?.0))
    }

    /// The names of a trigger's arguments that come from variables.
    pub(super) fn secret_arguments(&self, id: &TriggerId) -> BTreeSet<String> {
        let arguments = self.declared.get(id).into_iter().flat_map(|trigger| &trigger.args);
        let secret = arguments.filter(|(_, value)| matches!(value, ArgumentValue::Env(_)));
        secret.map(|(name, _)| name.clone()).collect()
    }

    fn add(&mut self, key: &str, trigger: &TriggerConfig, secrets: &Secrets) {
        let (id, Some(usage)) = (trigger.id(key), self.usages.get(&trigger.plugin)) else { return };
        let mut arguments = BTreeMap::new();
        for (argument, value) in &trigger.args {
            let value = match value {
                ArgumentValue::Text(text) => Secret::verbatim(text),
                ArgumentValue::Env(variable) => {
                    let Some(secret) = secrets.get(variable) else {
                        let (name, argument) = (key.to_owned(), argument.clone());
                        let variable = variable.clone();
                        self.unset.push(TriggerError::UnsetVariable { name, argument, variable });
                        continue;
                    };
                    secret
                }
            };
            arguments.insert(argument.clone(), value);
        }
        let mut definition =
            Definition::new(&id.database, &id.name, &usage.path(), trigger.spec.clone());
        definition.arguments = Some(arguments);
        definition.disabled = trigger.disabled;
        definition.asynchronous = trigger.asynchronous;
        definition.error_behavior = Some(trigger.error_behavior);
        definition.nodes.clone_from(&trigger.nodes);
        self.triggers.push(definition);
        self.declared.insert(id, trigger.clone());
    }
}
