//! Rewords parsers' error messages for readers who do not know Rust.

/// A term that serde or a parser uses, and the plain words that replace it.
const REWORDINGS: [(&str, &str); 9] = [
    ("a sequence", "a list"),
    ("a map", "a set of keys and values"),
    ("a borrowed string", "a string"),
    ("unit value", "null"),
    ("unit variant", "a word"),
    ("variant identifier", "a word"),
    ("field identifier", "a key"),
    ("unknown variant", "unknown word"),
    ("floating point", "number"),
];
const INTEGERS: [&str; 10] =
    ["u8", "u16", "u32", "u64", "usize", "i8", "i16", "i32", "i64", "isize"];

/// Returns a parser's message with plain words in place of the names of Rust types.
pub fn plain(message: &str) -> String {
    let message = message.replace("` as i128", "`").replace("` as u128", "`");
    let (found, expected) = message.split_at(message.rfind("expected ").unwrap_or(0));
    // The part about what was found may quote the file, and a quotation stays as it is.
    let (kind, quoted) = found.split_at(found.find(['"', '`']).unwrap_or(found.len()));
    format!("{}{quoted}{}", replace_terms(kind), replace_terms(&replace_type_names(expected)))
}

/// Applies every one of the [`REWORDINGS`].
fn replace_terms(text: &str) -> String {
    REWORDINGS.iter().fold(text.to_owned(), |text, (term, plain)| text.replace(term, plain))
}

/// Replaces names such as `u64` and `struct Entry` with a description of the value.
fn replace_type_names(text: &str) -> String {
    let mut output: Vec<String> = Vec::new();
    let mut words = text.split(' ').peekable();
    while let Some(word) = words.next() {
        let bare = word.trim_end_matches([',', ':']);
        let is_type = |name: &&str| name.starts_with(|c: char| c.is_ascii_uppercase());
        let follows_invalid = output.last().is_some_and(|last| last == "invalid");
        let replacement = match bare {
            "struct" | "enum" if words.next_if(is_type).is_some() => {
                // Skip the `with 5 elements` that serde adds when a struct was given as a list.
                if words.next_if_eq(&"with").is_some() {
                    words.nth(1);
                }
                if bare == "struct" { "a set of keys and values" } else { "a word" }
            }
            _ if INTEGERS.contains(&bare) && follows_invalid => "whole number",
            _ if INTEGERS.contains(&bare) && bare.starts_with('u') => {
                "a whole number that is not negative"
            }
            _ if INTEGERS.contains(&bare) => "a whole number",
            "f32" | "f64" => "a number",
            _ => bare,
        };
        output.push(format!("{replacement}{}", &word[bare.len()..]));
    }
    output.join(" ")
}

/// Like [`plain`], but also names any invisible or lookalike character near the byte `offset` of `source`.
///
/// Text that was copied from a web page or a word processor often has such characters.
pub fn plain_at(message: &str, source: &str, offset: Option<usize>) -> String {
    let lookalike = offset.and_then(|offset| {
        let at = source.floor_char_boundary(offset);
        let (before, after) = source.split_at(at);
        // A parser stops at the character, just after it, or at the start of the word that it is in.
        let word =
            after.chars().take_while(|c| !c.is_ascii_whitespace() && !matches!(c, '"' | '\''));
        word.chain(before.trim_end_matches([' ', '\t']).chars().next_back())
            .find_map(describe_lookalike)
    });
    plain(message) + &lookalike.map(|name| format!("; there is {name} here")).unwrap_or_default()
}

/// Like [`plain_at`], for a parser that reports only the line in which it failed.
pub fn plain_in(message: &str, line: &str) -> String {
    plain(message)
        + &lookalike_in(line).map(|name| format!("; the line has {name}")).unwrap_or_default()
}

/// Describes the first invisible or lookalike character in the text, if there is one.
pub fn lookalike_in(text: &str) -> Option<String> {
    text.chars().find_map(describe_lookalike)
}

/// Returns a description such as `a curly quote (U+201C)`, or `None` for an ordinary character.
fn describe_lookalike(character: char) -> Option<String> {
    let name = match character {
        '\u{a0}' | '\u{202f}' | '\u{2007}' => "a no-break space",
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => "an invisible character",
        '\u{2018}'..='\u{201f}' => "a curly quote",
        '\u{2010}'..='\u{2015}' | '\u{2212}' => "a dash that is not `-`",
        other if other.is_whitespace() && !other.is_ascii() => "an unusual space",
        _ => return None,
    };
    Some(format!("{name} (U+{:04X})", u32::from(character)))
}
