//! Extracts the paragraphs of a Markdown text, as plain text.

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

/// A top-level paragraph.
pub(super) struct Paragraph<'a> {
    /// Its Markdown.
    pub(super) source: &'a str,
    /// Its words on one line, without images or markup.
    pub(super) text: String,
    /// Whether it has a word outside links and images, which a row of badges or links does not.
    pub(super) has_unlinked_words: bool,
}

/// Returns the top-level paragraphs, in order.
///
/// Front matter, headings, quotes, lists, tables, code blocks and HTML blocks are skipped.
pub(super) fn paragraphs(markdown: &str) -> Vec<Paragraph<'_>> {
    let options = Options::ENABLE_TABLES
        | Options::ENABLE_YAML_STYLE_METADATA_BLOCKS
        | Options::ENABLE_PLUSES_DELIMITED_METADATA_BLOCKS;
    let mut events = Parser::new_ext(markdown, options)
        .into_offset_iter()
        .map(|(event, range)| (event, &markdown[range]));

    let mut paragraphs = Vec::new();
    let mut depth = 0;
    while let Some((event, source)) = events.next() {
        match event {
            Event::Start(Tag::Paragraph) if depth == 0 => {
                paragraphs.push(read_paragraph(source, &mut events));
            }
            Event::Start(_) => depth += 1,
            Event::End(_) => depth -= 1,
            _ => {}
        }
    }
    paragraphs
}

/// Consumes events, each paired with its Markdown, up to the end of the paragraph that has just started.
fn read_paragraph<'a>(
    source: &'a str,
    events: impl Iterator<Item = (Event<'a>, &'a str)>,
) -> Paragraph<'a> {
    let mut text = String::new();
    let mut has_unlinked_words = false;
    let mut open_links = 0;
    let mut open_images = 0;
    for (event, markup) in events {
        match event {
            Event::End(TagEnd::Paragraph) => break,
            Event::Start(Tag::Image { .. }) => open_images += 1,
            Event::End(TagEnd::Image) => open_images -= 1,
            _ if open_images > 0 => {}
            Event::Start(Tag::Link { .. }) => open_links += 1,
            Event::End(TagEnd::Link) => open_links -= 1,
            Event::Text(words) | Event::Code(words) => {
                has_unlinked_words |= open_links == 0 && words.contains(char::is_alphanumeric);
                text.push_str(&words);
            }
            Event::Start(Tag::Strong) | Event::End(TagEnd::Strong) if is_dunder_name(markup) => {
                text.push_str("__");
            }
            Event::SoftBreak | Event::HardBreak => text.push(' '),
            Event::InlineHtml(tag) if is_line_break(&tag) => text.push(' '),
            Event::InlineHtml(tag) if is_placeholder(&tag, source) => text.push_str(&tag),
            _ => {}
        }
    }
    let text = Vec::from_iter(text.split_whitespace()).join(" ").replace(char::is_control, "");
    Paragraph { source, text, has_unlinked_words }
}

/// Whether bold text is really a Python name, such as `__init__`.
fn is_dunder_name(markup: &str) -> bool {
    markup.chars().all(|c| c == '_' || c.is_ascii_lowercase())
}

/// Whether an HTML tag is `<br>`, in any spelling.
fn is_line_break(tag: &str) -> bool {
    tag.trim_matches(['<', '>', '/', ' ']).eq_ignore_ascii_case("br")
}

/// Whether an HTML tag is really a placeholder, such as `<table>`: a bare name that is never closed.
fn is_placeholder(tag: &str, paragraph: &str) -> bool {
    let name = tag.trim_matches(['<', '>']);
    name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        && !paragraph.contains(&format!("</{name}>"))
}
