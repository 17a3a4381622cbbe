//! What CPython's tokenizer refuses, and the parser's crate lets pass: coding lines and mixed tabs.

use ruff_python_ast::token::{TokenKind as Token, Tokens};
use ruff_text_size::{Ranged, TextRange, TextSize};

use super::syntax::SyntaxError;

/// The names and aliases of the codecs that CPython 3.13 can read source in.
const CODECS: &str = include_str!("codecs.txt");
const ASCII: &str = "646 ansi_x3.4_1968 ansi_x3.4_1986 ansi_x3_4_1968 ascii cp367 csascii ibm367 iso646_us \
                     iso_646.irv_1991 iso_ir_6 us us_ascii";

/// A comment in the first two lines that has `coding:` or `coding=` names the file's encoding,
/// whatever it meant to say.
pub(super) fn coding_line(source: &str, has_bom: bool) -> Option<SyntaxError> {
    let mut offset = 0;
    for line in source.split_inclusive('\n').take(2) {
        let text = line.trim_start_matches([' ', '\t', '\x0c']);
        if !text.starts_with(['#', '\r', '\n']) {
            return None;
        }
        if let Some(name) = declared_encoding(text.split('\r').next().unwrap_or(text)) {
            let range =
                TextRange::at(TextSize::try_from(offset).ok()?, TextSize::of(line.trim_end()));
            let fault = fault_of(name, source, has_bom)?;
            return Some((
                format!("Python takes this comment to name the encoding `{name}`, {fault}"),
                range,
            ));
        }
        offset += line.len();
    }
    None
}

fn declared_encoding(comment: &str) -> Option<&str> {
    comment.match_indices("coding").find_map(|(at, word)| {
        let rest =
            comment[at + word.len()..].strip_prefix([':', '='])?.trim_start_matches([' ', '\t']);
        let name = rest.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c)).next()?;
        (!name.is_empty()).then_some(name)
    })
}

fn fault_of(name: &str, source: &str, has_bom: bool) -> Option<&'static str> {
    let name = name.to_ascii_lowercase().replace('-', "_");
    // The tokenizer knows these itself, with any ending, such as Emacs's `utf-8-unix`.
    let is_family = |family: &str| {
        name.strip_prefix(family).is_some_and(|it| it.is_empty() || it.starts_with('_'))
    };
    let codec = name.split('_').filter(|part| !part.is_empty()).collect::<Vec<_>>().join("_");
    let is_known = ["latin_1", "iso_8859_1", "iso_latin_1"].into_iter().any(is_family)
        || CODECS
            .split_whitespace()
            .any(|known| known == codec || known == codec.replace('.', "_"));
    match () {
        () if is_family("utf_8") => None,
        () if !is_known => Some("which it cannot read"),
        () if has_bom => Some("and the byte-order mark says otherwise"),
        () if ASCII.split(' ').any(|it| it == codec) && !source.is_ascii() => {
            Some("and the file has other characters")
        }
        () => None,
    }
}

/// Indentation must compare alike whether a tab is one column wide or goes to the next multiple of eight.
pub(super) fn mixed_tabs(source: &str, tokens: &Tokens) -> Option<SyntaxError> {
    let (mut levels, mut is_line_start) = (vec![(0, 0)], true);
    for token in tokens {
        match token.kind() {
            Token::Newline => is_line_start = true,
            Token::Comment | Token::NonLogicalNewline | Token::Indent | Token::Dedent => {}
            _ if std::mem::take(&mut is_line_start) => {
                let before = &source[..token.start().to_usize()];
                let above = before.trim_end_matches([' ', '\t', '\x0c']);
                // After a backslash, CPython counts in a way of its own.
                if above.trim_end_matches(['\r', '\n']).ends_with('\\') {
                    return None;
                }
                let (wide, narrow) = widths(&before[above.len()..]);
                let is_dedent = levels.last().is_some_and(|level| wide < level.0);
                levels.retain(|level| level.0 <= wide);
                match levels.last() {
                    Some(&level) if level == (wide, narrow) => {}
                    Some(level) if !is_dedent && wide > level.0 && narrow > level.1 => {
                        levels.push((wide, narrow))
                    }
                    _ => {
                        return Some((
                            "tabs and spaces are mixed in the indentation".to_owned(),
                            token.range(),
                        ));
                    }
                }
            }
            _ => {}
        }
    }
    None
}

fn widths(indentation: &str) -> (usize, usize) {
    indentation.chars().fold((0, 0), |(wide, narrow), character| match character {
        '\t' => (wide / 8 * 8 + 8, narrow + 1),
        '\x0c' => (0, 0),
        _ => (wide + 1, narrow + 1),
    })
}
