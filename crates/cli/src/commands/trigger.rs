use std::collections::BTreeMap;
use std::time::SystemTime;

use clap::{Args, Subcommand, ValueEnum};
use plugindex_base::Diagnostic;
use plugindex_database::{ErrorBehavior, LoggedErrors};
use plugindex_index_format::PluginName;
use plugindex_installer::{ArgumentValue, Imported, Installer, TriggerConfig, Variable};
use plugindex_internal::text::list;
use serde_json::{Value, json};

use super::install;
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
    /// Declare a trigger for an installed plugin; `deploy` creates it
    Add(Add),
    /// List the declared triggers
    List,
    /// Take a trigger out of plugins.toml; `deploy --prune` deletes it
    Remove {
        /// Its name
        name: String,
    },
    /// Declare the triggers that a server already has
    Import(Host),
}

#[derive(Debug, Args)]
struct Add {
    /// The plugin to run
    plugin: String,
    /// The database that the trigger belongs to
    #[arg(long, value_name = "DB")]
    database: String,
    /// When it fires: table:NAME, all_tables, every:90s, cron:SCHEDULE or request:PATH [default: from its README]
    #[arg(long)]
    spec: Option<String>,
    /// The trigger's name; one that is declared under it is replaced [default: the plugin's]
    #[arg(long)]
    name: Option<String>,
    /// An argument for the plugin
    #[arg(long = "arg", value_name = "KEY=VALUE")]
    args: Vec<String>,
    /// A secret argument, which `deploy` takes from this environment variable
    #[arg(long = "arg-env", value_name = "KEY=VAR")]
    secret_args: Vec<String>,
    /// Create it switched off
    #[arg(long)]
    disabled: bool,
    /// Let its runs overlap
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
        match self.action {
            Action::Add(add) => add.run(&installer, context),
            Action::List => {
                let triggers = installer.triggers()?;
                context.report(&json!({ "triggers": as_json(&triggers) }), |text| {
                    show(&triggers, text)
                })
            }
            Action::Remove { name } => {
                installer.remove_trigger(&name)?;
                context.report(&json!({ "name": name }), |text| {
                    text.status("Removed", format!("{name} from plugins.toml"));
                    text.line("`plugindex deploy --prune` deletes it from the database.");
                })
            }
            Action::Import(host) => {
                let (installer, server) = host.connect(installer, context)?;
                let imported = installer.import_triggers(&server)?;
                let result = json!({
                    "triggers": as_json(&imported.triggers),
                    "skipped": imported.skipped,
                    "variables": variables(&imported),
                    "copied": imported.copied,
                    "changes": imported.installed.changes,
                });
                context.report(&result, |text| describe_import(&imported, text))
            }
        }
    }
}

impl Add {
    fn run(self, installer: &Installer, context: &Context<'_>) -> Outcome {
        let plugin: PluginName = usage::parse("usage::invalid_name", "PLUGIN", &self.plugin)?;
        let args = self.arguments()?;
        let spec = usage::parse_optional("usage::invalid_value", "--spec", self.spec.as_ref())?;
        let spec = spec.map_or_else(|| installer.suggest_spec(&plugin), Ok)?;
        let mut trigger = TriggerConfig::new(plugin, &self.database, spec);
        (trigger.args, trigger.disabled, trigger.asynchronous) =
            (args, self.disabled, self.asynchronous);
        trigger.error_behavior = match self.error_behavior {
            OnError::Log => ErrorBehavior::Log,
            OnError::Retry => ErrorBehavior::Retry,
            OnError::Disable => ErrorBehavior::Disable,
        };

        let name = self.name.as_ref().unwrap_or(&self.plugin);
        // No flag sets these two, so a trigger that is declared again keeps them.
        if let Some(old) = installer.trigger(name)? {
            (trigger.logged_errors, trigger.nodes) = (old.logged_errors, old.nodes);
        }
        let old = match self.name {
            Some(_) => installer.set_trigger(name, &trigger)?,
            None => installer.add_trigger(name, &trigger).map(|()| None)?,
        };
        let is_replaced = old.is_some_and(|old| old != trigger);
        let mut result = one_as_json(name, &trigger);
        result["replaced"] = json!(is_replaced);
        let next_runs = next_runs(&trigger, context.now.into());
        result["next_runs"] = json!(next_runs);
        context.report(&result, |text| {
            text.status(if is_replaced { "Replaced" } else { "Declared" }, summary(name, &trigger));
            if !next_runs.is_empty() {
                text.line(format!("Its next runs, in UTC: {}", list(&next_runs)));
            }
            text.line("`plugindex deploy` takes it to the database.");
        })
    }

    /// An error repeats no value, which may be a secret.
    fn arguments(&self) -> Result<BTreeMap<String, ArgumentValue>, Diagnostic> {
        let refuse = |message: &str| Diagnostic::new("usage::invalid_value", message);
        let plain = self.args.iter().map(|pair| (pair, false));
        let mut arguments = BTreeMap::new();
        for (pair, is_secret) in plain.chain(self.secret_args.iter().map(|pair| (pair, true))) {
            let (key, value) = pair.split_once('=').ok_or_else(|| {
                refuse("an argument has no `=`")
                    .with_hint("write --arg KEY=VALUE, or --arg-env KEY=VAR")
            })?;
            let value = match value.to_owned() {
                name if is_secret => ArgumentValue::Env(Variable::try_from(name)?),
                text => ArgumentValue::Text(text),
            };
            if arguments.insert(key.to_owned(), value).is_some() {
                return Err(
                    refuse(&format!("the argument {key} is given twice")).with_hint("give it once")
                );
            }
        }
        Ok(arguments)
    }
}

/// When a schedule would fire the next three times.
fn next_runs(trigger: &TriggerConfig, now: SystemTime) -> Vec<String> {
    const DAYS_FROM_1970: [&str; 7] = ["Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"];
    let times = std::iter::successors(Some(now), |&time| trigger.spec.next_run_after(time));
    let with_weekday = |time: SystemTime| {
        let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        let weekday = DAYS_FROM_1970[(seconds / 86_400 % 7) as usize];
        format!("{weekday} {}", humantime::format_rfc3339_seconds(time))
    };
    times.skip(1).take(3).map(with_weekday).collect()
}

fn one_as_json(name: &str, trigger: &TriggerConfig) -> Value {
    let mut json = json!(trigger);
    json["name"] = json!(name);
    json
}

fn as_json(triggers: &[(String, TriggerConfig)]) -> Vec<Value> {
    triggers.iter().map(|(name, trigger)| one_as_json(name, trigger)).collect()
}

fn summary(name: &str, trigger: &TriggerConfig) -> String {
    format!("{name}: {} in {}, {}", trigger.plugin, trigger.database, trigger.spec)
}

fn show(triggers: &[(String, TriggerConfig)], text: &mut Text) {
    if triggers.is_empty() {
        return text.line("No trigger is declared. `plugindex trigger add` declares one.");
    }
    let row = |(name, it): &(String, TriggerConfig)| {
        let on_error = (it.error_behavior != ErrorBehavior::Log)
            .then(|| format!("on error {}", it.error_behavior));
        let nodes = it.nodes.as_ref().map(|nodes| format!("nodes {nodes}"));
        let flags = [
            it.disabled.then_some("disabled"),
            it.asynchronous.then_some("asynchronous"),
            on_error.as_deref(),
            (it.logged_errors == LoggedErrors::Ignore).then_some("logged errors ignored"),
            nodes.as_deref(),
        ];
        let (settings, arguments) = (list(flags.iter().flatten()), list(it.args.keys()));
        [
            name.clone(),
            it.plugin.to_string(),
            it.database.clone(),
            it.spec.to_string(),
            settings,
            arguments,
        ]
    };
    text.table(
        ["NAME", "PLUGIN", "DATABASE", "SPEC", "SETTINGS", "ARGUMENTS"],
        triggers.iter().map(row),
    );
}

fn variables(imported: &Imported) -> Vec<&Variable> {
    let values = imported.triggers.iter().flat_map(|(_, trigger)| trigger.args.values());
    values
        .filter_map(|value| if let ArgumentValue::Env(name) = value { Some(name) } else { None })
        .collect()
}

fn describe_import(imported: &Imported, text: &mut Text) {
    for folder in &imported.copied {
        text.status("Copied", format!("the server's code to {folder}, with a manifest of guesses"));
    }
    imported
        .installed
        .changes
        .iter()
        .for_each(|change| install::describe_change(change, false, text));
    imported
        .triggers
        .iter()
        .for_each(|(name, trigger)| text.status("Imported", summary(name, trigger)));
    imported.skipped.iter().for_each(|it| text.line(format!("Skipped {}: {}", it.id, it.reason)));
    if imported.triggers.is_empty() && imported.skipped.is_empty() {
        text.status("Nothing to do:", "plugins.toml has every trigger of the server");
    }
    let variables = variables(imported);
    if !variables.is_empty() {
        text.line("Likely secrets were left out of plugins.toml. Set these before you deploy:");
        variables.iter().for_each(|variable| text.line(format!("  {variable}")));
    }
}
