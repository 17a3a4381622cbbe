//! What a plugin says of its triggers and their arguments, in a docstring that is JSON.

use std::collections::BTreeMap;

use plugindex_base::{Diagnostic, Location};
use plugindex_index_format::Trigger;
use plugindex_internal::text::{closest, did_you_mean, list};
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
        let json = docstring(source).and_then(|text| parse(text).ok()).unwrap_or_default();

        let kind = |word: &Value| KINDS.iter().find(|(known, _)| word == known).map(|it| it.1);
        let triggers =
            json["plugin_type"].as_array().map(|all| all.iter().filter_map(kind).collect());
        let arguments = KINDS.iter().filter_map(|&(word, trigger)| {
            let list = json[format!("{word}_args_config")].as_array()?;
            Some((trigger, list.iter().filter_map(Argument::read).collect()))
        });
        Self { triggers, arguments: arguments.collect() }
    }

    /// A warning for each place where a docstring is nearly in the expected form, and so is passed over.
    pub fn warnings(source: &str) -> Vec<Diagnostic> {
        let Some(text) = docstring(source).filter(|text| is_meant_as_json(text)) else {
            return Vec::new();
        };
        let start = text.as_ptr().addr() - source.as_ptr().addr();
        let faults = match parse(text) {
            Ok(json) => faults_in(&json, text),
            Err(error) => vec![syntax_fault(&error, text)],
        };
        let warning = |(offset, message, hint): Fault| {
            let offset = source.floor_char_boundary(start + offset);
            Diagnostic::new("validate::docstring_ignored", message)
                .with_hint(hint)
                .with_location(Location::new(source, offset..offset))
        };
        faults.into_iter().map(warning).collect()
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

/// A place in a docstring, what is wrong there, and the cure.
type Fault = (usize, String, String);

/// Some are JSON only as they are written, and others only as Python reads them.
fn parse(text: &str) -> serde_json::Result<Value> {
    serde_json::from_str(text)
        .or_else(|error| serde_json::from_str(&unescape(text)).map_err(|_| error))
}

fn is_meant_as_json(text: &str) -> bool {
    let has_key = ["plugin_type", "_config", "_args"].iter().any(|it| text.contains(it));
    (has_key && text.trim_start().starts_with('{')) || text.contains("_args_config\":")
}

fn syntax_fault(error: &serde_json::Error, text: &str) -> Fault {
    let earlier_lines = text.split_inclusive('\n').take(error.line().saturating_sub(1));
    let offset = earlier_lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
    let offset = text.floor_char_boundary(offset);
    let (reason, rest) = (error.to_string(), &text[offset..]);
    let hint = if reason.starts_with("trailing comma") {
        "take out the comma before this"
    } else if reason.starts_with("control character") {
        "a string cannot go on in the next line: join the two"
    } else if ["True", "False", "None"].iter().any(|word| rest.starts_with(word)) {
        "JSON has true, false and null, in small letters"
    } else if rest.starts_with(['“', '”', '‘', '’', '\'']) {
        "JSON has only straight double quotes"
    } else {
        "mend it, or its required arguments go unchecked"
    };
    let reason = reason.split(" at line").next().unwrap_or_default();
    (offset, format!("the docstring is not JSON, and so is ignored: {reason}"), hint.to_owned())
}

fn faults_in(json: &Value, text: &str) -> Vec<Fault> {
    let place =
        |name: &str, from: usize| from + text[from..].find(&format!("\"{name}\"")).unwrap_or(0);
    let known = KINDS.map(|(word, _)| format!("{word}_args_config"));
    let mut faults = Vec::new();
    for (key, value) in json.as_object().into_iter().flatten() {
        let mut offset = place(key, 0);
        if !known.contains(key) {
            let likely = closest(key, known.iter().map(String::as_str).chain(["plugin_type"]));
            if key != "plugin_type" && (likely.is_some() || key.ends_with("_args_config")) {
                let hint = did_you_mean(likely, &format!("the lists are {}", list(&known)));
                faults.push((offset, format!("the docstring's {key} is ignored"), hint));
            }
            continue;
        }
        let Some(arguments) =
            value.as_array().filter(|all| all.iter().all(|it| Argument::read(it).is_some()))
        else {
            let hint = "make it a list of objects that each have a \"name\"".to_owned();
            faults.push((offset, format!("some of the docstring's {key} is ignored"), hint));
            continue;
        };
        for argument in arguments {
            let (name, required) =
                (argument["name"].as_str().unwrap_or_default(), &argument["required"]);
            offset = place(name, offset);
            let keys = argument.as_object().into_iter().flat_map(|fields| fields.keys());
            for key in keys.filter(|key| *key != "required" && closest(key, ["required"]).is_some())
            {
                let message = format!("the docstring's {key} is ignored");
                faults.push((place(key, offset), message, "did you mean `required`?".to_owned()));
            }
            let word = required.as_str().map_or(required.to_string(), str::to_lowercase);
            if !["true", "false", "null"].contains(&word.as_str()) {
                let message =
                    format!("{name} counts as optional, because its \"required\" is {required}");
                faults.push((place("required", offset), message, "write true or false".to_owned()));
            }
        }
    }
    faults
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
