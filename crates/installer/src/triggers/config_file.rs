//! Warnings about the config file that stands in for a trigger's arguments. The plugin reads it, and fails late.

use std::path::{Path, PathBuf};

use plugindex_artifact::FilePath;
use plugindex_base::{Diagnostic, Location};
use plugindex_internal::text::list;
use plugindex_manifest::Argument;

use crate::directory::Outlook;
use crate::{ArgumentValue, TriggerConfig};

/// A config file is small. Any larger one is left unread.
const LARGEST: u64 = 1 << 20;

pub(crate) fn on_config_file(
    outlook: &Outlook,
    key: &str,
    trigger: &TriggerConfig,
) -> Vec<Diagnostic> {
    let named = trigger.args.iter().find(|(name, _)| Argument::names_config_file(name));
    let Some((argument, ArgumentValue::Text(path))) = named else { return Vec::new() };
    let mut warnings = Vec::new();
    match find(outlook, path) {
        Ok(file) => warnings.extend(file.and_then(|file| on_content(key, path, &file))),
        Err((problem, hint)) => {
            let message = if path.trim().is_empty() {
                format!("{key} has an empty {argument}")
            } else {
                format!("{key} names {path}, which {problem}")
            };
            warnings.push(Diagnostic::new("trigger::config_missing", message).with_hint(hint));
        }
    }
    let secrets = trigger.args.iter().filter(|(_, value)| matches!(value, ArgumentValue::Env(_)));
    let secrets = list(secrets.map(|(name, _)| name));
    if !secrets.is_empty() && !path.trim().is_empty() {
        let message = format!(
            "{key} has a config file, which most plugins take in place of all arguments, {secrets} too"
        );
        let hint =
            "give every setting as an argument, or check in the plugin's README that it reads both";
        warnings.push(Diagnostic::new("trigger::secret_overridden", message).with_hint(hint));
    }
    warnings.into_iter().map(|warning| warning.with_field(key)).collect()
}

/// The file, or nothing if it is about to be installed or cannot be judged. Otherwise what is wrong, and the cure.
fn find(outlook: &Outlook, path: &str) -> Result<Option<PathBuf>, (String, &'static str)> {
    let (config, plugin_dir) = (outlook.config(), &outlook.sync.draft.snapshot.plugin_dir);
    if path.trim().is_empty() {
        return Err((String::new(), "give the file's path, or leave the argument out"));
    }
    if Path::new(path).has_root() {
        let hint = "the server must have it under that very path";
        let missing = || ("is not on this machine".to_owned(), hint);
        return Path::new(path).is_file().then(|| Some(path.into())).ok_or_else(missing);
    }
    if path.contains('\\') {
        return Err(("has a backslash".to_owned(), "write `/`, which every system takes"));
    }
    let Ok(path) = path.trim_start_matches("./").parse::<FilePath>() else { return Ok(None) };
    let is_in = |plugin: &str| path.as_str().split_once('/').is_some_and(|(top, _)| top == plugin);
    let is_in_plugin = outlook.usages.keys().any(|name| is_in(name.as_str()));
    let places = [&config.project_dir].into_iter().chain(is_in_plugin.then_some(plugin_dir));
    let found = places.map(|folder| path.under(folder)).find(|file| file.is_file());
    if found.is_some() || outlook.sync.steps.iter().any(|step| is_in(step.name.as_str())) {
        return Ok(found);
    }
    let place = if config.is_apart { "project" } else { "plugin directory" };
    Err((
        format!("is not in the {place}"),
        "the path starts there, and not in the plugin's own folder",
    ))
}

/// The warning for a TOML or JSON file that Python would not read. It quotes none of it, as that may be a secret.
fn on_content(key: &str, path: &str, file: &Path) -> Option<Diagnostic> {
    let kind = file.extension()?.to_str().filter(|kind| ["toml", "json"].contains(kind))?;
    file.metadata().ok().filter(|it| it.is_file() && it.len() <= LARGEST)?;
    let bytes = std::fs::read(file).ok()?;
    let save = "save it as UTF-8 without a byte-order mark";
    let (problem, hint) = match std::str::from_utf8(&bytes) {
        Err(_) => ("is not UTF-8".to_owned(), save),
        Ok(text) if text.starts_with('\u{feff}') => {
            ("starts with a byte-order mark".to_owned(), save)
        }
        Ok(text) => {
            let line = if kind == "json" {
                serde_json::from_str::<serde::de::IgnoredAny>(text).err()?.line()
            } else {
                let span = toml::de::DeTable::parse(text).err()?.span().unwrap_or_default();
                Location::new(text, span).line
            };
            (format!("has a syntax error in line {line}"), "mend it, or every run will fail")
        }
    };
    let message = format!("{key} names {path}, which {problem}");
    Some(Diagnostic::new("trigger::config_invalid", message).with_hint(hint))
}
