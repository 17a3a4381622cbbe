//! Rewrites `plugins.toml` before it is parsed, so that parsing does not alter what a trigger's argument means.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

/// Returns the text with Unix line endings, and with quotes around each argument that parsing would alter.
///
/// Parsed as a number, `1.10` would become `1.1`, and a phone number would lose its `+`.
/// A multi-line value would differ in a checkout on Windows.
pub(super) fn preserve_arguments(source: &str) -> String {
    let mut text = source.replace("\r\n", "\n");
    let mut spans = Vec::new();
    if let Ok(file) = DeTable::parse(&text) {
        let targets = tables_under(file.get_ref(), "targets");
        for owner in targets.chain([file.get_ref()]) {
            spans.extend(tables_under(owner, "triggers").flat_map(spans_to_quote));
        }
    }
    if !spans.is_empty() {
        spans.sort_by_key(|span| span.start);
        let mut quoted = String::new();
        let mut end = 0;
        for span in spans {
            quoted += &format!("{}\"{}\"", &text[end..span.start], &text[span.clone()]);
            end = span.end;
        }
        text = quoted + &text[end..];
    }
    text
}

/// Returns the tables inside the table `key`, such as each `[triggers.NAME]` for `triggers`.
fn tables_under<'a, 't>(
    parent: &'a DeTable<'t>,
    key: &str,
) -> impl Iterator<Item = &'a DeTable<'t>> + use<'a, 't> {
    let table = parent.get(key).and_then(|value| value.get_ref().as_table());
    table.into_iter().flat_map(DeTable::values).filter_map(|value| value.get_ref().as_table())
}

/// Returns the byte ranges of a trigger's arguments that are floats, dates, or integers with a `+` or over 64 bits.
fn spans_to_quote(trigger: &DeTable<'_>) -> Vec<Range<usize>> {
    let arguments = trigger.get("args").and_then(|value| value.get_ref().as_table());
    let values = arguments.into_iter().flat_map(DeTable::values);
    let unquoted = values.filter(|value| match value.get_ref() {
        DeValue::Float(_) | DeValue::Datetime(_) => true,
        DeValue::Integer(number) => {
            number.as_str().starts_with('+')
                || i64::from_str_radix(number.as_str(), number.radix()).is_err()
        }
        _ => false,
    });
    unquoted.map(|value| value.span()).collect()
}
