//! The triggers and arguments that a plugin declares in a JSON docstring.

use std::collections::BTreeMap;

use plugindex_base::Diagnostic;
use plugindex_index_format::Trigger;
use serde::Serialize;
use serde_json::Value;

use crate::docstring::{TRIGGER_WORDS, argument_name, docstring, parse_json};
use crate::docstring_warnings;

/// The triggers and arguments that a plugin declares. By default it declares nothing, which is valid.
///
/// ```
/// use plugindex_index_format::Trigger;
/// use plugindex_manifest::Declaration;
///
/// let source = r#""""{"scheduled_args_config": [{"name": "window", "required": true}]}""""#;
/// let declaration = Declaration::read(source);
/// assert_eq!(declaration.required(Trigger::ScheduledCall).count(), 1);
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Declaration {
    triggers: Option<Vec<Trigger>>,
    arguments: BTreeMap<Trigger, Vec<Argument>>,
}

/// One argument of one kind of trigger.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Argument {
    /// The argument's name.
    pub name: String,
    /// An example value. Empty if there is none.
    pub example: String,
    /// What the argument is for. Empty if the plugin does not say.
    pub description: String,
    /// Whether the plugin declares the argument as required.
    pub required: bool,
}

impl Declaration {
    /// Reads the docstring in the source of an entry point. Whatever is not in the expected form is ignored.
    pub fn read(source: &str) -> Self {
        let json = docstring(source).and_then(|text| parse_json(text).ok()).unwrap_or_default();

        let trigger_of = |word: &Value| {
            TRIGGER_WORDS.iter().find(|(known, _)| word == known).map(|&(_, trigger)| trigger)
        };
        let triggers = json["plugin_type"]
            .as_array()
            .map(|words| words.iter().filter_map(trigger_of).collect());
        let mut arguments = BTreeMap::new();
        for (word, trigger) in TRIGGER_WORDS {
            if let Some(list) = json[format!("{word}_args_config")].as_array() {
                arguments.insert(trigger, list.iter().filter_map(Argument::read).collect());
            }
        }
        Self { triggers, arguments }
    }

    /// Returns a warning for each part of the docstring that is nearly in the expected form, and so is ignored.
    pub fn warnings(source: &str) -> Vec<Diagnostic> {
        docstring_warnings::find(source)
    }

    /// The kinds of trigger in `plugin_type`, or `None` if the docstring has no such list.
    pub fn triggers(&self) -> Option<&[Trigger]> {
        self.triggers.as_deref()
    }

    /// The arguments of one kind of trigger, or `None` if the docstring has no list for it.
    pub fn arguments(&self, trigger: Trigger) -> Option<&[Argument]> {
        self.arguments.get(&trigger).map(Vec::as_slice)
    }

    /// The arguments that a trigger of this kind must be given.
    ///
    /// A request trigger has none, because its list may describe the HTTP request and not the trigger.
    pub fn required(&self, trigger: Trigger) -> impl Iterator<Item = &Argument> {
        let arguments = match trigger {
            Trigger::Request => &[],
            _ => self.arguments(trigger).unwrap_or_default(),
        };
        arguments.iter().filter(|argument| argument.required)
    }
}

impl Argument {
    /// Whether an argument of this name is the path of a config file, which supplies all the other arguments.
    pub fn names_config_file(name: &str) -> bool {
        ["config_file_path", "config_file", "config_path"].contains(&name)
    }

    /// Reads one item of a `*_args_config` list. Returns `None` if it has no name.
    fn read(json: &Value) -> Option<Self> {
        let text = |key| match &json[key] {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        Some(Self {
            name: argument_name(json)?.to_owned(),
            example: text("example"),
            description: text("description"),
            required: text("required").eq_ignore_ascii_case("true"),
        })
    }
}
