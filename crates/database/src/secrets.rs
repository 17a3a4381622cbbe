//! Hides secrets in text that is about to be shown.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::ops::Range;

use plugindex_transport::Secret;

const MASK: &str = "****";
/// A secret of up to this many characters is masked only where it stands alone, since many words would contain it.
const SHORT: usize = 4;

/// Replaces each secret by `****`, in every spelling that a plugin is likely to print it in.
pub(crate) struct Masker {
    spellings: BTreeSet<Spelling>,
}

/// One way in which a secret may be printed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Spelling {
    text: String,
    /// Whether the secret is [`SHORT`].
    is_short: bool,
}

impl Masker {
    pub(crate) fn new(secrets: &[Secret]) -> Self {
        let mut all = BTreeSet::new();
        for secret in secrets.iter().map(Secret::expose).filter(|secret| !secret.is_empty()) {
            let is_short = secret.chars().count() <= SHORT;
            all.extend(spellings(secret).into_iter().map(|text| Spelling { text, is_short }));
        }
        Self { spellings: all }
    }

    /// Returns the text with every secret replaced by `****`.
    pub(crate) fn mask(&self, text: &str) -> String {
        // All are found in the original text, because two secrets may overlap.
        let mut hidden = Vec::new();
        for Spelling { text: spelling, is_short } in &self.spellings {
            for (start, _) in text.match_indices(spelling.as_str()) {
                let range = start..start + spelling.len();
                if !is_short || stands_alone(text, &range) {
                    hidden.push(range);
                }
            }
        }
        hidden.sort_by_key(|range| range.start);

        let mut shown = String::new();
        let mut position = 0;
        for range in hidden {
            if range.start >= position {
                shown += &text[position..range.start];
                shown += MASK;
            }
            position = position.max(range.end);
        }
        shown + &text[position..]
    }
}

/// Whether a piece of the text is no part of a longer word, number, date or time.
fn stands_alone(text: &str, range: &Range<usize>) -> bool {
    let (before, piece, after) = (&text[..range.start], &text[range.clone()], &text[range.end..]);
    let is_number = piece.bytes().all(|byte| byte.is_ascii_digit());
    let continues = |neighbours: &mut dyn Iterator<Item = char>| match neighbours.next() {
        Some('-' | ':' | '.') => is_number && neighbours.next().is_some_and(|c| c.is_ascii_digit()),
        neighbour => neighbour.is_some_and(char::is_alphanumeric),
    };
    // In `\non` and `%20on`, the letter or digit in front belongs to an escape.
    let follows_escape = match before.as_bytes() {
        [.., b'\\', b'n' | b'r' | b't'] => true,
        [.., b'%', high, low] => high.is_ascii_hexdigit() && low.is_ascii_hexdigit(),
        _ => false,
    };
    (follows_escape || !continues(&mut before.chars().rev())) && !continues(&mut after.chars())
}

/// Returns the secret as it is, and as it looks in JSON, in line protocol, in a Python literal, and in a URL.
fn spellings(secret: &str) -> Vec<String> {
    let json = |text: &str| escaped(text, '"', |c| c.is_ascii_control().then(|| json_escape(c)));
    let ascii_json =
        |text: &str| escaped(text, '"', |c| (!is_printable_ascii(c)).then(|| json_escape(c)));
    let mut all = vec![secret.to_owned(), json(secret), ascii_json(secret)];
    // A request's body is often logged inside another string.
    all.push(ascii_json(&ascii_json(secret)));
    all.push(escaped(&ascii_json(secret), '\'', |_| None));

    // A tag's value, a table's name and a string field each have their own escapes.
    for special in ["\\,= ", ", ", "\\\""] {
        let mut text = secret.to_owned();
        for character in special.chars() {
            text = text.replace(character, &format!("\\{character}"));
        }
        all.push(text);
    }

    // Python escapes a single quote only in a string that has both kinds.
    let quote = if secret.contains('"') { '\'' } else { '"' };
    let is_unprintable = |c: char| c.is_control() || (c.is_whitespace() && c != ' ');
    all.push(escaped(secret, quote, |c| is_unprintable(c).then(|| python_escape(c))));
    all.push(escaped(secret, quote, |c| (!is_printable_ascii(c)).then(|| python_escape(c))));
    all.push(escaped(secret, quote, |c| {
        (!is_printable_ascii(c)).then(|| hex_bytes(c, "\\x").to_lowercase())
    }));

    let in_url = |safe: &str| -> String {
        let is_safe = |c: char| c.is_ascii_alphanumeric() || safe.contains(c);
        secret.chars().map(|c| if is_safe(c) { c.into() } else { hex_bytes(c, "%") }).collect()
    };
    all.extend([in_url("_.-~"), in_url("_.-~/"), in_url("_.-~ ").replace(' ', "+")]);
    all.push(url::form_urlencoded::byte_serialize(secret.as_bytes()).collect());
    all
}

/// Returns the text as it would stand between the quotes of a string literal.
///
/// Line breaks, tabs, backslashes and `quote` get short escapes. `escape` spells any other character, or returns
/// `None` to leave it.
fn escaped(text: &str, quote: char, escape: impl Fn(char) -> Option<String>) -> String {
    let mut literal = String::new();
    for c in text.chars() {
        match c {
            '\n' => literal += "\\n",
            '\r' => literal += "\\r",
            '\t' => literal += "\\t",
            _ if c == '\\' || c == quote => literal.extend(['\\', c]),
            _ => literal += &escape(c).unwrap_or_else(|| c.into()),
        }
    }
    literal
}

fn is_printable_ascii(c: char) -> bool {
    (' '..='~').contains(&c)
}

/// Returns JSON's escape for a character, such as `\u00fc`.
fn json_escape(c: char) -> String {
    match c {
        '\u{8}' => "\\b".to_owned(),
        '\u{c}' => "\\f".to_owned(),
        _ => c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")).collect(),
    }
}

/// Returns Python's escape for a character, such as `\xfc`.
fn python_escape(c: char) -> String {
    match u32::from(c) {
        code @ ..=0xff => format!("\\x{code:02x}"),
        code @ ..=0xffff => format!("\\u{code:04x}"),
        code => format!("\\U{code:08x}"),
    }
}

/// Returns a character's UTF-8 bytes in hexadecimal, each after the prefix, such as `%C3%BC`.
fn hex_bytes(c: char, prefix: &str) -> String {
    let mut text = String::new();
    for byte in c.encode_utf8(&mut [0; 4]).bytes() {
        let _ = write!(text, "{prefix}{byte:02X}");
    }
    text
}
