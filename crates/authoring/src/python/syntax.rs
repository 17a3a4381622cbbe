//! Parses a source as Python 3.13, and defines the error that every check of its syntax gives.

use ruff_python_ast::token::TokenKind;
use ruff_python_ast::{Mod, PythonVersion};
use ruff_python_parser::{Mode, ParseOptions, Parsed};
use ruff_text_size::{Ranged, TextRange};

pub(super) const VERSION: PythonVersion = PythonVersion::PY313;

/// The reason for a syntax error, and its position.
pub(super) type SyntaxError = (String, TextRange);

/// Parses a module. Syntax errors are collected in the result.
///
/// Ruff wrongly takes `match` after a semicolon for a `match` statement. So after an error, each such name
/// is replaced by another of the same length, and the source is parsed again.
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
