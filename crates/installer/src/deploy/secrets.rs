//! Which values to hide wherever a server repeats them.

use std::collections::BTreeSet;

use plugindex_database::Triggers;
use plugindex_transport::Secret;

use crate::ArgumentValue;
use crate::arguments::is_likely_secret;
use crate::project::Config;

/// Hiding a shorter guess, such as `true`, would only garble the log.
const SHORTEST_GUESS: usize = 8;

/// The values that `plugins.toml` takes from the environment, here and on the server, and any that look like secrets.
pub(crate) fn secrets(config: &Config, server: &Triggers) -> Vec<Secret> {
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
        for (name, value) in trigger.arguments.iter().flatten() {
            let text = value.expose();
            let is_likely = text.len() >= SHORTEST_GUESS && is_likely_secret(name, text);
            if is_likely || declared.contains(&(trigger.id.clone(), name)) {
                secrets.push(value.clone());
            }
        }
    }
    secrets
}
