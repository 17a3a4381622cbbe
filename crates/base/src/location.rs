use std::ops::Range;

use serde::Serialize;

use crate::redaction::redact;

/// How many bytes of a line an excerpt has before the position. It has twice as many after.
///
/// A minified file is one long line, which cannot be shown whole.
const CONTEXT: usize = 48;

/// A position in a text file, with enough of its line to show.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Location {
    /// The file, where the code that found the problem knew it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The line, counted from 1.
    pub line: usize,
    /// The column in characters, counted from 1.
    pub column: usize,
    #[serde(skip)]
    excerpt: Box<[String; 3]>,
}

impl Location {
    /// Locates a byte range of `source`. For many ranges, use a [`Locator`].
    pub fn new(source: &str, span: Range<usize>) -> Self {
        Locator::new(source).locate(span)
    }

    /// The text of the line before the marked part, the marked part, and the text after it.
    pub fn excerpt(&self) -> [&str; 3] {
        self.excerpt.each_ref().map(String::as_str)
    }
}

/// Turns byte ranges into [`Location`]s, in one pass over the text when they come roughly in order.
#[derive(Debug)]
pub struct Locator<'a> {
    source: &'a str,
    offset: usize,
    line: usize,
    column: usize,
}

impl<'a> Locator<'a> {
    /// Starts at the beginning of `source`.
    pub fn new(source: &'a str) -> Self {
        Self { source, offset: 0, line: 1, column: 1 }
    }

    /// Locates a byte range. A range that is out of bounds or splits a character is adjusted to fit.
    pub fn locate(&mut self, span: Range<usize>) -> Location {
        let source = self.source;
        let start = source.floor_char_boundary(span.start);
        self.move_to(start);

        let before =
            last_line(&source[source.ceil_char_boundary(start.saturating_sub(CONTEXT))..start]);
        let rest = &source[start..source.floor_char_boundary(start + 2 * CONTEXT)];
        let rest = rest.split(['\n', '\r']).next().unwrap_or_default();
        let (marked, after) = rest.split_at(rest.floor_char_boundary(span.len()));
        Location {
            file: None,
            line: self.line,
            column: self.column,
            excerpt: Box::new([before, marked, after].map(|part| redact(part).into_owned())),
        }
    }

    /// Moves forwards or backwards to a byte offset, and updates the line and column.
    fn move_to(&mut self, offset: usize) {
        let passed = &self.source[self.offset.min(offset)..self.offset.max(offset)];
        let lines = passed.bytes().filter(|&byte| byte == b'\n').count();
        let forward = offset >= self.offset;
        self.line = if forward { self.line + lines } else { self.line - lines };
        self.column = match (lines, forward) {
            (0, true) => self.column + passed.chars().count(),
            (0, false) => self.column - passed.chars().count(),
            _ => last_line(&self.source[..offset]).chars().count() + 1,
        };
        self.offset = offset;
    }
}

fn last_line(text: &str) -> &str {
    text.rsplit('\n').next().unwrap_or_default()
}
