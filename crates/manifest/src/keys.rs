//! Warns of misspelt and misplaced keys. Unknown keys are ignored, so such a key would silently do nothing.

use std::ops::Range;

use plugindex_base::{Diagnostic, Locator};
use plugindex_internal::text::closest;
use toml::de::{DeTable, DeValue};

/// Each table's dotted path, with its keys.
const KNOWN_KEYS: &[(&str, &[&str])] = &[
    ("", &["manifest_schema_version", "plugin", "dependencies"]),
    (
        "plugin",
        &[
            "name",
            "version",
            "description",
            "triggers",
            "homepage",
            "repository",
            "documentation",
            "exclude",
        ],
    ),
    ("dependencies", &["database_version", "python", "plugins"]),
    ("dependencies.plugins", &["index_url", "name", "version"]),
];

/// Returns a warning for each unknown key that resembles a known one or belongs in another table, in file order.
pub(crate) fn find_misspelt(source: &str, root: &DeTable<'_>) -> Vec<Diagnostic> {
    let mut found = Vec::new();
    check_table("", root, &mut found);
    found.sort_by_key(|(span, _)| span.start);
    let mut locator = Locator::new(source);
    found.into_iter().map(|(span, warning)| warning.with_location(locator.locate(span))).collect()
}

/// Adds to `found` the warnings for the table at the dotted `path` and the tables in it, each with its key's span.
fn check_table(path: &str, table: &DeTable<'_>, found: &mut Vec<(Range<usize>, Diagnostic)>) {
    let Some(&(_, known)) = KNOWN_KEYS.iter().find(|(name, _)| *name == path) else { return };
    for (spanned_key, value) in table {
        let key: &str = spanned_key.get_ref();
        let field = if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") };
        if known.contains(&key) {
            let items =
                value.get_ref().as_array().map_or(std::slice::from_ref(value), |items| items);
            for inner in items.iter().map(|item| item.get_ref()).filter_map(DeValue::as_table) {
                check_table(&field, inner, found);
            }
        } else if let Some((likely, hint)) = guess_intended_key(key, known) {
            let warning = Diagnostic::new(
                "manifest::unknown_key",
                format!("`{field}` is not a manifest key, and is ignored"),
            );
            found.push((
                spanned_key.span(),
                warning.with_field(field).with_detail("likely", likely).with_hint(hint),
            ));
        }
    }
}

/// Returns the key that an unknown one was probably meant to be, and a hint that says so.
///
/// That is a similar one of the table's `known` keys, or else the same key in another table.
fn guess_intended_key(key: &str, known: &[&'static str]) -> Option<(&'static str, String)> {
    if let Some(likely) = closest(key, known.iter().copied()) {
        return Some((likely, format!("did you mean `{likely}` for `{key}`?")));
    }
    // A key added at the end of the file lands in whichever table is last.
    let (table, likely) = KNOWN_KEYS
        .iter()
        .find_map(|(table, keys)| Some((table, *keys.iter().find(|&&known| known == key)?)))?;
    let place = if table.is_empty() {
        "above the first table".to_owned()
    } else if *table == "dependencies.plugins" {
        format!("under [[{table}]]")
    } else {
        format!("under [{table}]")
    };
    Some((likely, format!("`{key}` belongs {place}")))
}
