//! Checks the config file that a trigger names in place of arguments. The plugin would only fail on it at run time.

use std::path::{Path, PathBuf};

use plugindex_artifact::FilePath;
use plugindex_base::Diagnostic;
use plugindex_internal::text::list;
use plugindex_manifest::Argument;

use super::Syntax;
use crate::directory::Outlook;
use crate::{ArgumentValue, TriggerConfig};

/// Returns warnings if the trigger's config file is missing or invalid, or may override its secret arguments.
pub(crate) fn config_file_warnings(
    outlook: &Outlook,
    key: &str,
    trigger: &TriggerConfig,
) -> Vec<Diagnostic> {
    let mut warnings = misplaced_file_warnings(outlook, key, trigger);
    let named = trigger.args.iter().find(|(name, _)| Argument::names_config_file(name));
    let Some((argument, ArgumentValue::Text(path))) = named else { return warnings };
    if path.trim().is_empty() {
        let warning =
            Diagnostic::new("trigger::config_missing", format!("{key} has an empty {argument}"));
        let hint = "give the file's path, or leave the argument out";
        return vec![warning.with_hint(hint).with_field(key)];
    }
    match find(outlook, path) {
        Lookup::Found(file) => {
            if let Some(Syntax::Invalid { problem, hint }) = Syntax::of_file(&file) {
                let message = format!("{key} names {path}, which {problem}");
                warnings.push(Diagnostic::new("trigger::config_invalid", message).with_hint(hint));
            }
        }
        Lookup::Unknown => {}
        Lookup::Missing { problem, hint } => {
            let message = format!("{key} names {path}, which {problem}");
            warnings.push(Diagnostic::new("trigger::config_missing", message).with_hint(hint));
        }
    }
    let secrets = trigger.args.iter().filter(|(_, value)| matches!(value, ArgumentValue::Env(_)));
    let secrets = list(secrets.map(|(name, _)| name));
    if !secrets.is_empty() {
        let message = format!(
            "{key} has a config file, which most plugins take in place of all arguments, {secrets} too"
        );
        let hint =
            "give every setting as an argument, or check in the plugin's README that it reads both";
        warnings.push(Diagnostic::new("trigger::secret_overridden", message).with_hint(hint));
    }
    warnings.into_iter().map(|warning| warning.with_field(key)).collect()
}

/// Returns a warning for each other argument that names a file which is only in the plugin's own folder.
fn misplaced_file_warnings(
    outlook: &Outlook,
    key: &str,
    trigger: &TriggerConfig,
) -> Vec<Diagnostic> {
    let Some(usage) = outlook.usages.get(&trigger.plugin) else { return Vec::new() };
    let mut warnings = Vec::new();
    for (name, value) in trigger.args.iter().filter(|(name, _)| !Argument::names_config_file(name))
    {
        if let Some(path) = value.text()
            && let Some(shipped) = usage.path_of_shipped(name, path)
            && let Lookup::Missing { problem, .. } = find(outlook, path)
        {
            let message = format!("{key} names {path}, which {problem}");
            let hint = format!("the plugin's own is {shipped}");
            warnings.push(
                Diagnostic::new("trigger::config_missing", message).with_hint(hint).with_field(key),
            );
        }
    }
    warnings
}

/// The result of looking for a config file.
enum Lookup {
    Found(PathBuf),
    /// The file may be about to be installed with a plugin, or its path cannot be checked.
    Unknown,
    /// `problem` completes the sentence "KEY names PATH, which …".
    Missing {
        problem: &'static str,
        hint: &'static str,
    },
}

/// Looks for a config file: at its absolute path, in the project, or in an installed plugin's folder.
fn find(outlook: &Outlook, path: &str) -> Lookup {
    if Path::new(path).has_root() {
        if Path::new(path).is_file() {
            return Lookup::Found(path.into());
        }
        let hint = "make sure that the server has it at exactly that path";
        return Lookup::Missing { problem: "is not on this machine", hint };
    }
    if path.contains('\\') {
        let hint = "write `/`, which every system takes";
        return Lookup::Missing { problem: "has a backslash", hint };
    }
    let Ok(path) = path.trim_start_matches("./").parse::<FilePath>() else {
        return Lookup::Unknown;
    };
    let is_in = |plugin: &str| path.as_str().split_once('/').is_some_and(|(top, _)| top == plugin);

    let config = outlook.config();
    let in_project = path.under(&config.project_dir);
    if in_project.is_file() {
        return Lookup::Found(in_project);
    }
    let file = path.as_str().split_once('/').map_or("", |(_, file)| file);
    if outlook
        .sync
        .steps
        .iter()
        .any(|change| is_in(change.name.as_str()) && change.layout.write.contains(file))
    {
        return Lookup::Unknown;
    }
    let installed = path.under(&outlook.sync.draft.snapshot.plugin_dir);
    if outlook.usages.keys().any(|name| is_in(name.as_str())) && installed.is_file() {
        return Lookup::Found(installed);
    }
    if outlook.sync.steps.iter().any(|change| is_in(change.name.as_str())) {
        return Lookup::Unknown;
    }
    let problem = if config.has_separate_project {
        "is not in the project"
    } else {
        "is not in the plugin directory"
    };
    Lookup::Missing {
        problem,
        hint: "the path is relative to that, and not to the plugin's folder",
    }
}
