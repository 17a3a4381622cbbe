//! Changes one line of a file, and no other byte but a missing final newline.

use std::ops::Range;

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::entry::{Line, lines};
use crate::{Entry, Error, Id, Versions};

/// Returns a file's text with the entry appended. Fails if the file has that version already.
pub(crate) fn add(source: &str, entry: &Entry) -> Result<String, Error> {
    let id = entry.id()?;
    let mut published = lines(source).filter_map(|line| line.entry.ok());
    if published.any(|other| other.belongs_to(&id) && other.version == entry.version) {
        return Err(Error::AlreadyPublished { id, version: entry.version.clone() });
    }
    let json = serde_json::to_string(entry).map_err(std::io::Error::from)?;
    Ok(with_final_newline(source.to_owned()) + &json + line_ending(source))
}

/// Sets a version's `yanked` flag. Returns the file's new text and the updated entry, or fails if there is none.
///
/// Every line of that version is changed, so that a repeated line cannot undo the yank for some client.
pub(crate) fn set_yanked(
    source: &str,
    id: &Id,
    version: &str,
    yanked: bool,
) -> Result<(String, Entry), Error> {
    let entry = Entry { yanked, ..Versions::parse(id, source.as_bytes())?.find(version)?.clone() };
    let needs_change =
        |other: &Entry| other.belongs_to(id) && other.version == version && other.yanked != yanked;
    let spans: Vec<_> = lines(source)
        .filter(|line| line.entry.as_ref().is_ok_and(needs_change))
        .filter_map(|line| span_of_yanked(&line))
        .collect();
    if spans.is_empty() {
        return Ok((source.to_owned(), entry));
    }
    let mut edited = source.to_owned();
    // Going backwards keeps the earlier spans valid.
    for span in spans.into_iter().rev() {
        edited.replace_range(span, &yanked.to_string());
    }
    Ok((with_final_newline(edited), entry))
}

/// Returns the bytes of the file that hold a line's `yanked` value, or `None` if the line has none.
fn span_of_yanked(line: &Line<'_>) -> Option<Range<usize>> {
    #[derive(Deserialize)]
    struct Flag<'a> {
        #[serde(borrow)]
        yanked: &'a RawValue,
    }

    let flag: Flag<'_> = serde_json::from_str(line.text.trim_start_matches('\u{feff}')).ok()?;
    // The raw value is a slice of the line, so its address gives its position.
    let value = flag.yanked.get();
    let start = line.offset + (value.as_ptr().addr() - line.text.as_ptr().addr());
    Some(start..start + value.len())
}

/// Adds a line ending to text whose last line lacks one.
fn with_final_newline(text: String) -> String {
    let ending = if text.is_empty() || text.ends_with('\n') { "" } else { line_ending(&text) };
    text + ending
}

/// Returns CRLF if the text has any, and otherwise LF.
fn line_ending(text: &str) -> &'static str {
    if text.contains("\r\n") { "\r\n" } else { "\n" }
}
