//! Warns of mistakes in a JSON docstring, which would otherwise be ignored in silence.

use plugindex_base::{Diagnostic, Location};
use plugindex_internal::text::{closest, did_you_mean, list};
use serde_json::Value;

use crate::docstring::{TRIGGER_WORDS, argument_name, docstring, parse_json};

/// One mistake in a docstring.
struct Mistake {
    /// The byte offset in the docstring.
    offset: usize,
    message: String,
    hint: String,
}

/// Returns a warning for each mistake in a Python module's docstring, if that is meant to be JSON.
pub(crate) fn find(source: &str) -> Vec<Diagnostic> {
    let Some(text) = docstring(source).filter(|text| is_meant_as_json(text)) else {
        return Vec::new();
    };
    let docstring_start = text.as_ptr().addr() - source.as_ptr().addr();
    let mistakes = match parse_json(text) {
        Ok(json) => check_keys(&json, text),
        Err(error) => vec![explain_syntax_error(&error, text)],
    };
    let to_warning = |Mistake { offset, message, hint }| {
        let offset = source.floor_char_boundary(docstring_start + offset);
        Diagnostic::new("validate::docstring_ignored", message)
            .with_hint(hint)
            .with_location(Location::new(source, offset..offset))
    };
    mistakes.into_iter().map(to_warning).collect()
}

/// Whether a docstring looks like an attempt to declare triggers or arguments, and not like prose.
fn is_meant_as_json(text: &str) -> bool {
    let has_key = ["plugin_type", "_config", "_args"].iter().any(|key| text.contains(key));
    (has_key && text.trim_start().starts_with('{')) || text.contains("_args_config\":")
}

/// Describes why the docstring `text` is not JSON, with a hint for each of the common causes.
fn explain_syntax_error(error: &serde_json::Error, text: &str) -> Mistake {
    let earlier_lines = text.split_inclusive('\n').take(error.line().saturating_sub(1));
    let offset = earlier_lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
    let offset = text.floor_char_boundary(offset);
    let reason = error.to_string();
    let rest = &text[offset..];
    let hint = if reason.starts_with("trailing comma") {
        "remove the comma before this bracket"
    } else if reason.starts_with("control character") {
        "a JSON string cannot continue on the next line: join the two lines"
    } else if ["True", "False", "None"].iter().any(|word| rest.starts_with(word)) {
        "write true, false or null, in lowercase"
    } else if rest.starts_with(['“', '”', '‘', '’', '\'']) {
        "use straight double quotes (\")"
    } else {
        "fix the JSON, or the plugin's required arguments will not be checked"
    };
    let reason = reason.split(" at line").next().unwrap_or_default();
    let message = format!("the docstring is not JSON, and so is ignored: {reason}");
    Mistake { offset, message, hint: hint.to_owned() }
}

/// Finds misspelt top-level keys and malformed argument lists in `json`, which was parsed from `text`.
fn check_keys(json: &Value, text: &str) -> Vec<Mistake> {
    let Some(members) = json.as_object() else { return Vec::new() };
    let list_keys = TRIGGER_WORDS.map(|(word, _)| format!("{word}_args_config"));
    let mut mistakes = Vec::new();
    for (key, value) in members {
        if list_keys.contains(key) {
            mistakes.extend(check_argument_list(key, value, text));
        } else if key != "plugin_type" {
            let known = list_keys.iter().map(String::as_str).chain(["plugin_type"]);
            let completed = format!("{key}_config");
            let likely = closest(key, known.clone()).or_else(|| closest(&completed, known));
            let likely = likely.filter(|&likely| !members.contains_key(likely));
            if likely.is_some() || key.ends_with("_args_config") {
                mistakes.push(Mistake {
                    offset: find_quoted(text, key, 0),
                    message: format!("the docstring's {key} is ignored"),
                    hint: did_you_mean(likely, &format!("use one of {}", list(&list_keys))),
                });
            }
        }
    }
    mistakes
}

/// Finds the mistakes in the list under `key`: items with no name, and a `required` that is misspelt or no boolean.
fn check_argument_list(key: &str, value: &Value, text: &str) -> Vec<Mistake> {
    let mut offset = find_quoted(text, key, 0);
    let has_name = |argument: &Value| argument_name(argument).is_some();
    let Some(arguments) = value.as_array().filter(|arguments| arguments.iter().all(has_name))
    else {
        let message = format!("some of the docstring's {key} is ignored");
        let hint = "make it a list of objects that each have a \"name\"".to_owned();
        return vec![Mistake { offset, message, hint }];
    };

    let mut mistakes = Vec::new();
    for argument in arguments {
        let (Some(name), Some(fields)) = (argument_name(argument), argument.as_object()) else {
            continue;
        };
        offset = find_quoted(text, name, offset);
        for field in fields.keys() {
            if !fields.contains_key("required") && closest(field, ["required"]).is_some() {
                mistakes.push(Mistake {
                    offset: find_quoted(text, field, offset),
                    message: format!("the docstring's {field} is ignored"),
                    hint: "did you mean `required`?".to_owned(),
                });
            }
        }
        let required = &argument["required"];
        let word = required.as_str().map_or(required.to_string(), str::to_lowercase);
        if !["true", "false", "null"].contains(&word.as_str()) {
            mistakes.push(Mistake {
                offset: find_quoted(text, "required", offset),
                message: format!(
                    "{name} counts as optional, because its \"required\" is {required}"
                ),
                hint: "write true or false".to_owned(),
            });
        }
    }
    mistakes
}

/// Returns the offset of the first `"word"`, in double quotes, at or after `start`. Returns `start` if there is none.
fn find_quoted(text: &str, word: &str, start: usize) -> usize {
    start + text[start..].find(&format!("\"{word}\"")).unwrap_or(0)
}
