//! The one line of JSON that a command prints for programs.

use plugindex_base::Diagnostic;
use plugindex_internal::text::is_unprintable;
use serde::Serialize;
use serde_json::value::RawValue;

/// The object around every result and every error.
#[derive(Serialize)]
struct Envelope<'a> {
    #[serde(flatten)]
    content: Content<'a>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    warnings: &'a [Diagnostic],
}

/// A command's result, or its error.
#[derive(Serialize)]
#[serde(tag = "status", rename_all = "lowercase")]
pub(super) enum Content<'a> {
    Ok { result: &'a RawValue },
    Error { error: &'a Diagnostic },
}

/// Returns the content and the warnings as one line of JSON, with its newline.
pub(super) fn line(content: Content<'_>, warnings: &[Diagnostic]) -> String {
    let json = serde_json::to_string(&Envelope { content, warnings });
    escape_for_terminal(json.unwrap_or_default()) + "\n"
}

/// Writes `\uXXXX` for each character that JSON allows raw but a terminal acts on. The JSON means the same.
fn escape_for_terminal(json: String) -> String {
    if json.bytes().all(|byte| byte < 0x7f) {
        return json;
    }
    let mut escaped = String::with_capacity(json.len());
    for character in json.chars() {
        if is_unprintable(character) {
            escaped += &format!("\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}
