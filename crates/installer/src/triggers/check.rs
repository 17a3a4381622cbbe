//! What is wrong with the declared triggers, as far as can be told without a server.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use plugindex_base::Diagnostic;
use plugindex_database::{TriggerId, TriggerSpec};
use plugindex_index_format::{PluginName, Timestamp, Trigger};
use plugindex_internal::text::{closest, did_you_mean, list, shell_word};
use plugindex_manifest::Argument;

use crate::arguments::is_likely_secret;
use crate::directory::{Usage, Usages};
use crate::project::Lockfile;
use crate::{ArgumentValue, TriggerConfig, TriggerError, Variable};

/// The triggers of `plugins.toml`, with what they are held against.
pub(crate) struct Declared<'a> {
    triggers: &'a BTreeMap<String, TriggerConfig>,
    lockfile: &'a Lockfile,
    usages: &'a Usages,
    now: SystemTime,
    /// The keys that have each request path and each name, so that no trigger is compared with every other.
    by_path: BTreeMap<&'a str, Vec<&'a String>>,
    by_id: BTreeMap<TriggerId, Vec<&'a String>>,
    /// Each plugin that has an enabled trigger, with the request paths of those.
    started: BTreeMap<&'a PluginName, BTreeSet<&'a str>>,
}

impl<'a> Declared<'a> {
    pub(crate) fn new(
        triggers: &'a BTreeMap<String, TriggerConfig>,
        lockfile: &'a Lockfile,
        usages: &'a Usages,
        now: Timestamp,
    ) -> Self {
        let (by_path, by_id, started) = Default::default();
        let mut declared =
            Self { triggers, lockfile, usages, now: now.into(), by_path, by_id, started };
        for (key, trigger) in triggers {
            declared.by_id.entry(trigger.id(key)).or_default().push(key);
            if let Some(path) = trigger.spec.request_path() {
                declared.by_path.entry(path).or_default().push(key);
            }
            if !trigger.disabled {
                declared
                    .started
                    .entry(&trigger.plugin)
                    .or_default()
                    .extend(trigger.spec.request_path());
            }
        }
        declared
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
        let on_path = trigger.spec.request_path().and_then(|path| self.by_path.get(path));
        let on_path = BTreeSet::from_iter(on_path.into_iter().flatten());
        let others =
            BTreeSet::from_iter(self.by_id.get(&id).into_iter().flatten().chain(on_path.clone()));
        for other in others.into_iter().filter(|other| **other != key) {
            let what = if on_path.contains(other) {
                trigger.spec.to_string()
            } else {
                format!("the name {id}")
            };
            problems.push(TriggerError::Clash {
                name: name.clone(),
                other: other.to_string(),
                what,
            });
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
        if let Some(warning) = trigger.spec.warning(self.now) {
            let message = format!("{key}: {}", warning.message);
            warnings.push(warning.with_message(message));
        } else if let Some(path) = trigger.spec.request_path().filter(is_odd) {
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
        let given = trigger.args.values().filter_map(ArgumentValue::text);
        let mut paths = given.chain(usual.and_then(TriggerSpec::request_path));
        if let Some(served) = self.started.get(&needed.name)
            && (usual.is_none() || paths.any(|path| served.contains(path)))
        {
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

/// A warning for each value that is several arguments, as the database's own client would take it.
pub(crate) fn on_joined_arguments(key: &str, trigger: &TriggerConfig) -> Vec<Diagnostic> {
    let is_name = |name: &&str| {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
    };
    let mut warnings = Vec::new();
    // Whatever follows a comma in a secret is a part of that.
    for (name, value) in trigger.args.iter().filter(|(name, _)| !is_likely_secret(name, "")) {
        let later = value.text().unwrap_or_default().split(',').skip(1);
        let names =
            list(later.filter_map(|part| Some(part.split_once('=')?.0.trim())).filter(is_name));
        if !names.is_empty() {
            let message =
                format!("{key} has one argument {name}, whose value goes on after its commas");
            let hint =
                format!("if {names} should be arguments of their own, give each its own --arg");
            warnings.push(
                Diagnostic::new("trigger::joined_arguments", message)
                    .with_hint(hint)
                    .with_field(key),
            );
        }
    }
    warnings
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
