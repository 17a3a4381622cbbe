//! A publisher's Markdown as HTML in which nothing runs and nothing is loaded.

use pulldown_cmark::{CodeBlockKind, Event, HeadingLevel, LinkType, Options, Parser, Tag, TagEnd};

pub(super) fn render(markdown: &str) -> String {
    let mut events: Vec<Event<'_>> = Vec::new();
    let (mut links, mut heading) = (Vec::new(), None);
    for event in Parser::new_ext(
        markdown,
        Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_TASKLISTS,
    ) {
        let safe = match event {
            Event::Start(Tag::HtmlBlock) => Some(Event::Start(Tag::Paragraph)),
            Event::End(TagEnd::HtmlBlock) => Some(Event::End(TagEnd::Paragraph)),
            Event::Html(html) | Event::InlineHtml(html) => match html.trim() {
                "<br>" | "<br/>" | "<br />" => Some(Event::HardBreak),
                comment if comment.starts_with("<!--") && comment.ends_with("-->") => None,
                _ => Some(Event::Text(html)),
            },
            // An image would be an outside resource, so it becomes a link around its description.
            Event::Start(
                Tag::Link { link_type, dest_url, .. } | Tag::Image { link_type, dest_url, .. },
            ) => {
                let target = safe_target(&dest_url, link_type).filter(|_| !links.contains(&true));
                links.push(target.is_some());
                target.map(|target| {
                    Event::Start(Tag::Link {
                        link_type: LinkType::Inline,
                        dest_url: target.into(),
                        title: "".into(),
                        id: "".into(),
                    })
                })
            }
            Event::End(TagEnd::Link | TagEnd::Image) => {
                (links.pop() == Some(true)).then_some(Event::End(TagEnd::Link))
            }
            Event::Start(Tag::CodeBlock(_)) => {
                Some(Event::Start(Tag::CodeBlock(CodeBlockKind::Indented)))
            }
            // The content policy forbids the inline styles that alignment is written with.
            Event::Start(Tag::Table(columns)) => {
                Some(Event::Start(Tag::Table(vec![pulldown_cmark::Alignment::None; columns.len()])))
            }
            Event::Start(Tag::Heading { .. }) => {
                heading = Some(events.len());
                None
            }
            Event::End(TagEnd::Heading(level)) => {
                // The page has its own first heading.
                let (start, level) = (
                    heading.take().unwrap_or(events.len()),
                    HeadingLevel::try_from(level as usize + 1).unwrap_or(level),
                );
                let id = Some(anchor(&events[start..]).into());
                events.insert(
                    start,
                    Event::Start(Tag::Heading {
                        level,
                        id,
                        classes: Vec::new(),
                        attrs: Vec::new(),
                    }),
                );
                Some(Event::End(TagEnd::Heading(level)))
            }
            other => Some(other),
        };
        events.extend(safe);
    }
    let mut html = String::new();
    pulldown_cmark::html::push_html(&mut html, events.into_iter());
    html
}

/// A relative link is dropped too: it means a file in the plugin's source, which is not here.
fn safe_target(target: &str, link_type: LinkType) -> Option<String> {
    let is_web = ["https://", "http://", "mailto:"].iter().any(|scheme| {
        target.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme))
    });
    match target.strip_prefix('#') {
        _ if link_type == LinkType::Email => Some(format!("mailto:{target}")),
        Some(fragment) => Some(format!("#readme-{fragment}")),
        None => is_web.then(|| target.to_owned()),
    }
}

/// The anchor that GitHub gives a heading, behind a prefix that keeps it from shadowing the page's own.
fn anchor(heading: &[Event<'_>]) -> String {
    let texts = heading.iter().filter_map(|event| {
        if let Event::Text(text) | Event::Code(text) = event {
            Some(text.to_lowercase())
        } else {
            None
        }
    });
    let words = texts.collect::<String>().replace(' ', "-");
    "readme-"
        .chars()
        .chain(words.chars().filter(|c| c.is_alphanumeric() || matches!(c, '-' | '_')))
        .collect()
}
