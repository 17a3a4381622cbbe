//! What the project wants a server to have: its triggers, files and Python packages.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::{Definition, TriggerId};
use plugindex_index_format::{PluginName, Trigger};
use plugindex_transport::Secret;

use super::checkout::Checkout;
use super::local_files::LocalFiles;
use super::secrets::Secrets;
use crate::directory::{Outlook, Usage, Usages, with_imports};
use crate::project::{Config, Demands, Lockfile, Owner, PackageLock, ProjectName};
use crate::triggers::{Declared, config_file_warnings};
use crate::{ArgumentValue, Context, Error, PythonError, TriggerConfig, TriggerError};

/// The project as it will be after the sync, with any problems that were found in it.
#[derive(Debug)]
pub(super) struct Goal {
    pub(super) config: Config,
    /// The target in `plugins.toml` whose settings apply.
    pub(super) target: Option<String>,
    /// Whether that target is protected, by this `plugins.toml`.
    pub(super) is_protected: bool,
    /// The project and target that the server records this deploy under. A project without a name gets a derived one.
    pub(super) deployer: Owner,
    /// The project's state in git. The caller sets it, once `files` is complete.
    pub(super) checkout: Checkout,
    pub(super) lockfile: Lockfile,
    /// Every plugin that will be installed.
    pub(super) usages: Usages,
    /// The names of the plugins that are installed now or will be, as their folders spell them.
    pub(super) installed: BTreeSet<String>,
    /// The paths that triggers can run now, and no longer can after the sync.
    pub(super) vanishing: Vec<String>,
    /// The wanted triggers, dependencies first. An argument whose variable is not set is left out.
    pub(super) triggers: Vec<Definition>,
    /// The same triggers, as `plugins.toml` declares them.
    pub(super) declared: BTreeMap<TriggerId, TriggerConfig>,
    pub(super) files: LocalFiles,
    /// The plugins' Python requirements, and the project's constraints.
    pub(super) demands: Demands,
    /// `requirements.lock`, if there is one and it is up to date.
    pub(super) lock: Option<PackageLock>,
    /// Why `requirements.lock` is out of date, if it is.
    pub(super) lock_outdated_reason: Option<String>,
    /// The mistakes in the declared triggers.
    pub(super) problems: Vec<TriggerError>,
    /// An error for each argument whose variable is not set. These stop a deploy, but not `status`.
    pub(super) unset_variables: Vec<TriggerError>,
    /// What is allowed, and probably not meant.
    pub(super) warnings: Vec<Diagnostic>,
    /// What `validate` warns of in each path plugin that is in use.
    pub(super) source_warnings: BTreeMap<PluginName, Vec<Diagnostic>>,
}

impl Goal {
    /// Builds the goal from the project as a sync would leave it. Mistakes in triggers are collected, not returned.
    pub(super) fn of(
        outlook: &Outlook,
        context: &Context,
        secrets: &Secrets,
    ) -> Result<Self, Error> {
        let (config, lockfile) = (outlook.config(), outlook.lockfile());
        let demands = Demands::new(lockfile, config)?;
        let lock = PackageLock::load(&context.project_dir, context.limits())?;
        let lock_outdated_reason = lock.as_ref().and_then(|lock| lock.why_outdated(&demands));
        let coming = outlook.usages.values().map(|usage| usage.name.to_string());
        let snapshot = &outlook.sync.draft.snapshot;
        let present = snapshot
            .receipts
            .values()
            .filter(|receipt| !snapshot.others_plugins.contains(&receipt.name));
        let project =
            config.project.clone().unwrap_or_else(|| ProjectName::derived(&context.project_dir));
        let target = context.target.as_ref().and_then(|name| config.targets.get(name));
        let mut goal = Self {
            config: config.clone(),
            target: context.target.clone(),
            is_protected: target.is_some_and(|target| target.protected),
            deployer: Owner { project, target: context.target.clone() },
            checkout: Checkout::default(),
            lockfile: lockfile.clone(),
            usages: outlook.usages.clone(),
            installed: coming.chain(present.map(|receipt| receipt.name.to_string())).collect(),
            vanishing: outlook.vanishing_paths(),
            triggers: Vec::new(),
            declared: BTreeMap::new(),
            files: LocalFiles::of(outlook, context)?,
            demands,
            lock: if lock_outdated_reason.is_none() { lock } else { None },
            lock_outdated_reason,
            problems: Vec::new(),
            unset_variables: Vec::new(),
            warnings: Vec::new(),
            source_warnings: BTreeMap::new(),
        };
        for (name, source) in &outlook.sync.draft.choice.sources {
            if goal.files.of_plugin.contains_key(name) {
                goal.source_warnings.insert(name.clone(), source.warnings_among(&goal.installed));
            }
        }
        let declared = Declared::new(&config.triggers, lockfile, &outlook.usages, context.now);
        for (key, trigger) in &config.triggers {
            for problem in declared.problems_of(key, trigger) {
                // Both triggers in a clash report it, and once is enough.
                if !matches!(&problem, TriggerError::Clash { name, other, .. } if name > other) {
                    goal.problems.push(problem);
                }
            }
        }
        for (key, trigger) in declared.in_order() {
            goal.warnings.extend(declared.warnings_of(key, trigger));
            goal.warnings.extend(config_file_warnings(outlook, key, trigger));
            goal.add_trigger(key, trigger, secrets);
        }
        Ok(goal)
    }

    /// Fails on a mistake in a trigger, an unset variable, conflicting requirements or an outdated `requirements.lock`.
    ///
    /// The caller's `more_problems` are reported together with the triggers' own.
    pub(super) fn require_deployable(&self, more_problems: Vec<TriggerError>) -> Result<(), Error> {
        TriggerError::fail_if_any(
            [self.problems.clone(), self.unset_variables.clone(), more_problems].concat(),
        )?;
        self.demands.merged()?;
        match self.outdated_lock() {
            Some(error) => Err(error.into()),
            None => Ok(()),
        }
    }

    /// The project and target that own the deployed triggers, or `None` if the project has no name.
    pub(super) fn owner(&self) -> Option<Owner> {
        Some(Owner { project: self.config.project.clone()?, target: self.target.clone() })
    }

    /// Returns the error for an outdated `requirements.lock`, or `None` if it is up to date or absent.
    pub(super) fn outdated_lock(&self) -> Option<PythonError> {
        self.lock_outdated_reason.clone().map(|reason| PythonError::LockOutdated { reason })
    }

    /// The plugins that declared triggers run or import, each once. Disabled triggers count too.
    pub(super) fn used_plugins(&self) -> impl Iterator<Item = &Usage> {
        self.files.of_plugin.keys().filter_map(|name| self.usages.get(name))
    }

    /// Returns a plugin's own name, and those of all that it imports, directly or through other plugins.
    pub(super) fn with_imports<'a>(&'a self, plugin: &'a PluginName) -> BTreeSet<&'a str> {
        with_imports(plugin, &self.usages)
    }

    /// Each plugin that an enabled trigger runs, with the functions that are called.
    pub(super) fn running_plugins(&self) -> BTreeMap<&PluginName, BTreeSet<Trigger>> {
        let mut running = BTreeMap::<_, BTreeSet<_>>::new();
        for trigger in self.declared.values().filter(|trigger| !trigger.disabled) {
            if let Some(usage) = self.usages.get(&trigger.plugin) {
                let functions = running.entry(&usage.name).or_default();
                if let Some(kind) = trigger.spec.kind() {
                    functions.insert(kind);
                }
            }
        }
        running
    }

    /// The files in the plugin directory that a trigger's arguments name.
    pub(super) fn files_named_by(&self, id: &TriggerId) -> impl Iterator<Item = &String> {
        let possible = self.declared.get(id).into_iter().flat_map(TriggerConfig::possible_files);
        possible.filter_map(|(path, _)| Some(self.files.named.get_key_value(path.as_str())?.0))
    }

    /// The names of a trigger's arguments that come from variables.
    pub(super) fn secret_arguments(&self, id: &TriggerId) -> BTreeSet<String> {
        let Some(trigger) = self.declared.get(id) else { return BTreeSet::new() };
        let secret =
            trigger.args.iter().filter(|(_, value)| matches!(value, ArgumentValue::Env(_)));
        secret.map(|(name, _)| name.clone()).collect()
    }

    /// Adds a declared trigger to `triggers` and `declared`, with its variables read. It skips one with no plugin.
    fn add_trigger(&mut self, key: &str, trigger: &TriggerConfig, secrets: &Secrets) {
        let Some(usage) = self.usages.get(&trigger.plugin) else { return };
        let id = trigger.id(key);
        let mut arguments = BTreeMap::new();
        for (argument, value) in &trigger.args {
            let value = match value {
                ArgumentValue::Text(text) => Secret::verbatim(text),
                ArgumentValue::Env(variable) => {
                    let Some(secret) = secrets.get(variable) else {
                        self.unset_variables.push(TriggerError::UnsetVariable {
                            name: key.to_owned(),
                            argument: argument.clone(),
                            variable: variable.clone(),
                        });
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
