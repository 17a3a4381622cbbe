//! Extracts example specs and arguments from the `influxdb3 create trigger` commands in a plugin's README.

use plugindex_database::TriggerSpec;

/// One example from a README: a spec, with the arguments that go with it.
#[derive(Debug, Clone)]
pub(crate) struct Example {
    pub(crate) spec: TriggerSpec,
    pub(crate) arguments: Vec<(String, String)>,
    /// Whether its command names the plugin's file. A README may also show how to start other plugins.
    pub(crate) is_own: bool,
}

/// Returns the examples in a README. Those that name the plugin's own file, at `path`, come first.
pub(super) fn examples_in(readme: &str, path: &str) -> Vec<Example> {
    let file = path.rsplit('/').next().unwrap_or(path);
    let joined = readme.replace("\r\n", "\n").replace("\\\n", " ");
    let mut examples = Vec::new();
    for command in joined.split("```").flat_map(|block| block.split("create trigger")) {
        for (position, (start, _)) in command.match_indices("--trigger-spec").enumerate() {
            let Some(spec) = spec_at(&command[start + "--trigger-spec".len()..]) else { continue };
            // Only the command's own spec gets its arguments. The prose after it may show further specs.
            let line = command.lines().next().filter(|line| position == 0 && start < line.len());
            let arguments = line.and_then(arguments_in).unwrap_or_default();
            examples.push(Example { spec, arguments, is_own: command.contains(file) });
        }
    }
    examples.sort_by_key(|example| !example.is_own);
    examples
}

/// Parses the spec at the start of the text after `--trigger-spec`. Returns `None` for a placeholder such as
/// `table:<name>` or `table:$TABLE`.
fn spec_at(text: &str) -> Option<TriggerSpec> {
    let text = text.trim_start_matches([' ', '=']);
    let word = match text.chars().next()? {
        quote @ ('"' | '\'') => text[1..].split_once(quote)?.0,
        _ => text.split(|c: char| c.is_whitespace() || c == '`').next()?,
    };
    if word.contains(|c: char| c.is_control() || "<${".contains(c)) {
        return None;
    }
    word.parse().ok()
}

/// Returns the name and value pairs of a command's `--trigger-arguments`, or `None` if it has none that parse.
///
/// They are split as the shell and then the `influxdb3` client would split them.
fn arguments_in(command: &str) -> Option<Vec<(String, String)>> {
    let words = shlex::split(command.split('`').next()?)?;
    let position = words.iter().position(|word| word.starts_with("--trigger-arguments"))?;
    let text = match words[position].split_once('=') {
        Some((_, text)) => text,
        None => words.get(position + 1)?,
    };
    let mut arguments = Vec::new();
    for pair in text.split(',') {
        if pair.contains(char::is_control) {
            return None;
        }
        let (name, value) = pair.split_once('=')?;
        // Quotes around a whole value were meant for the shell, also inside other quotes.
        let unquoted = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let value = unquoted.filter(|inner| !inner.contains('"')).unwrap_or(value);
        arguments.push((name.trim().to_owned(), value.to_owned()));
    }
    Some(arguments)
}
