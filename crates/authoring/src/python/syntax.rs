//! Parses a source as Python 3.13, and defines the error that every check of its syntax gives.

use ruff_python_ast::token::TokenKind;
use ruff_python_ast::{Mod, PythonVersion};
use ruff_python_parser::{Mode, ParseOptions, Parsed};
use ruff_text_size::{Ranged, TextRange};

pub(super) const VERSION: PythonVersion = PythonVersion::PY313;

/// Why and where a source is not Python.
pub(super) type SyntaxError = (String, TextRange);

/// The parser takes `match` after a semicolon for the statement, which it can never be. So that gets another name.
pub(super) fn parse(source: &str) -> Parsed<Mod> {
    let options = || ParseOptions::from(Mode::Module).with_target_version(VERSION);
    let parsed = ruff_python_parser::parse_unchecked(source, options());
    if parsed.errors().is_empty() {
        return parsed;
    }
    let mut renamed = source.to_owned();
    for [before, token] in parsed.tokens().array_windows() {
        if before.kind() == TokenKind::Semi && &source[token.range()] == "match" {
            renamed.replace_range(std::ops::Range::<usize>::from(token.range()), "mat_h");
        }
    }
    if renamed == source {
        parsed
    } else {
        ruff_python_parser::parse_unchecked(&renamed, options())
    }
}
