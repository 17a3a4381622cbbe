//! Finds the modules that a plugin imports, among which may be other plugins.
//!
//! It reads lines and does not parse, since it sees every file of every plugin. A line in a string may pass for an
//! import, which only has a plugin proved and reloaded once too often.

use std::collections::BTreeSet;

/// Returns the top-level names in a module's absolute imports, and in its calls of `import_module` with a literal.
pub(super) fn imports_in(source: &str) -> BTreeSet<String> {
    let mut modules = Vec::new();
    for line in source.lines().filter(|line| line.contains("import")) {
        let code = line.split('#').next().unwrap_or(line);
        // A statement may follow another, or the head of a block such as `try:`.
        for statement in code.split([';', ':']) {
            match statement.trim_start().split_once([' ', '\t']) {
                Some(("from", rest)) => modules.push(rest),
                Some(("import", rest)) => modules.extend(rest.split(',')),
                _ => {}
            }
        }
        for call in ["import_module(", "__import__("] {
            modules
                .extend(code.split(call).skip(1).filter_map(|rest| rest.strip_prefix(['"', '\''])));
        }
    }
    let mut names = BTreeSet::new();
    for module in modules {
        let mut words =
            module.trim_start().split(|c: char| !(c.is_alphanumeric() || "_-".contains(c)));
        names.extend(words.next().filter(|name| !name.is_empty()).map(str::to_owned));
    }
    names
}
