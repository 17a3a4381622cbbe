//! Guesses the one line that says what a plugin does.

use plugindex_base::Limits;
use plugindex_index_format::{Description, PluginName};
use plugindex_manifest::docstring;

use super::existing_code::ExistingCode;
use super::guess::Guess;
use super::markdown::{self, Paragraph};

const MAX_CHARACTERS: usize = 200;

/// Returns the first sentence of the docstring, or else of the README, or else one made from the name.
pub(super) fn guess(code: &ExistingCode, name: &PluginName, limits: &Limits) -> Guess<String> {
    if let Some(value) = from_docstring(&code.source) {
        return Guess { value, source: "the docstring".to_owned() };
    }
    let readme = code.read_own_file("README.md", limits);
    if let Some(value) = readme.as_deref().and_then(from_markdown) {
        return Guess { value, source: "README.md".to_owned() };
    }
    Guess { value: format!("The {name} plugin."), source: "its name".to_owned() }
}

/// Returns a description from a Python module's docstring, or `None` if that has no prose.
fn from_docstring(source: &str) -> Option<String> {
    let text = docstring(source)?;
    // A docstring that is JSON declares arguments, and describes nothing.
    if text.trim_start().starts_with('{') {
        return None;
    }
    // Markdown would take indented text for a code block.
    let unindented: Vec<_> = text.trim().lines().map(str::trim).collect();
    from_markdown(&unindented.join("\n"))
}

/// Returns the first sentence of prose, shortened to fit a description, or `None` if there is no prose.
fn from_markdown(text: &str) -> Option<String> {
    let mut prose = markdown::paragraphs(text).into_iter().filter(is_prose);
    let first = prose.next()?;
    let paragraph = match prose.next() {
        Some(second) if is_tag_line(&first) && !is_tag_line(&second) => second,
        _ => first,
    };
    let sentence = shorten(first_sentence(&paragraph.text).trim_end_matches(':'));
    sentence.parse::<Description>().is_ok().then_some(sentence)
}

/// Whether a paragraph starts with a word, unlike a line of icons, and is more than badges and links.
fn is_prose(paragraph: &Paragraph<'_>) -> bool {
    paragraph.has_unlinked_words
        && paragraph.text.trim_start_matches(['*', '_']).starts_with(char::is_alphanumeric)
}

/// Whether a paragraph looks like a list of keywords: it starts in lowercase, and ends without a full stop.
fn is_tag_line(paragraph: &Paragraph<'_>) -> bool {
    paragraph.source.starts_with(char::is_lowercase) && !paragraph.text.ends_with('.')
}

/// Returns the text up to the first full stop that a capital follows, or else all of it.
fn first_sentence(text: &str) -> &str {
    for (stop, separator) in text.match_indices(". ") {
        let is_abbreviation = text[..stop].ends_with("e.g") || text[..stop].ends_with("i.e");
        if !is_abbreviation && text[stop + separator.len()..].starts_with(char::is_uppercase) {
            return &text[..=stop];
        }
    }
    text
}

/// Cuts a sentence that is too long at the end of a word, and adds an ellipsis.
fn shorten(sentence: &str) -> String {
    if sentence.chars().count() <= MAX_CHARACTERS {
        return sentence.to_owned();
    }
    let start: String = sentence.chars().take(MAX_CHARACTERS - 1).collect();
    let whole_words = start.rsplit_once(' ').map_or(&*start, |(words, _)| words);
    format!("{}…", whole_words.trim_end_matches([',', ';']))
}
