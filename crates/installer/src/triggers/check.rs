//! What is wrong with the declared triggers, as far as can be told without a server.

use std::collections::BTreeMap;

use plugindex_artifact::FilePath;
use plugindex_base::Diagnostic;
use plugindex_index_format::{PluginName, Trigger};
use plugindex_internal::text::{closest, did_you_mean, list, shell_word};
use plugindex_manifest::Argument;

use crate::arguments::is_likely_secret;
use crate::directory::{Outlook, Usage, Usages};
use crate::project::Lockfile;
use crate::{ArgumentValue, TriggerConfig, TriggerError, Variable};

/// The triggers of `plugins.toml`, with what they are held against.
pub(crate) struct Declared<'a> {
    pub(crate) triggers: &'a BTreeMap<String, TriggerConfig>,
    pub(crate) lockfile: &'a Lockfile,
    pub(crate) usages: &'a Usages,
}

impl<'a> Declared<'a> {
    pub(crate) fn of(outlook: &'a Outlook) -> Self {
        let (triggers, usages) = (&outlook.config().triggers, &outlook.usages);
        Self { triggers, lockfile: outlook.lockfile(), usages }
    }

    /// What keeps the trigger under this key from being deployed.
    pub(crate) fn problems_of(&self, key: &str, trigger: &TriggerConfig) -> Vec<TriggerError> {
        let (name, plugin, id) = (key.to_owned(), trigger.plugin.clone(), trigger.id(key));
        let mut problems = Vec::new();
        let texts =
            [key, &id.name, &id.database].into_iter().chain(trigger.args.keys().map(|it| &**it));
        if texts.into_iter().any(|text| text.trim().is_empty()) {
            problems.push(TriggerError::Blank { name: name.clone() });
        }
        for (other_key, other) in self.triggers.iter().filter(|(other, _)| *other != key) {
            let shares_path = trigger.spec.shares_path_with(&other.spec);
            if shares_path || other.id(other_key) == id {
                let what =
                    if shares_path { trigger.spec.to_string() } else { format!("the name {id}") };
                problems.push(TriggerError::Clash {
                    name: name.clone(),
                    other: other_key.clone(),
                    what,
                });
            }
        }
        if !self.lockfile.0.contains_key(&plugin) {
            let likely = closest(plugin.as_str(), self.lockfile.0.keys().map(PluginName::as_str));
            problems.push(TriggerError::NoSuchPlugin {
                name,
                plugin,
                likely: likely.map(str::to_owned),
            });
            return problems;
        }
        let Some(usage) = self.usages.get(&plugin) else { return problems };
        let Some(kind) = trigger.spec.kind().filter(|kind| usage.kinds.contains(kind)) else {
            let examples = usage.kinds.iter().map(|&kind| usage.example_spec(kind)).collect();
            problems.push(TriggerError::WrongKind {
                name,
                plugin,
                spec: trigger.spec.to_string(),
                examples,
            });
            return problems;
        };
        let missing =
            usage.declaration.required(kind).filter(|it| !trigger.args.contains_key(&it.name));
        let missing: Vec<_> = missing.cloned().collect();
        if !missing.is_empty() && !trigger.args.keys().any(|it| Argument::names_config_file(it)) {
            let undeclared =
                undeclared(trigger, usage, kind).map(|(typed, _)| typed.clone()).collect();
            problems.push(TriggerError::MissingArguments { name, missing, undeclared });
        }
        problems
    }

    /// What is allowed, and probably not meant.
    pub(crate) fn warnings_of(&self, key: &str, trigger: &TriggerConfig) -> Vec<Diagnostic> {
        let mut warnings = Vec::new();
        let known = self.usages.get(&trigger.plugin).zip(trigger.spec.kind());
        for (typed, likely) in
            known.into_iter().flat_map(|(usage, kind)| undeclared(trigger, usage, kind))
        {
            let message = format!(
                "{key} has the argument {typed}, which {} does not declare",
                trigger.plugin
            );
            let hint = did_you_mean(
                likely,
                &format!("`plugindex info {}` lists those that it does", trigger.plugin),
            );
            warnings.push(Diagnostic::new("trigger::undeclared_argument", message).with_hint(hint));
        }
        let is_odd = |path: &&str| {
            path.starts_with('/')
                || path.contains(|c: char| !c.is_ascii_graphic() || "?#".contains(c))
        };
        if let Some(path) = trigger.spec.request_path().filter(is_odd) {
            let message =
                format!("no ordinary request for /api/v3/engine/{path} would reach {key}");
            let hint = "keep to ASCII without spaces, `?` and `#`, and start without a slash";
            warnings.push(Diagnostic::new("trigger::unreachable_path", message).with_hint(hint));
        }
        if !trigger.disabled {
            let needs =
                self.lockfile.0.get(&trigger.plugin).into_iter().flat_map(|it| &it.dependencies);
            let usages = needs.filter_map(|need| self.usages.get(&need.name));
            warnings.extend(usages.filter_map(|needed| self.on_dependency(key, trigger, needed)));
        }
        warnings.into_iter().map(|warning| warning.with_field(key)).collect()
    }

    /// The keys, with each plugin's after those of the plugins that it needs.
    pub(crate) fn in_order(&self) -> Vec<(&String, &TriggerConfig)> {
        let mut ordered = Vec::from_iter(self.triggers);
        // A plugin needs all that its dependencies do, and more.
        ordered.sort_by_cached_key(|(_, it)| self.lockfile.with_dependencies([&it.plugin]).len());
        ordered
    }

    /// A plugin calls the one that it needs at the path in that one's README, unless an argument gives another.
    fn on_dependency(
        &self,
        key: &str,
        trigger: &TriggerConfig,
        needed: &Usage,
    ) -> Option<Diagnostic> {
        let usual = needed.shown_spec(Trigger::Request);
        let is_given = |path: &str| {
            trigger.args.values().any(|it| matches!(it, ArgumentValue::Text(text) if text == path))
        };
        let serves = |it: &TriggerConfig| {
            usual.is_none_or(|spec| it.spec == *spec)
                || it.spec.request_path().is_some_and(is_given)
        };
        if self.triggers.values().any(|it| it.plugin == needed.name && !it.disabled && serves(it)) {
            return None;
        }
        let at = usual.map(|spec| format!(" at {spec}")).unwrap_or_default();
        let message = format!(
            "{key} needs {}, which has no enabled trigger{at} in plugins.toml",
            needed.name
        );
        let spec =
            usual.map(|spec| format!(" --spec {}", shell_word(spec.as_str()))).unwrap_or_default();
        let database = shell_word(&trigger.database);
        let hint = format!("plugindex trigger add {} --database {database}{spec}", needed.name);
        Some(Diagnostic::new("trigger::dependency_not_started", message).with_hint(hint))
    }
}

/// The warning for a config file that stands in for arguments, and is neither here nor about to be.
pub(crate) fn on_config_file(
    outlook: &Outlook,
    key: &str,
    trigger: &TriggerConfig,
) -> Option<Diagnostic> {
    let (config, plugin_dir) = (outlook.config(), &outlook.sync.draft.snapshot.plugin_dir);
    let is_here = |path: &FilePath| {
        let is_in_plugin =
            outlook.usages.keys().any(|name| path.as_str().starts_with(&format!("{name}/")));
        path.under(&config.project_dir).exists()
            || (is_in_plugin && path.under(plugin_dir).exists())
    };
    let path = trigger.config_file().filter(|path| !is_here(path))?;
    let mut steps = outlook.sync.steps.iter();
    let is_coming = steps.any(|step| path.as_str().starts_with(&format!("{}/", step.name)));
    let place = if config.is_apart { "project" } else { "plugin directory" };
    let message = format!("{key} names {path}, which is not in the {place}");
    let hint = "the path starts there, and not in the plugin's own folder";
    (!is_coming).then(|| {
        Diagnostic::new("trigger::config_missing", message).with_hint(hint).with_field(key)
    })
}

/// A warning for each argument that is written out, and had better not be.
pub(crate) fn on_secrets(key: &str, trigger: &TriggerConfig) -> impl Iterator<Item = Diagnostic> {
    let exposed = trigger.args.iter().filter(
        |(name, value)| matches!(value, ArgumentValue::Text(text) if is_likely_secret(name, text)),
    );
    let names: Vec<_> = exposed.map(|(name, _)| name).collect();
    let warning = names.first().map(|first| {
        let message = format!("plugins.toml now holds what may be a secret: {}", list(&names));
        let hint =
            format!("to keep it out, use --arg-env {first}={}", Variable::made_of(&[key, first]));
        Diagnostic::new("trigger::secret_in_file", message).with_hint(hint).with_field(key)
    });
    warning.into_iter()
}

/// The arguments that the plugin's list for this kind lacks, each with the one that it may misspell.
///
/// A request trigger's list may describe the request, so only a near miss counts there.
fn undeclared<'a>(
    trigger: &'a TriggerConfig,
    usage: &'a Usage,
    kind: Trigger,
) -> impl Iterator<Item = (&'a String, Option<&'a str>)> {
    let declared = usage.declaration.arguments(kind);
    let names = move || declared.into_iter().flatten().map(|argument| argument.name.as_str());
    let unknown = trigger
        .args
        .keys()
        .filter(move |typed| declared.is_some() && names().all(|it| it != *typed));
    let guesses = unknown.map(move |typed| (typed, closest(typed, names())));
    guesses.filter(move |(_, likely)| kind != Trigger::Request || likely.is_some())
}
