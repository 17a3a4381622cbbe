//! Unknown keys are ignored, so a misspelt one would silently do nothing.

use plugindex_base::{Diagnostic, Locator};
use plugindex_internal::text::closest;
use toml::de::{DeTable, DeValue};

/// The keys of each table.
const TABLES: &[(&str, &[&str])] = &[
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

pub(crate) fn misspelt(source: &str, root: &DeTable<'_>) -> Vec<Diagnostic> {
    let mut found = Vec::new();
    visit("", root, &mut found);
    found.sort_by_key(|(span, _)| span.start);
    let mut locator = Locator::new(source);
    found.into_iter().map(|(span, warning)| warning.with_location(locator.locate(span))).collect()
}

fn visit(path: &str, table: &DeTable<'_>, found: &mut Vec<(std::ops::Range<usize>, Diagnostic)>) {
    let Some(&(_, known)) = TABLES.iter().find(|(name, _)| *name == path) else { return };
    for (spanned, value) in table {
        let key: &str = spanned.get_ref();
        let field = if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") };
        if known.contains(&key) {
            let items =
                value.get_ref().as_array().map_or(std::slice::from_ref(value), |items| items);
            for inner in items.iter().map(|item| item.get_ref()).filter_map(DeValue::as_table) {
                visit(&field, inner, found);
            }
        } else if let Some((likely, hint)) = guess(key, known) {
            let warning = Diagnostic::new(
                "manifest::unknown_key",
                format!("`{field}` is not a manifest key, and is ignored"),
            );
            found.push((
                spanned.span(),
                warning.with_field(field).with_detail("likely", likely).with_hint(hint),
            ));
        }
    }
}

fn guess(key: &str, known: &[&'static str]) -> Option<(&'static str, String)> {
    if let Some(likely) = closest(key, known.iter().copied()) {
        return Some((likely, format!("did you mean `{likely}` for `{key}`?")));
    }
    // A key added at the end of the file lands in whichever table is last.
    let (table, likely) = TABLES
        .iter()
        .find_map(|(table, keys)| Some((table, *keys.iter().find(|&&it| it == key)?)))?;
    let place = if table.is_empty() {
        "above the first table".to_owned()
    } else {
        format!("under [{table}]")
    };
    Some((likely, format!("`{key}` belongs {place}")))
}
