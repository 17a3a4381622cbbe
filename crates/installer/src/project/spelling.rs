//! Makes the values in `plugins.toml` reach a plugin as they were typed.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

/// The same text with Unix line endings, and with each argument that is a fraction or a date in quotes.
///
/// As a number, `1.10` would become `1.1`. A value of several lines would differ in a checkout on Windows.
pub(super) fn as_typed(source: &str) -> String {
    let mut text = source.replace("\r\n", "\n");
    let mut spans = Vec::new();
    if let Ok(file) = DeTable::parse(&text) {
        let targets = tables_under(file.get_ref(), "targets");
        for owner in targets.chain([file.get_ref()]) {
            spans.extend(tables_under(owner, "triggers").flat_map(unquoted_arguments));
        }
    }
    if !spans.is_empty() {
        spans.sort_by_key(|span| span.start);
        let (mut quoted, mut end) = (String::new(), 0);
        for span in spans {
            quoted += &format!("{}\"{}\"", &text[end..span.start], &text[span.clone()]);
            end = span.end;
        }
        text = quoted + &text[end..];
    }
    text
}

fn tables_under<'a, 't>(
    parent: &'a DeTable<'t>,
    key: &str,
) -> impl Iterator<Item = &'a DeTable<'t>> + use<'a, 't> {
    let table = parent.get(key).and_then(|value| value.get_ref().as_table());
    table.into_iter().flat_map(DeTable::values).filter_map(|value| value.get_ref().as_table())
}

fn unquoted_arguments(trigger: &DeTable<'_>) -> Vec<Range<usize>> {
    let arguments = trigger.get("args").and_then(|value| value.get_ref().as_table());
    let values = arguments.into_iter().flat_map(DeTable::values);
    let unquoted =
        values.filter(|it| matches!(it.get_ref(), DeValue::Float(_) | DeValue::Datetime(_)));
    unquoted.map(|value| value.span()).collect()
}
