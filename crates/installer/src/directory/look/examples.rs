//! The `influxdb3 create trigger` commands in a plugin's README.

use plugindex_database::TriggerSpec;

/// A spec, with the arguments that go with it.
#[derive(Debug, Clone)]
pub(crate) struct Example {
    pub(crate) spec: TriggerSpec,
    pub(crate) arguments: Vec<(String, String)>,
    /// Whether its command names the plugin's file. A README may also show how to start other plugins.
    pub(crate) is_own: bool,
}

/// The examples in a README, with those that name the file at `path` first.
pub(super) fn examples_in(readme: &str, path: &str) -> Vec<Example> {
    let file = path.rsplit('/').next().unwrap_or(path);
    let joined = readme.replace("\r\n", "\n").replace("\\\n", " ");
    let mut examples = Vec::new();
    for command in joined.split("```").flat_map(|block| block.split("create trigger")) {
        for (position, (start, _)) in command.match_indices("--trigger-spec").enumerate() {
            let Some(spec) = spec_at(&command[start + "--trigger-spec".len()..]) else { continue };
            // Prose may show further specs after the command.
            let line = command.lines().next().filter(|line| position == 0 && start < line.len());
            let arguments = line.and_then(arguments_in).unwrap_or_default();
            examples.push(Example { spec, arguments, is_own: command.contains(file) });
        }
    }
    examples.sort_by_key(|example| !example.is_own);
    examples
}

/// A placeholder such as `table:<name>` or `table:$TABLE` is no example.
fn spec_at(text: &str) -> Option<TriggerSpec> {
    let text = text.trim_start_matches([' ', '=']);
    let word = match text.chars().next()? {
        quote @ ('"' | '\'') => text[1..].split_once(quote)?.0,
        _ => text.split(|c: char| c.is_whitespace() || c == '`').next()?,
    };
    (!word.contains(|c: char| c.is_control() || "<${".contains(c))).then_some(word)?.parse().ok()
}

/// The arguments of one command, split as the shell and then the database's client would.
fn arguments_in(command: &str) -> Option<Vec<(String, String)>> {
    let words = shlex::split(command.split('`').next()?)?;
    let position = words.iter().position(|word| word.starts_with("--trigger-arguments"))?;
    let text = match words[position].split_once('=') {
        Some((_, text)) => text,
        None => words.get(position + 1)?,
    };
    let mut arguments = Vec::new();
    for pair in text.split(',') {
        let (name, value) = pair.split_once('=').filter(|_| !pair.contains(char::is_control))?;
        // Quotes around a whole value were meant for the shell, also inside other quotes.
        let unquoted = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let value = unquoted.filter(|inner| !inner.contains('"')).unwrap_or(value);
        arguments.push((name.trim().to_owned(), value.to_owned()));
    }
    Some(arguments)
}
