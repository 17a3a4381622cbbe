//! Finds the docstring of a Python module, and parses it as JSON.

use plugindex_index_format::Trigger;
use serde_json::Value;

/// The word that a JSON docstring uses for each kind of trigger.
pub(crate) const TRIGGER_WORDS: [(&str, Trigger); 3] = [
    ("onwrite", Trigger::Writes),
    ("scheduled", Trigger::ScheduledCall),
    ("http", Trigger::Request),
];

/// Returns the docstring that opens a Python module, as it is written between its quotes, if there is one.
pub fn docstring(source: &str) -> Option<&str> {
    let mut rest = source.trim_start_matches('\u{feff}').trim_start();
    while rest.starts_with('#') {
        rest = rest.split_once(['\n', '\r'])?.1.trim_start();
    }
    let rest = rest.strip_prefix(['r', 'R', 'u', 'U']).unwrap_or(rest);
    let quotes =
        ["\"\"\"", "'''", "\"", "'"].into_iter().find(|quotes| rest.starts_with(quotes))?;
    let text = &rest[quotes.len()..];
    let mut characters = text.char_indices();
    while let Some((offset, character)) = characters.next() {
        if text[offset..].starts_with(quotes) {
            return Some(&text[..offset]);
        }
        if character == '\\' {
            characters.next();
        }
    }
    None
}

/// Applies the Python escapes `\\`, `\'` and backslash-newline, and leaves the others for the JSON parser.
fn unescape(text: &str) -> String {
    let unescape_part =
        |part: &str| part.replace("\\'", "'").replace("\\\r\n", "").replace("\\\n", "");
    text.split("\\\\").map(unescape_part).collect::<Vec<_>>().join("\\")
}

/// Parses a docstring as JSON: first as it is written, and then with Python's escapes applied.
///
/// Plugins are written both ways. If both fail, the error is the first, whose position fits the source.
pub(crate) fn parse_json(text: &str) -> serde_json::Result<Value> {
    serde_json::from_str(text)
        .or_else(|error| serde_json::from_str(&unescape(text)).map_err(|_| error))
}

/// Returns the name of a declared argument, or `None` if it is not an object with a non-empty `name`.
pub(crate) fn argument_name(argument: &Value) -> Option<&str> {
    argument["name"].as_str().filter(|name| !name.is_empty())
}
