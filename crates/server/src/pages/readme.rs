//! Renders a publisher's Markdown as HTML that runs no script and loads nothing.

use pulldown_cmark::{
    Alignment, CodeBlockKind, Event, HeadingLevel, LinkType, Options, Parser, Tag, TagEnd,
};

/// Renders a README as safe HTML. Raw HTML becomes text, images become links, and unsafe links become their text.
pub(super) fn render(markdown: &str) -> String {
    let options =
        Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_TASKLISTS;
    let mut sanitizer = Sanitizer::default();
    for event in Parser::new_ext(markdown, options) {
        sanitizer.push(event);
    }
    let mut html = String::new();
    pulldown_cmark::html::push_html(&mut html, sanitizer.events.into_iter());
    html
}

/// Collects the parser's events, and replaces or drops the unsafe ones.
#[derive(Default)]
struct Sanitizer<'a> {
    events: Vec<Event<'a>>,
    /// For each link or image that has started and not ended, whether it is rendered as a link.
    open_links: Vec<bool>,
    /// Where in `events` the content of the current heading starts.
    heading_start: Option<usize>,
}

impl<'a> Sanitizer<'a> {
    /// Adds the safe form of one event, if it has one.
    fn push(&mut self, event: Event<'a>) {
        match event {
            Event::Start(Tag::HtmlBlock) => self.events.push(Event::Start(Tag::Paragraph)),
            Event::End(TagEnd::HtmlBlock) => self.events.push(Event::End(TagEnd::Paragraph)),
            Event::Html(html) | Event::InlineHtml(html) => match html.trim() {
                "<br>" | "<br/>" | "<br />" => self.events.push(Event::HardBreak),
                comment if comment.starts_with("<!--") && comment.ends_with("-->") => {}
                _ => self.events.push(Event::Text(html)),
            },
            // An image would be an outside resource, so it becomes a link around its description.
            Event::Start(
                Tag::Link { link_type, dest_url, .. } | Tag::Image { link_type, dest_url, .. },
            ) => self.start_link(&dest_url, link_type),
            Event::End(TagEnd::Link | TagEnd::Image) => {
                if self.open_links.pop() == Some(true) {
                    self.events.push(Event::End(TagEnd::Link));
                }
            }
            // This drops a fenced block's language, which would become a class.
            Event::Start(Tag::CodeBlock(_)) => {
                self.events.push(Event::Start(Tag::CodeBlock(CodeBlockKind::Indented)));
            }
            // The content policy forbids the inline styles that alignment is written with.
            Event::Start(Tag::Table(columns)) => {
                self.events.push(Event::Start(Tag::Table(vec![Alignment::None; columns.len()])));
            }
            Event::Start(Tag::Heading { .. }) => self.heading_start = Some(self.events.len()),
            Event::End(TagEnd::Heading(level)) => self.end_heading(level),
            other => self.events.push(other),
        }
    }

    /// Opens a link, unless its target is unsafe or it is inside another link.
    fn start_link(&mut self, target: &str, link_type: LinkType) {
        let is_nested = self.open_links.contains(&true);
        match safe_target(target, link_type) {
            Some(target) if !is_nested => {
                self.open_links.push(true);
                self.events.push(Event::Start(Tag::Link {
                    link_type: LinkType::Inline,
                    dest_url: target.into(),
                    title: "".into(),
                    id: "".into(),
                }));
            }
            _ => self.open_links.push(false),
        }
    }

    /// Wraps the current heading's content in tags with an anchor, one level lower, as the page has its own `h1`.
    fn end_heading(&mut self, level: HeadingLevel) {
        let start = self.heading_start.take().unwrap_or(self.events.len());
        let level = HeadingLevel::try_from(level as usize + 1).unwrap_or(level);
        let id = Some(anchor(&self.events[start..]).into());
        let heading = Tag::Heading { level, id, classes: Vec::new(), attrs: Vec::new() };
        self.events.insert(start, Event::Start(heading));
        self.events.push(Event::End(TagEnd::Heading(level)));
    }
}

/// Returns the `href` for a link to the web, an email address or a heading. Returns `None` for any other target.
///
/// A relative link is dropped too: it means a file in the plugin's source, which is not served.
fn safe_target(target: &str, link_type: LinkType) -> Option<String> {
    if link_type == LinkType::Email {
        return Some(format!("mailto:{target}"));
    }
    if let Some(fragment) = target.strip_prefix('#') {
        return Some(format!("#readme-{fragment}"));
    }
    let has_safe_scheme = ["https://", "http://", "mailto:"].iter().any(|scheme| {
        target.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme))
    });
    has_safe_scheme.then(|| target.to_owned())
}

/// Returns a heading's `id`: the anchor that GitHub would give it, with a prefix that avoids the page's own IDs.
fn anchor(heading: &[Event<'_>]) -> String {
    let mut id = "readme-".to_owned();
    for event in heading {
        if let Event::Text(text) | Event::Code(text) = event {
            let words = text.to_lowercase().replace(' ', "-");
            id.extend(words.chars().filter(|c| c.is_alphanumeric() || matches!(c, '-' | '_')));
        }
    }
    id
}
