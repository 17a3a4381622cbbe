//! Finds syntax that TOML 1.1 added. We read it, but InfluxData's tool and the database's Python do not.

use std::ops::Range;

use toml_parser::lexer::TokenKind;

/// Returns a description of the first use of TOML 1.1 syntax, if any, and its bytes. The source must be valid TOML.
pub fn find(source: &str) -> Option<(&'static str, Range<usize>)> {
    let mut open_brackets = Vec::new();
    let mut previous = TokenKind::Eof;
    for token in toml_parser::Source::new(source).lex() {
        let span = token.span().start()..token.span().end();
        let Some(text) = source.get(span.clone()) else { continue };
        let kind = token.kind();
        let new_syntax = match kind {
            TokenKind::Newline if open_brackets.last() == Some(&TokenKind::LeftCurlyBracket) => {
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
        if let Some(new_syntax) = new_syntax {
            return Some((new_syntax, span));
        }
        match kind {
            TokenKind::LeftCurlyBracket | TokenKind::LeftSquareBracket => open_brackets.push(kind),
            TokenKind::RightCurlyBracket | TokenKind::RightSquareBracket => {
                open_brackets.pop();
            }
            _ => {}
        }
        if kind != TokenKind::Whitespace {
            previous = kind;
        }
    }
    None
}

/// Whether the source of a quoted string has a `\e` or `\x` escape.
fn has_new_escape(string: &str) -> bool {
    string.split(r"\\").any(|part| part.contains(r"\e") || part.contains(r"\x"))
}

/// Whether an unquoted value has a time of only hours and minutes, such as `07:32`.
fn lacks_seconds(atom: &str) -> bool {
    atom.find(':').is_some_and(|colon| atom.as_bytes().get(colon + 3) != Some(&b':'))
}
