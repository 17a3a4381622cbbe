//! Checks what CPython's tokenizer rejects and Ruff's accepts: a bad `coding:` comment, and mixed tabs and spaces.

use ruff_python_ast::token::{TokenKind as Token, Tokens};
use ruff_text_size::{Ranged, TextRange, TextSize};

use super::syntax::SyntaxError;

/// The names and aliases of the codecs that CPython 3.13 can read source in.
const CODECS: &str = include_str!("codecs.txt");
/// The names and aliases of the ASCII codec.
const ASCII_CODECS: &str = "646 ansi_x3.4_1968 ansi_x3.4_1986 ansi_x3_4_1968 ascii cp367 csascii ibm367 iso646_us \
                     iso_646.irv_1991 iso_ir_6 us us_ascii";

/// Returns an error if a comment declares an encoding that Python could not read the file in.
///
/// Any comment in the first two lines that has `coding:` or `coding=` is such a declaration, even by accident.
pub(super) fn check_coding_line(source: &str, has_bom: bool) -> Option<SyntaxError> {
    let mut offset = 0;
    for line in source.split_inclusive('\n').take(2) {
        let text = line.trim_start_matches([' ', '\t', '\x0c']);
        if !text.starts_with(['#', '\r', '\n']) {
            return None;
        }
        if let Some(name) = declared_encoding(text.split('\r').next().unwrap_or(text)) {
            let range =
                TextRange::at(TextSize::try_from(offset).ok()?, TextSize::of(line.trim_end()));
            let problem = encoding_problem(name, source, has_bom)?;
            return Some((
                format!("Python takes this comment to name the encoding `{name}`, {problem}"),
                range,
            ));
        }
        offset += line.len();
    }
    None
}

/// Returns the name that follows `coding:` or `coding=` in a comment, if there is one.
fn declared_encoding(comment: &str) -> Option<&str> {
    comment.match_indices("coding").find_map(|(start, word)| {
        let rest =
            comment[start + word.len()..].strip_prefix([':', '='])?.trim_start_matches([' ', '\t']);
        let name = rest.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c)).next()?;
        (!name.is_empty()).then_some(name)
    })
}

/// Returns why Python could not read `source` in the encoding `name`, as the end of a sentence, or `None` if it could.
fn encoding_problem(name: &str, source: &str, has_bom: bool) -> Option<&'static str> {
    let name = name.to_ascii_lowercase().replace('-', "_");
    // The tokenizer knows these itself, with any ending, such as Emacs's `utf-8-unix`.
    let is_family = |family: &str| {
        name.strip_prefix(family).is_some_and(|rest| rest.is_empty() || rest.starts_with('_'))
    };
    let codec = name.split('_').filter(|part| !part.is_empty()).collect::<Vec<_>>().join("_");
    let is_known = ["latin_1", "iso_8859_1", "iso_latin_1"].into_iter().any(is_family)
        || CODECS
            .split_whitespace()
            .any(|known| known == codec || known == codec.replace('.', "_"));
    if is_family("utf_8") {
        None
    } else if !is_known {
        Some("which it cannot read")
    } else if has_bom {
        Some("but the file starts with a UTF-8 byte-order mark")
    } else if ASCII_CODECS.split(' ').any(|ascii| ascii == codec) && !source.is_ascii() {
        Some("but the file has characters that are not ASCII")
    } else {
        None
    }
}

/// Returns an error for the first line whose indentation depends on the width of a tab, as Python's `TabError`.
///
/// Indentation must compare alike whether a tab is one column wide or goes to the next multiple of eight.
pub(super) fn check_indentation(source: &str, tokens: &Tokens) -> Option<SyntaxError> {
    let mut levels = vec![Width::default()];
    let mut is_line_start = true;
    for token in tokens {
        match token.kind() {
            Token::Newline => is_line_start = true,
            Token::Comment | Token::NonLogicalNewline | Token::Indent | Token::Dedent => {}
            _ if is_line_start => {
                is_line_start = false;
                let before = &source[..token.start().to_usize()];
                let above = before.trim_end_matches([' ', '\t', '\x0c']);
                // After a backslash CPython counts columns differently, so the check stops.
                if above.trim_end_matches(['\r', '\n']).ends_with('\\') {
                    return None;
                }
                let width = Width::of(&before[above.len()..]);
                let is_dedent = levels.last().is_some_and(|level| width.wide < level.wide);
                levels.retain(|level| level.wide <= width.wide);
                match levels.last() {
                    Some(&level) if level == width => {}
                    Some(level)
                        if !is_dedent && width.wide > level.wide && width.narrow > level.narrow =>
                    {
                        levels.push(width)
                    }
                    _ => {
                        let reason = "tabs and spaces are mixed in the indentation";
                        return Some((reason.to_owned(), token.range()));
                    }
                }
            }
            _ => {}
        }
    }
    None
}

/// The columns of a line's indentation, counted in both of CPython's ways.
#[derive(Clone, Copy, Default, PartialEq)]
struct Width {
    /// With each tab going to the next multiple of eight.
    wide: usize,
    /// With each tab one column wide.
    narrow: usize,
}

impl Width {
    /// Measures indentation. A form feed starts the count again.
    fn of(indentation: &str) -> Self {
        indentation.chars().fold(
            Self::default(),
            |Self { wide, narrow }, character| match character {
                '\t' => Self { wide: wide / 8 * 8 + 8, narrow: narrow + 1 },
                '\x0c' => Self::default(),
                _ => Self { wide: wide + 1, narrow: narrow + 1 },
            },
        )
    }
}
