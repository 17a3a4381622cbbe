//! What parsers say, in the words of people who write files and not programs.

/// serde's and the parsers' words for types, and ours.
const KINDS: [(&str, &str); 9] = [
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

/// A parser's message, without the names of Rust types.
pub fn plain(message: &str) -> String {
    let message = &message.replace("` as i128", "`").replace("` as u128", "`");
    // The first part may quote the file, and that stays as it is.
    let (found, expected) =
        message.rfind("expected ").map_or(("", &**message), |at| message.split_at(at));
    let (mut said, mut words) = (Vec::new(), expected.split(' ').peekable());
    while let Some(word) = words.next() {
        let bare = word.trim_end_matches([',', ':']);
        let is_type = |name: &&str| name.starts_with(|c: char| c.is_ascii_uppercase());
        let is_invalid = said.last().is_some_and(|last: &String| last == "invalid");
        let ours = match bare {
            "struct" | "enum" if words.next_if(is_type).is_some() => {
                // A struct that was given as a list is said to be expected `with 5 elements`.
                if words.next_if_eq(&"with").is_some() {
                    words.nth(1);
                }
                if bare == "struct" { "a set of keys and values" } else { "a word" }
            }
            _ if INTEGERS.contains(&bare) && is_invalid => "whole number",
            _ if INTEGERS.contains(&bare) && bare.starts_with('u') => {
                "a whole number that is not negative"
            }
            _ if INTEGERS.contains(&bare) => "a whole number",
            "f32" | "f64" => "a number",
            _ => bare,
        };
        said.push(format!("{ours}{}", &word[bare.len()..]));
    }
    let reworded =
        |text: String| KINDS.iter().fold(text, |text, (theirs, ours)| text.replace(theirs, ours));
    let (kind, quoted) = found.split_at(found.find(['"', '`']).unwrap_or(found.len()));
    format!("{}{quoted}{}", reworded(kind.to_owned()), reworded(said.join(" ")))
}

/// Like [`plain`], but it also names a character near `offset` that looks like another, or like nothing.
///
/// Text that was copied from a web page or a word processor is full of them.
pub fn plain_at(message: &str, source: &str, offset: Option<usize>) -> String {
    let lookalike = offset.and_then(|offset| {
        let at = source.floor_char_boundary(offset);
        let (before, after) = source.split_at(at);
        // A parser stops at the character, just after it, or at the start of the word that it is in.
        let word =
            after.chars().take_while(|c| !c.is_ascii_whitespace() && !matches!(c, '"' | '\''));
        word.chain(before.trim_end_matches([' ', '\t']).chars().next_back()).find_map(name_of)
    });
    plain(message) + &lookalike.map(|name| format!("; there is {name} here")).unwrap_or_default()
}

/// Like [`plain_at`], for a parser that only says in which line it failed.
pub fn plain_in(message: &str, line: &str) -> String {
    plain(message)
        + &lookalike_in(line).map(|name| format!("; the line has {name}")).unwrap_or_default()
}

/// The name of the first character that looks like another, or like nothing.
pub fn lookalike_in(text: &str) -> Option<String> {
    text.chars().find_map(name_of)
}

fn name_of(character: char) -> Option<String> {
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
