//! Small helpers for reading text, and for writing messages.

use std::borrow::Cow;

pub use crate::backups::names as spare_names;

/// Whether the bytes are UTF-16, which is what a PowerShell redirect writes.
pub fn is_utf16(bytes: &[u8]) -> bool {
    utf16_byte_order(bytes).is_some()
}

/// Returns the function that turns two bytes into a code unit, or `None` if the text is not UTF-16.
///
/// Every format here starts with an ASCII character, so a zero byte shows the order even without a byte-order mark.
pub fn utf16_byte_order(bytes: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

/// Whether a terminal would act on the character rather than show it.
pub fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Whether Windows reserves the name for a device, so that no file or folder can have it.
pub fn is_windows_device(name: &str) -> bool {
    name.len() <= 4
        && matches!(
            name.to_ascii_lowercase().as_bytes(),
            b"con"
                | b"prn"
                | b"aux"
                | b"nul"
                | [b'c', b'o', b'm', b'0'..=b'9']
                | [b'l', b'p', b't', b'0'..=b'9']
        )
}

/// Whether a line is one of the markers that git leaves around a conflict.
pub fn is_merge_marker(line: &str) -> bool {
    ["<<<<<<<", "=======", ">>>>>>>"].iter().any(|marker| line.starts_with(marker))
}

/// Whether the character is one of the invisible ones that pasting brings along.
pub fn is_invisible(character: char) -> bool {
    matches!(character, '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}')
}

/// Whether the character is whitespace, or [invisible](is_invisible).
pub fn is_blank(character: char) -> bool {
    character.is_whitespace() || is_invisible(character)
}

/// Returns a token without what people paste with it: blanks, quotes, and labels such as `Authorization: Bearer`.
pub fn bare_token(mut token: &str) -> &str {
    const LABELS: [&str; 4] = ["authorization:", "bearer", "token", "token:"];
    loop {
        token = token.trim_matches(|c| is_blank(c) || c == '"');
        match token.split_once(' ') {
            Some((label, rest)) if LABELS.contains(&&*label.to_lowercase()) => token = rest,
            _ => return token,
        }
    }
}

/// Quotes a word for a POSIX shell, if it needs it.
pub fn shell_word(word: &str) -> Cow<'_, str> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-./:@=+,%".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return Cow::Borrowed(word);
    }
    Cow::Owned(format!("'{}'", word.replace('\'', r"'\''")))
}

/// The candidate that `typed` most likely misspells, if any is close.
pub fn closest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let tolerance = typed.len().div_ceil(4).min(3);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(typed.len()) <= tolerance)
        .map(|candidate| (strsim::osa_distance(&typed, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= tolerance)
        .min()
        .map(|(_, candidate)| candidate)
}

/// Returns the hint for an unknown name: a suggestion of `likely` (see [`closest`]), or else `otherwise`.
pub fn did_you_mean(likely: Option<impl std::fmt::Display>, otherwise: &str) -> String {
    likely.map_or_else(|| otherwise.to_owned(), |likely| format!("did you mean `{likely}`?"))
}

/// Removes the query from each URL in the text, because a query may hold a token.
pub fn without_queries(text: &str) -> String {
    let words = text.split(' ').map(|word| match word.split_once('?') {
        Some((url, _)) if url.contains("://") => url,
        _ => word,
    });
    words.collect::<Vec<_>>().join(" ")
}

/// Joins items with commas, and counts those after the first ten.
pub fn list<T: std::fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(10).map(|item| item.to_string()).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A number with its noun: `1 file`, `2 files`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Formats a duration in the largest unit of which it has at least two, rounded down: `90s`, `5m` or `3d`.
pub fn rough_span(span: std::time::Duration) -> String {
    match span.as_secs() {
        seconds @ ..120 => format!("{seconds}s"),
        seconds @ ..7200 => format!("{}m", seconds / 60),
        seconds @ ..172_800 => format!("{}h", seconds / 3600),
        seconds => format!("{}d", seconds / 86_400),
    }
}
