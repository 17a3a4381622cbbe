//! What a plugin says of its triggers and their arguments, in a docstring that is JSON.

use std::collections::BTreeMap;

use plugindex_index_format::Trigger;
use serde::Serialize;
use serde_json::Value;

/// The docstring's word for each kind of trigger.
const KINDS: [(&str, Trigger); 3] = [
    ("onwrite", Trigger::Writes),
    ("scheduled", Trigger::ScheduledCall),
    ("http", Trigger::Request),
];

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
    /// Its key.
    pub name: String,
    /// A value that would do, or nothing.
    pub example: String,
    /// What it is for, or nothing.
    pub description: String,
    /// Whether the plugin says that it is needed.
    pub required: bool,
}

impl Declaration {
    /// Reads the docstring of an entry point. Whatever is not in the expected form is passed over.
    pub fn read(source: &str) -> Self {
        // Some are JSON only as they are written, and others only as Python reads them.
        let parse = |text: &str| serde_json::from_str::<Value>(text).ok();
        let json =
            docstring(source).and_then(|text| parse(text).or_else(|| parse(&unescape(text))));
        let json = json.unwrap_or_default();

        let kind = |word: &Value| KINDS.iter().find(|(known, _)| word == known).map(|it| it.1);
        let triggers =
            json["plugin_type"].as_array().map(|all| all.iter().filter_map(kind).collect());
        let arguments = KINDS.iter().filter_map(|&(word, trigger)| {
            let list = json[format!("{word}_args_config")].as_array()?;
            Some((trigger, list.iter().filter_map(Argument::read).collect()))
        });
        Self { triggers, arguments: arguments.collect() }
    }

    /// The kinds of trigger that it lists, if it has such a list.
    pub fn triggers(&self) -> Option<&[Trigger]> {
        self.triggers.as_deref()
    }

    /// The arguments of one kind of trigger, if it has a list of them.
    pub fn arguments(&self, trigger: Trigger) -> Option<&[Argument]> {
        self.arguments.get(&trigger).map(Vec::as_slice)
    }

    /// The arguments that such a trigger must be given.
    ///
    /// A request trigger has none, because its list may describe the request and not the trigger.
    pub fn required(&self, trigger: Trigger) -> impl Iterator<Item = &Argument> {
        let all = self.arguments(trigger).filter(|_| trigger != Trigger::Request);
        all.into_iter().flatten().filter(|argument| argument.required)
    }
}

impl Argument {
    /// Whether an argument of this name gives a file that stands in for all the others.
    pub fn names_config_file(name: &str) -> bool {
        ["config_file_path", "config_file", "config_path"].contains(&name)
    }

    fn read(json: &Value) -> Option<Self> {
        let text = |key| match &json[key] {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        Some(Self {
            name: json["name"].as_str().filter(|name| !name.is_empty())?.to_owned(),
            example: text("example"),
            description: text("description"),
            required: text("required").eq_ignore_ascii_case("true"),
        })
    }
}

/// The docstring that opens a Python module, as it is written between its quotes.
pub fn docstring(source: &str) -> Option<&str> {
    let mut rest = source.trim_start_matches('\u{feff}').trim_start();
    while rest.starts_with('#') {
        rest = rest.split_once(['\n', '\r'])?.1.trim_start();
    }
    let rest = rest.strip_prefix(['r', 'R', 'u', 'U']).unwrap_or(rest);
    let quotes = ["\"\"\"", "'''", "\"", "'"].into_iter().find(|it| rest.starts_with(it))?;
    let text = &rest[quotes.len()..];
    let mut characters = text.char_indices();
    while let Some((at, character)) = characters.next() {
        if text[at..].starts_with(quotes) {
            return Some(&text[..at]);
        }
        if character == '\\' {
            characters.next();
        }
    }
    None
}

/// Applies those of Python's escapes that JSON does not have too.
fn unescape(text: &str) -> String {
    let plain = |part: &str| part.replace("\\'", "'").replace("\\\r\n", "").replace("\\\n", "");
    text.split("\\\\").map(plain).collect::<Vec<_>>().join("\\")
}
