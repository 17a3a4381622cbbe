//! Where the secrets of triggers come from, and which values to hide wherever a server repeats them.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_database::Triggers;
use plugindex_transport::Secret;

use super::record::Record;
use crate::arguments::is_likely_secret;
use crate::project::Config;
use crate::{ArgumentValue, Variable};

/// The shortest value that is masked only because it looks like a secret. Masking `true` would just garble the log.
const SHORTEST_GUESS: usize = 8;

/// The values that a caller has given for variables. Any other variable is read from the environment.
#[derive(Debug, Clone, Default)]
pub(crate) struct Secrets(BTreeMap<String, Secret>);

impl Secrets {
    /// Sets the value of a variable, in place of the environment's.
    pub(crate) fn insert(&mut self, variable: &Variable, value: Secret) {
        self.0.insert(variable.as_str().to_owned(), value);
    }

    /// Returns the value that was set for a variable, or else the environment's. `None` if there is neither.
    pub(super) fn get(&self, variable: &Variable) -> Option<Secret> {
        self.0.get(variable.as_str()).cloned().or_else(|| Secret::from_env(variable.as_str()).ok())
    }

    /// Returns the values to mask in what the server says.
    ///
    /// They are the values of all variables that arguments use or once used, and the server's value of each argument
    /// that came from a variable or looks like a secret.
    pub(super) fn to_hide(
        &self,
        config: &Config,
        server: &Triggers,
        record: &Record,
    ) -> Vec<Secret> {
        let former = record.variables.iter().filter_map(|name| self.get(&name.parse().ok()?));
        let mut secrets = Vec::from_iter(former);
        let mut declared = BTreeSet::new();
        for (key, trigger) in &config.triggers {
            for (argument, value) in &trigger.args {
                if let ArgumentValue::Env(variable) = value {
                    if let Some(secret) = self.get(variable) {
                        secrets.push(secret);
                    }
                    declared.insert((trigger.id(key), argument));
                }
            }
        }
        for trigger in server.iter() {
            for (name, value) in trigger.arguments.iter().flatten() {
                let text = value.expose();
                let is_likely = text.len() >= SHORTEST_GUESS && is_likely_secret(name, text);
                let is_noted =
                    record.note_on(trigger).is_some_and(|note| note.secrets.contains(name));
                if is_likely || is_noted || declared.contains(&(trigger.id.clone(), name)) {
                    secrets.push(value.clone());
                }
            }
        }
        secrets
    }
}
