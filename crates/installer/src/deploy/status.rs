//! Whether a database runs what `plugins.toml` declares. Nothing here changes either, or runs a plugin.

use std::collections::BTreeSet;
use std::time::SystemTime;

use plugindex_base::Diagnose;
use plugindex_database::{Database, Definition, Difference, Log, TriggerId, TriggerSpec, Triggers};
use plugindex_index_format::PluginName;
use plugindex_transport::Secret;
use serde::Serialize;

use super::probe::{Probe, Survey};
use super::wanted::{Wanted, not_compared};
use crate::config::{Config, is_likely_secret};
use crate::look::{Outlook, Usage};
use crate::{ArgumentValue, Error, Installer, TriggerError};

/// One trigger of `plugins.toml`, or of the server.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct TriggerStatus {
    /// Its database and name.
    #[serde(flatten)]
    pub id: TriggerId,
    /// Its plugin's file or directory.
    pub path: String,
    /// When it fires.
    pub spec: TriggerSpec,
    /// How it is doing.
    pub state: State,
    /// Whether that is as `plugins.toml` asks.
    pub is_met: bool,
    /// What the server has otherwise, such as `spec`, `args.window` or `code`.
    pub differences: Vec<String>,
    /// Why it fails. This is the server's text, so escape it before it reaches a terminal.
    pub error: Option<String>,
    /// When that was logged.
    #[serde(skip)]
    pub failed_at: Option<SystemTime>,
}

/// How a trigger is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// It is enabled, and nothing shows that it fails. It may not have fired yet.
    Running,
    /// Its last run logged an error, or it cannot run.
    Failing,
    /// It is switched off.
    Disabled,
    /// The server does not have it.
    Missing,
    /// The server has another under its name.
    Different,
    /// `plugins.toml` does not name it.
    NotOurs,
}

/// All that was read of the server.
struct Seen {
    triggers: Triggers,
    log: Log,
    with_files: Option<BTreeSet<String>>,
    survey: Survey,
    other_code: BTreeSet<String>,
}

impl Installer {
    /// Compares `plugins.toml` with a database. Its own triggers come first, and then the server's others.
    pub fn status(&self, database: &Database) -> Result<Vec<TriggerStatus>, Error> {
        let outlook = Outlook::of(self)?;
        let Wanted { triggers: mut wanted, unset, problems, .. } = Wanted::of(&outlook, self);
        problems.iter().for_each(|problem| self.client.warn(&problem.diagnose()));
        TriggerError::refuse(
            problems.into_iter().filter(|it| matches!(it, TriggerError::NoSuchPlugin { .. })),
        )?;
        let triggers = database.triggers()?;
        let database = &database.clone().hiding(secrets(outlook.config(), &triggers));
        for problem in &unset {
            let hint = "so that argument is not compared";
            self.client.warn(&problem.diagnose().with_hint(hint));
            take_servers_value(problem, outlook.config(), &mut wanted, &triggers);
        }
        let listed = wanted.iter().filter_map(|trigger| triggers.get(&trigger.id));
        not_compared(listed, database.version()).inspect(|warning| self.client.warn(warning));

        let files = Vec::from_iter(outlook.used().flat_map(Outlook::telltale_files));
        let names: Vec<&PluginName> = outlook.used().map(|usage| &usage.name).collect();
        let survey = Probe::glance(
            database,
            self,
            &Vec::from_iter(files.iter().map(String::as_str)),
            &names,
        )?;
        let seen = Seen {
            log: database.log(None)?,
            with_files: database.triggers_with_files()?,
            other_code: survey.as_ref().map(|it| other_code(&outlook, it)).unwrap_or_default(),
            survey: survey.unwrap_or_default(),
            triggers,
        };
        let others = seen.triggers.iter().filter(|old| wanted.iter().all(|new| new.id != old.id));
        let others = others.map(|trigger| TriggerStatus::new(trigger, State::NotOurs, true));
        Ok(wanted.iter().map(|trigger| seen.judge(trigger)).chain(others).collect())
    }

    /// The same database, hiding the secrets in its triggers' arguments wherever its log repeats them.
    ///
    /// They are those that `plugins.toml` takes from the environment, if there is one, and any that look like secrets.
    pub fn hiding_secrets(&self, database: &Database) -> Result<Database, Error> {
        Ok(database.clone().hiding(secrets(&self.config()?, &database.triggers()?)))
    }
}

/// The paths of the plugins whose code on the server is not the locked release's, on its disk or in its memory.
fn other_code(outlook: &Outlook, survey: &Survey) -> BTreeSet<String> {
    let is_other = |usage: &&Usage| {
        let step = outlook.sync.steps.iter().find(|it| it.name == usage.name);
        let receipt = outlook.sync.draft.snapshot.receipts.get(usage.name.as_str());
        let shipped =
            step.and_then(|it| Some(&it.release.as_ref()?.files)).or(receipt.map(|it| &it.files));
        let differs = |path: &String| {
            let record =
                shipped.zip(path.split_once('/')).and_then(|(files, (_, file))| files.get(file));
            record.map(|it| &it.hash) != survey.files.get(path)
        };
        survey.stale.contains(&usage.name) || Outlook::telltale_files(usage).iter().any(differs)
    };
    outlook.used().filter(is_other).map(Usage::path).collect()
}

impl Seen {
    fn judge(&self, wanted: &Definition) -> TriggerStatus {
        let Some(listed) = self.triggers.get(&wanted.id) else {
            return TriggerStatus::new(wanted, State::Missing, false);
        };
        let mut differences: Vec<_> =
            wanted.differences(listed).iter().map(Difference::to_string).collect();
        differences.extend((wanted.disabled && !listed.disabled).then(|| "disabled".to_owned()));
        let has_file = self.with_files.as_ref().is_none_or(|names| names.contains(&listed.id.name));
        if has_file && !listed.disabled && self.other_code.contains(&wanted.path) {
            differences.push("code".to_owned());
        }
        if !differences.is_empty() {
            return TriggerStatus {
                differences,
                ..TriggerStatus::new(wanted, State::Different, false)
            };
        }
        if listed.disabled {
            return TriggerStatus::new(wanted, State::Disabled, wanted.disabled);
        }

        let shares_path =
            |it: &&Definition| it.id != listed.id && it.spec.shares_path_with(&listed.spec);
        let (error, failed_at) = match (
            self.triggers.iter().find(shares_path),
            self.survey.failure_of(listed, &self.log),
        ) {
            _ if !has_file => (format!("the server does not find {}", listed.path), None),
            (Some(rival), _) => (format!("{} has the same request path", rival.id), None),
            (None, Some(failure)) => {
                let stopped = "the database stopped it without logging why; `error-behavior = \"log\"` shows the error";
                (failure.error.unwrap_or_else(|| stopped.to_owned()), Some(failure.time))
            }
            (None, None) => return TriggerStatus::new(wanted, State::Running, true),
        };
        TriggerStatus {
            error: Some(error),
            failed_at,
            ..TriggerStatus::new(wanted, State::Failing, false)
        }
    }
}

impl TriggerStatus {
    fn new(trigger: &Definition, state: State, is_met: bool) -> Self {
        let (id, path, spec) = (trigger.id.clone(), trigger.path.clone(), trigger.spec.clone());
        Self {
            id,
            path,
            spec,
            state,
            is_met,
            differences: Vec::new(),
            error: None,
            failed_at: None,
        }
    }
}

/// Whoever only watches need not have the secrets.
fn take_servers_value(
    unset: &TriggerError,
    config: &Config,
    wanted: &mut [Definition],
    server: &Triggers,
) {
    let TriggerError::UnsetVariable { name, argument, .. } = unset else { return };
    let id = config.triggers.get(name).map(|trigger| trigger.id(name));
    let Some(trigger) = wanted.iter_mut().find(|it| Some(&it.id) == id.as_ref()) else { return };
    let value = server.get(&trigger.id).and_then(|listed| listed.arguments.as_ref()?.get(argument));
    let value = value.cloned().unwrap_or_else(|| Secret::new(""));
    trigger.arguments.get_or_insert_default().insert(argument.clone(), value);
}

fn secrets(config: &Config, server: &Triggers) -> Vec<Secret> {
    let (mut secrets, mut declared) = (Vec::new(), BTreeSet::new());
    for (key, trigger) in &config.triggers {
        for (argument, value) in &trigger.args {
            if let ArgumentValue::Env(variable) = value {
                secrets.extend(Secret::from_env(variable.as_str()));
                declared.insert((trigger.id(key), argument));
            }
        }
    }
    for trigger in server.iter() {
        let is_secret = |(name, value): &(&String, &Secret)| {
            // Hiding a short guess, such as `true`, would only garble the log.
            let is_likely = value.expose().len() >= 8 && is_likely_secret(name, value.expose());
            is_likely || declared.contains(&(trigger.id.clone(), name))
        };
        secrets.extend(
            trigger.arguments.iter().flatten().filter(is_secret).map(|(_, value)| value.clone()),
        );
    }
    secrets
}
