//! The old and new values of the settings that a plan changes.

use plugindex_database::{Definition, Difference, Step};

use crate::ValueChange;
use crate::arguments::is_likely_secret;
use crate::deploy::goal::Goal;
use crate::deploy::record::Record;

const HIDDEN: &str = "****";

/// Returns the old and new value of each setting that these steps change.
///
/// Both values of an argument are masked if either comes from a variable, or looks like a secret.
pub(super) fn of_steps(steps: &[Step], goal: &Goal, record: &Record) -> Vec<ValueChange> {
    let mut values = Vec::new();
    for step in steps {
        let (Some(before), Some(after)) = (step.before(), step.after()) else { continue };
        let mut secrets = goal.secret_arguments(&step.id);
        if let Some(note) = record.note_on(before) {
            secrets.extend(note.secrets.clone());
        }
        for difference in &step.differences {
            let [mut old, mut new] = [before, after].map(|trigger| value_of(trigger, difference));
            if let Difference::Argument(name) = difference
                && (secrets.contains(name)
                    || old.iter().chain(&new).any(|value| is_likely_secret(name, value)))
            {
                [old, new] = [old, new].map(|value| value.map(|_| HIDDEN.to_owned()));
            } else if old == new {
                continue;
            }
            values.push(ValueChange {
                id: step.id.clone(),
                setting: difference.to_string(),
                old,
                new,
            });
        }
    }
    values
}

/// Returns a trigger's value for one setting, unmasked. `None` if it has none, or if the difference is no setting.
fn value_of(trigger: &Definition, setting: &Difference) -> Option<String> {
    match setting {
        Difference::Path => Some(trigger.path.clone()),
        Difference::Spec => Some(trigger.spec.to_string()),
        Difference::Argument(name) => {
            Some(trigger.arguments.as_ref()?.get(name)?.expose().to_owned())
        }
        Difference::Asynchronous => Some(trigger.asynchronous.to_string()),
        Difference::ErrorBehavior => trigger.error_behavior.map(|behavior| behavior.to_string()),
        Difference::Nodes => trigger.nodes.as_ref().map(ToString::to_string),
        _ => None,
    }
}
