//! Finds problems in the declared triggers, as far as that is possible without a server.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use plugindex_base::Diagnostic;
use plugindex_database::{TriggerId, TriggerSpec};
use plugindex_index_format::{PluginName, Timestamp, Trigger};
use plugindex_internal::text::{closest, did_you_mean, shell_word};
use plugindex_manifest::Argument;

use super::values::doubtful_value_warnings;
use crate::directory::{Usage, Usages};
use crate::project::Lockfile;
use crate::{ArgumentValue, TriggerCommand, TriggerConfig, TriggerError};

/// The triggers of `plugins.toml`, with the plugins that they are checked against.
pub(crate) struct Declared<'a> {
    triggers: &'a BTreeMap<String, TriggerConfig>,
    lockfile: &'a Lockfile,
    usages: &'a Usages,
    now: SystemTime,
    /// The keys of the triggers on each request path. This and `by_id` save comparing every pair of triggers.
    by_path: BTreeMap<&'a str, Vec<&'a String>>,
    /// The keys of the triggers with each database and name.
    by_id: BTreeMap<TriggerId, Vec<&'a String>>,
    /// Each plugin that has an enabled trigger, with the request paths of its enabled triggers.
    enabled_paths: BTreeMap<&'a PluginName, BTreeSet<&'a str>>,
}

impl<'a> Declared<'a> {
    pub(crate) fn new(
        triggers: &'a BTreeMap<String, TriggerConfig>,
        lockfile: &'a Lockfile,
        usages: &'a Usages,
        now: Timestamp,
    ) -> Self {
        let (by_path, by_id, enabled_paths) = Default::default();
        let mut declared =
            Self { triggers, lockfile, usages, now: now.into(), by_path, by_id, enabled_paths };
        for (key, trigger) in triggers {
            declared.by_id.entry(trigger.id(key)).or_default().push(key);
            if let Some(path) = trigger.spec.request_path() {
                declared.by_path.entry(path).or_default().push(key);
            }
            if !trigger.disabled {
                declared
                    .enabled_paths
                    .entry(&trigger.plugin)
                    .or_default()
                    .extend(trigger.spec.request_path());
            }
        }
        declared
    }

    /// Returns the problems that keep the trigger under this key from being deployed.
    pub(crate) fn problems_of(&self, key: &str, trigger: &TriggerConfig) -> Vec<TriggerError> {
        let id = trigger.id(key);
        let mut problems = Vec::new();
        let mut names = [key, &id.name, &id.database]
            .into_iter()
            .chain(trigger.args.keys().map(String::as_str));
        if names.any(|name| name.trim().is_empty()) {
            problems.push(TriggerError::Blank { name: key.to_owned() });
        }
        problems.extend(self.clashes(key, trigger));
        if let Some(problem) = self.plugin_problem(key, trigger) {
            problems.push(problem);
        }
        problems
    }

    /// Returns an error for each other trigger with the same request path, or the same name in the same database.
    fn clashes(&self, key: &str, trigger: &TriggerConfig) -> Vec<TriggerError> {
        let id = trigger.id(key);
        // The key of each such trigger, with what it has in common with this one.
        let mut shared = BTreeMap::new();
        if let Some(others) = self.by_id.get(&id) {
            shared.extend(others.iter().map(|other| (other.as_str(), format!("the name {id}"))));
        }
        if let Some(others) = trigger.spec.request_path().and_then(|path| self.by_path.get(path)) {
            shared.extend(others.iter().map(|other| (other.as_str(), trigger.spec.to_string())));
        }
        shared.remove(key);
        let clash = |(other, what): (&str, String)| TriggerError::Clash {
            name: key.to_owned(),
            other: other.to_owned(),
            what,
        };
        shared.into_iter().map(clash).collect()
    }

    /// Returns an error if the plugin is not locked, has no trigger of this kind, or needs a missing argument.
    fn plugin_problem(&self, key: &str, trigger: &TriggerConfig) -> Option<TriggerError> {
        let name = key.to_owned();
        let plugin = trigger.plugin.clone();
        if !self.lockfile.0.contains_key(&plugin) {
            let likely = closest(plugin.as_str(), self.lockfile.0.keys().map(PluginName::as_str));
            let likely = likely.map(str::to_owned);
            return Some(TriggerError::NoSuchPlugin { name, plugin, likely });
        }
        let usage = self.usages.get(&plugin)?;
        let Some(kind) = trigger.spec.kind().filter(|kind| usage.kinds.contains(kind)) else {
            let spec = trigger.spec.to_string();
            let examples = usage.kinds.iter().map(|&kind| usage.example_spec(kind)).collect();
            return Some(TriggerError::WrongKind { name, plugin, spec, examples });
        };
        let required = usage.declaration.required(kind);
        let missing: Vec<_> = required
            .filter(|argument| !trigger.args.contains_key(&argument.name))
            .cloned()
            .collect();
        let has_config_file = trigger.args.keys().any(|name| Argument::names_config_file(name));
        if missing.is_empty() || has_config_file {
            return None;
        }
        let undeclared =
            undeclared_arguments(trigger, usage, kind).map(|(typed, _)| typed.clone()).collect();
        let example = TriggerCommand::new(usage, kind).declare;
        Some(TriggerError::MissingArguments { name, missing, undeclared, example })
    }

    /// Returns warnings for what is allowed in the trigger under this key, but is probably a mistake.
    pub(crate) fn warnings_of(&self, key: &str, trigger: &TriggerConfig) -> Vec<Diagnostic> {
        let mut warnings = self.undeclared_argument_warnings(key, trigger);
        warnings.extend(doubtful_value_warnings(key, trigger, self.usages.get(&trigger.plugin)));
        if let Some(warning) = self.spec_warning(key, &trigger.spec) {
            warnings.push(warning);
        }
        if !trigger.disabled
            && let Some(plugin) = self.lockfile.0.get(&trigger.plugin)
        {
            for dependency in &plugin.dependencies {
                if let Some(needed) = self.usages.get(&dependency.name)
                    && let Some(warning) = self.dependency_warning(key, trigger, needed)
                {
                    warnings.push(warning);
                }
            }
        }
        warnings.into_iter().map(|warning| warning.with_field(key)).collect()
    }

    fn undeclared_argument_warnings(&self, key: &str, trigger: &TriggerConfig) -> Vec<Diagnostic> {
        let plugin = &trigger.plugin;
        let (Some(usage), Some(kind)) = (self.usages.get(plugin), trigger.spec.kind()) else {
            return Vec::new();
        };
        let mut warnings = Vec::new();
        for (typed, likely) in undeclared_arguments(trigger, usage, kind) {
            let message =
                format!("{key} has the argument {typed}, which {plugin} does not declare");
            let hint = did_you_mean(likely, "its docstring lists the arguments that it takes");
            warnings.push(Diagnostic::new("trigger::undeclared_argument", message).with_hint(hint));
        }
        warnings
    }

    /// Returns the spec's own warning, or else a warning for a request path that clients could not reach.
    fn spec_warning(&self, key: &str, spec: &TriggerSpec) -> Option<Diagnostic> {
        if let Some(warning) = spec.warning(self.now) {
            let message = format!("{key}: {}", warning.message);
            return Some(warning.with_message(message));
        }
        let path = spec.request_path()?;
        let is_unreachable = path.starts_with('/')
            || path.contains(|c: char| !c.is_ascii_graphic() || "?#".contains(c));
        if !is_unreachable {
            return None;
        }
        let message = format!("no ordinary request for /api/v3/engine/{path} would reach {key}");
        let hint = "keep to ASCII without spaces, `?` and `#`, and start without a slash";
        Some(Diagnostic::new("trigger::unreachable_path", message).with_hint(hint))
    }

    /// Returns the triggers with their keys, ordered so that a plugin's come after those of its dependencies.
    pub(crate) fn in_order(&self) -> Vec<(&String, &TriggerConfig)> {
        let mut ordered = Vec::from_iter(self.triggers);
        // A plugin has more dependencies, counting indirect ones, than any plugin that it depends on.
        ordered.sort_by_cached_key(|(_, trigger)| {
            self.lockfile.with_dependencies([&trigger.plugin]).len()
        });
        ordered
    }

    /// Returns a warning if `needed`, a dependency of this trigger's plugin, has no enabled trigger to call.
    ///
    /// A plugin calls its dependency at the request path in the dependency's README, unless an argument gives another.
    fn dependency_warning(
        &self,
        key: &str,
        trigger: &TriggerConfig,
        needed: &Usage,
    ) -> Option<Diagnostic> {
        let readme_spec = needed.readme_spec(Trigger::Request);
        let given = trigger.args.values().filter_map(ArgumentValue::text);
        let mut paths = given.chain(readme_spec.and_then(TriggerSpec::request_path));
        if let Some(served) = self.enabled_paths.get(&needed.name)
            && (readme_spec.is_none() || paths.any(|path| served.contains(path)))
        {
            return None;
        }
        let at = readme_spec.map(|spec| format!(" at {spec}")).unwrap_or_default();
        let message = format!(
            "{key} needs {}, which has no enabled trigger{at} in plugins.toml",
            needed.name
        );
        let spec = readme_spec
            .map(|spec| format!(" --spec {}", shell_word(spec.as_str())))
            .unwrap_or_default();
        let database = shell_word(&trigger.database);
        let hint = format!("plugindex trigger add {} --database {database}{spec}", needed.name);
        Some(Diagnostic::new("trigger::dependency_not_started", message).with_hint(hint))
    }
}

/// Returns the trigger's arguments that the plugin does not declare, each with a similar declared name, if any.
///
/// A request trigger's declaration may describe the request and not the arguments, so only likely typos count there.
fn undeclared_arguments<'a>(
    trigger: &'a TriggerConfig,
    usage: &'a Usage,
    kind: Trigger,
) -> impl Iterator<Item = (&'a String, Option<&'a str>)> {
    let declared = usage.declaration.arguments(kind);
    let names = move || declared.into_iter().flatten().map(|argument| argument.name.as_str());
    let unknown = trigger
        .args
        .keys()
        .filter(move |typed| declared.is_some() && names().all(|name| name != *typed));
    let guesses = unknown.map(move |typed| (typed, closest(typed, names())));
    guesses.filter(move |(_, likely)| kind != Trigger::Request || likely.is_some())
}
