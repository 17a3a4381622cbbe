//! Warns of a path that starts with `~`, which only a shell expands, and only at the start of a word.

use clap::ArgMatches;
use plugindex_base::Diagnostic;
use plugindex_internal::text::shell_word;

const SPELLINGS_OF_HOME: [&str; 3] = ["~", "$HOME", "${HOME}"];

/// Returns a warning for each value of a flag or of its variable that names the home folder, and was not expanded.
pub(crate) fn unexpanded_home_warnings(matches: &ArgMatches) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    let mut command = Some(matches);
    while let Some(matches) = command {
        // A registry's store gives its own warning.
        let ids = matches.ids().filter(|id| *id != "registry");
        let values = ids.filter_map(|id| matches.try_get_raw(id.as_str()).ok()?);
        for value in values.flatten().map(|value| value.to_string_lossy()) {
            let (first, rest) = value.split_once('/').unwrap_or((&value, ""));
            if !SPELLINGS_OF_HOME.contains(&first) {
                continue;
            }
            let message = format!(
                "{value} is taken literally, as a folder called {first} in the current one"
            );
            let rest = if rest.is_empty() { "".into() } else { shell_word(rest) };
            let hint = format!(
                "for your home folder, write \"$HOME\"/{rest}: a shell expands no `~` after `=` or in quotes. \
                 In a file of variables, write the whole path"
            );
            let warning = Diagnostic::new("usage::unexpanded_home", message).with_hint(hint);
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
        command = matches.subcommand().map(|(_, matches)| matches);
    }
    warnings
}
