//! One line that says what a plugin does.

use plugindex_base::Limits;
use plugindex_index_format::{Description, PluginName};
use plugindex_manifest::docstring;

use super::guess::Guess;
use super::survey::Survey;

const MOST_CHARACTERS: usize = 200;

pub(super) fn guess(survey: &Survey, name: &PluginName, limits: &Limits) -> Guess<String> {
    // A docstring that is JSON declares arguments, and describes nothing.
    let prose = docstring(&survey.source).filter(|text| !text.trim_start().starts_with('{'));
    let guess = |text: Option<&str>, source: &str| {
        Some(Guess { value: first_sentence(text?)?, source: source.to_owned() })
    };
    guess(prose, "the docstring")
        .or_else(|| guess(survey.text_of("README.md", limits).as_deref(), "README.md"))
        .unwrap_or_else(|| Guess {
            value: format!("The {name} plugin."),
            source: "its name".to_owned(),
        })
}

/// Headings, badges, lists, tables and code are passed over.
fn first_sentence(text: &str) -> Option<String> {
    let text = text.replace('\r', "");
    let is_prose =
        |line: &&str| line.trim_start_matches(['*', '_', '`']).starts_with(char::is_alphanumeric);
    let lines: Vec<_> = text.split("```").step_by(2).flat_map(str::lines).map(str::trim).collect();
    let paragraphs = lines.split(|line| line.is_empty() || line.starts_with('#'));
    let is_heading = |lines: &[&str]| {
        lines.iter().any(|line| line.starts_with("===") || line.starts_with("---"))
    };
    let prose: Vec<_> =
        paragraphs.filter(|it| !is_heading(it) && it.first().is_some_and(is_prose)).collect();
    // A line of tags may come first, which starts with no capital.
    let has_capital =
        |lines: &&&[&str]| lines.iter().take(1).any(|line| !line.starts_with(char::is_lowercase));
    let paragraph = prose.iter().take(2).find(has_capital).or(prose.first())?;

    let words = paragraph
        .iter()
        .take_while(|line| !line.starts_with(['-', '|', '<']) && !line.starts_with("* "));
    let plain = without_markup(
        &words.flat_map(|line| line.split_whitespace()).collect::<Vec<_>>().join(" "),
    );
    let starts_sentence = |&(at, _): &(usize, &str)| {
        plain[at + 2..].starts_with(char::is_uppercase)
            && !plain[..at].ends_with("e.g")
            && !plain[..at].ends_with("i.e")
    };
    let end = plain.match_indices(". ").find(starts_sentence).map_or(plain.len(), |(at, _)| at + 1);
    let sentence = shortened(plain[..end].trim_end_matches(':'));
    sentence.parse::<Description>().is_ok().then_some(sentence)
}

/// Leaves a link's text, and drops the marks of emphasis and code.
fn without_markup(text: &str) -> String {
    let mut parts = text.split("](");
    let first = parts.next().unwrap_or_default();
    let rest = parts.map(|part| part.split_once(')').map_or(part, |(_, after)| after));
    let text: String = std::iter::once(first).chain(rest).collect();
    text.replace(|c: char| "*`[]".contains(c) || c.is_control(), "")
}

fn shortened(sentence: &str) -> String {
    if sentence.chars().count() <= MOST_CHARACTERS {
        return sentence.to_owned();
    }
    let start: String = sentence.chars().take(MOST_CHARACTERS - 1).collect();
    format!(
        "{}…",
        start.rsplit_once(' ').map_or(&*start, |(words, _)| words).trim_end_matches([',', ';'])
    )
}
