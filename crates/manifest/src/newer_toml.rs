//! Finds syntax that TOML 1.1 added. We read it, but InfluxData's tool does not.

use plugindex_base::{Diagnostic, Location};
use toml_parser::lexer::TokenKind;

/// Warns of the first use, in a source that is known to parse.
pub(crate) fn find(source: &str) -> Option<Diagnostic> {
    let mut open = Vec::new();
    let mut previous = TokenKind::Eof;
    toml_parser::Source::new(source).lex().find_map(|token| {
        let span = token.span().start()..token.span().end();
        let text = source.get(span.clone())?;
        let kind = token.kind();
        let novelty = match kind {
            TokenKind::Newline if open.last() == Some(&TokenKind::LeftCurlyBracket) => {
                Some("a line break in an inline table")
            }
            TokenKind::RightCurlyBracket if previous == TokenKind::Comma => {
                Some("a comma at the end of an inline table")
            }
            TokenKind::BasicString | TokenKind::MlBasicString if has_new_escape(text) => {
                Some("a `\\e` or `\\x` escape")
            }
            TokenKind::Atom if lacks_seconds(text) && previous != TokenKind::Dot => {
                Some("a time without seconds")
            }
            _ => None,
        };
        match kind {
            TokenKind::LeftCurlyBracket | TokenKind::LeftSquareBracket => open.push(kind),
            TokenKind::RightCurlyBracket | TokenKind::RightSquareBracket => drop(open.pop()),
            _ => {}
        }
        if kind != TokenKind::Whitespace {
            previous = kind;
        }
        Some(
            Diagnostic::new("manifest::toml_1_1", format!("{} needs TOML 1.1", novelty?))
                .with_location(Location::new(source, span))
                .with_hint(
                    "InfluxData's tool reads only TOML 1.0, and could not read this \
                     manifest: write it the older way",
                ),
        )
    })
}

fn has_new_escape(string: &str) -> bool {
    string.split(r"\\").any(|part| part.contains(r"\e") || part.contains(r"\x"))
}

fn lacks_seconds(atom: &str) -> bool {
    atom.find(':').is_some_and(|colon| atom.as_bytes().get(colon + 3) != Some(&b':'))
}
