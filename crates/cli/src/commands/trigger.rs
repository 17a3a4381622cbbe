//! `trigger`: edits the triggers that `plugins.toml` declares.

use std::collections::BTreeMap;
use std::time::SystemTime;

use clap::{Args, Subcommand, ValueEnum};
use plugindex_base::Diagnostic;
use plugindex_database::{ErrorBehavior, LoggedErrors};
use plugindex_index_format::PluginName;
use plugindex_installer::{ArgumentValue, Imported, Installer, TriggerConfig, Variable};
use plugindex_internal::text::list;
use serde_json::{Value, json};

use super::changes;
use crate::arguments::{Host, PluginDir};
use crate::context::Context;
use crate::output::{Outcome, Text};
use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct Trigger {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    plugin_dir: PluginDir,
}

#[derive(Debug, Subcommand)]
enum Action {
    /// Add a trigger for an installed plugin to plugins.toml; `deploy` then creates it in the database
    Add(Add),
    /// List the triggers in plugins.toml
    List,
    /// Take a trigger out of plugins.toml; `deploy --prune` then deletes it from the database
    Remove {
        /// The trigger's name
        name: String,
    },
    /// Add a server's existing triggers to plugins.toml, and their plugins to the project
    Import(Host),
}

#[derive(Debug, Args)]
struct Add {
    /// The plugin to run
    plugin: String,
    /// The database that the trigger belongs to
    #[arg(long, value_name = "DB")]
    database: String,
    /// When it fires: table:NAME, all_tables, every:90s, cron:SCHEDULE or request:PATH [default: the one
    /// in the plugin's README, or else an example]
    #[arg(long)]
    spec: Option<String>,
    /// The trigger's name; a trigger of that name in plugins.toml is replaced [default: the plugin's name]
    #[arg(long)]
    name: Option<String>,
    /// An argument for the plugin; repeat it for several
    #[arg(long = "arg", value_name = "KEY=VALUE")]
    args: Vec<String>,
    /// A secret argument: only the variable's name is stored, and `deploy` reads its value from the environment
    #[arg(long = "arg-env", value_name = "KEY=VAR")]
    secret_args: Vec<String>,
    /// Create the trigger disabled
    #[arg(long)]
    disabled: bool,
    /// Let a run start before the previous one has finished
    #[arg(long, alias = "run-asynchronous")]
    asynchronous: bool,
    /// What the database does when a run fails
    #[arg(long, value_name = "BEHAVIOR", default_value = "log")]
    error_behavior: OnError,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum OnError {
    Log,
    Retry,
    Disable,
}

impl Trigger {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let installer = self.plugin_dir.installer(context)?;
        let flags = self.plugin_dir.flags_to_repeat().concat();
        match self.action {
            Action::Add(add) => add.run(&installer, &flags, context),
            Action::List => {
                let triggers = installer.triggers()?;
                context.report(&json!({ "triggers": triggers_json(&triggers) }), |text| {
                    describe_triggers(&triggers, text)
                })
            }
            Action::Remove { name } => {
                installer.remove_trigger(&name)?;
                context.report(&json!({ "name": name }), |text| {
                    text.status("Removed", format!("{name} from plugins.toml"));
                    text.line(format!(
                        "`plugindex deploy --prune{flags}` deletes it from the database."
                    ));
                })
            }
            Action::Import(host) => {
                let (installer, server) = host.connect(installer, context)?;
                let imported = installer.import_triggers(&server)?;
                let result = json!({
                    "triggers": triggers_json(&imported.triggers),
                    "skipped": imported.skipped,
                    "variables": secret_variables(&imported),
                    "copied": imported.copied,
                    "changes": imported.installed.changes,
                });
                context.report(&result, |text| describe_import(&imported, text))
            }
        }
    }
}

impl Add {
    /// Declares the trigger, and renders it with its next runs. `flags` go on the command that is suggested next.
    fn run(self, installer: &Installer, flags: &str, context: &Context<'_>) -> Outcome {
        let plugin: PluginName = usage::parse("usage::invalid_name", "PLUGIN", &self.plugin)?;
        let args = self.parse_arguments()?;
        let spec = usage::parse_optional("usage::invalid_value", "--spec", self.spec.as_ref())?;
        let spec = match spec {
            Some(spec) => spec,
            None => installer.suggest_spec(&plugin)?,
        };
        let mut trigger = TriggerConfig::new(plugin, &self.database, spec);
        trigger.args = args;
        trigger.disabled = self.disabled;
        trigger.asynchronous = self.asynchronous;
        trigger.error_behavior = match self.error_behavior {
            OnError::Log => ErrorBehavior::Log,
            OnError::Retry => ErrorBehavior::Retry,
            OnError::Disable => ErrorBehavior::Disable,
        };

        let name = self.name.as_ref().unwrap_or(&self.plugin);
        // No flag sets these two, so a trigger that is declared again keeps them.
        if let Some(old) = installer.trigger(name)? {
            trigger.logged_errors = old.logged_errors;
            trigger.nodes = old.nodes;
        }
        // Only an explicit --name may replace a trigger.
        let old = match self.name {
            Some(_) => installer.set_trigger(name, &trigger)?,
            None => {
                installer.add_trigger(name, &trigger)?;
                None
            }
        };
        let is_replaced = old.is_some_and(|old| old != trigger);
        let mut result = trigger_json(name, &trigger);
        result["replaced"] = json!(is_replaced);
        let next_runs = next_runs(&trigger, context.now.into());
        result["next_runs"] = json!(next_runs);
        context.report(&result, |text| {
            text.status(if is_replaced { "Replaced" } else { "Declared" }, summary(name, &trigger));
            if !next_runs.is_empty() {
                text.line(format!("Its next runs, in UTC: {}", list(&next_runs)));
            }
            text.line(format!("`plugindex deploy{flags}` takes it to the database."));
        })
    }

    /// Parses `--arg` and `--arg-env` into the trigger's arguments. No error repeats a value, which may be a secret.
    fn parse_arguments(&self) -> Result<BTreeMap<String, ArgumentValue>, Diagnostic> {
        let mut arguments = BTreeMap::new();
        for pair in &self.args {
            let (key, text) = split_argument(pair)?;
            insert_once(&mut arguments, key, ArgumentValue::Text(text.to_owned()))?;
        }
        for pair in &self.secret_args {
            let (key, variable) = split_argument(pair)?;
            let variable = Variable::try_from(variable.to_owned())?;
            insert_once(&mut arguments, key, ArgumentValue::Env(variable))?;
        }
        Ok(arguments)
    }
}

/// Splits `KEY=VALUE` at the first `=`. Fails if there is none.
fn split_argument(pair: &str) -> Result<(&str, &str), Diagnostic> {
    pair.split_once('=').ok_or_else(|| {
        Diagnostic::new("usage::invalid_value", "a value of --arg or --arg-env has no `=`")
            .with_hint("write --arg KEY=VALUE, or --arg-env KEY=VAR")
    })
}

/// Adds an argument. Fails if its key was given before.
fn insert_once(
    arguments: &mut BTreeMap<String, ArgumentValue>,
    key: &str,
    value: ArgumentValue,
) -> Result<(), Diagnostic> {
    if arguments.insert(key.to_owned(), value).is_some() {
        let message = format!("the argument {key} is given twice");
        return Err(Diagnostic::new("usage::invalid_value", message).with_hint("give it once"));
    }
    Ok(())
}

/// Returns the next three times that a schedule fires, each with its weekday. Other triggers have none.
fn next_runs(trigger: &TriggerConfig, now: SystemTime) -> Vec<String> {
    // 1 January 1970 was a Thursday.
    const WEEKDAYS: [&str; 7] = ["Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"];
    let times = std::iter::successors(Some(now), |&time| trigger.spec.next_run_after(time));
    let with_weekday = |time: SystemTime| {
        let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        let weekday = WEEKDAYS[(seconds / 86_400 % 7) as usize];
        format!("{weekday} {}", humantime::format_rfc3339_seconds(time))
    };
    times.skip(1).take(3).map(with_weekday).collect()
}

/// Returns a trigger's settings as a JSON object, with its name added.
fn trigger_json(name: &str, trigger: &TriggerConfig) -> Value {
    let mut json = json!(trigger);
    json["name"] = json!(name);
    json
}

fn triggers_json(triggers: &[(String, TriggerConfig)]) -> Vec<Value> {
    triggers.iter().map(|(name, trigger)| trigger_json(name, trigger)).collect()
}

/// Returns a trigger in one line, as `NAME: PLUGIN in DATABASE, SPEC`.
fn summary(name: &str, trigger: &TriggerConfig) -> String {
    format!("{name}: {} in {}, {}", trigger.plugin, trigger.database, trigger.spec)
}

/// Adds the table of declared triggers. It has the keys of their arguments, and no values.
fn describe_triggers(triggers: &[(String, TriggerConfig)], text: &mut Text) {
    if triggers.is_empty() {
        return text.line("No trigger is declared. `plugindex trigger add` declares one.");
    }
    let row = |(name, trigger): &(String, TriggerConfig)| {
        [
            name.clone(),
            trigger.plugin.to_string(),
            trigger.database.clone(),
            trigger.spec.to_string(),
            list(non_default_settings(trigger)),
            list(trigger.args.keys()),
        ]
    };
    text.table(
        ["NAME", "PLUGIN", "DATABASE", "SPEC", "SETTINGS", "ARGUMENTS"],
        triggers.iter().map(row),
    );
}

/// Returns a few words for each setting that is not the default, such as `on error retry`.
fn non_default_settings(trigger: &TriggerConfig) -> Vec<String> {
    let mut settings = Vec::new();
    if trigger.disabled {
        settings.push("disabled".to_owned());
    }
    if trigger.asynchronous {
        settings.push("asynchronous".to_owned());
    }
    if trigger.error_behavior != ErrorBehavior::Log {
        settings.push(format!("on error {}", trigger.error_behavior));
    }
    if trigger.logged_errors == LoggedErrors::Ignore {
        settings.push("logged errors ignored".to_owned());
    }
    if let Some(nodes) = &trigger.nodes {
        settings.push(format!("nodes {nodes}"));
    }
    settings
}

/// Returns the environment variables that the imported triggers take their likely secrets from.
fn secret_variables(imported: &Imported) -> Vec<&Variable> {
    let values = imported.triggers.iter().flat_map(|(_, trigger)| trigger.args.values());
    values
        .filter_map(|value| if let ArgumentValue::Env(name) = value { Some(name) } else { None })
        .collect()
}

/// Adds what an import copied, installed, declared and skipped, and the variables that the user must set.
fn describe_import(imported: &Imported, text: &mut Text) {
    for folder in &imported.copied {
        text.status("Copied", format!("the server's code to {folder}, with a manifest of guesses"));
    }
    for change in &imported.installed.changes {
        changes::describe_change(change, false, text);
    }
    for (name, trigger) in &imported.triggers {
        text.status("Imported", summary(name, trigger));
    }
    for skipped in &imported.skipped {
        text.line(format!("Skipped {}: {}", skipped.id, skipped.reason));
    }
    if imported.triggers.is_empty() && imported.skipped.is_empty() {
        text.status("Nothing to do:", "plugins.toml has every trigger of the server");
    }
    let variables = secret_variables(imported);
    if !variables.is_empty() {
        text.line("Likely secrets were left out of plugins.toml. Set these before you deploy:");
        for variable in variables {
            text.line(format!("  {variable}"));
        }
    }
}
