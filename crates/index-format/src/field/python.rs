use std::str::FromStr;
use std::sync::Arc;

use super::{Fault, FieldError};

/// Limits on a marker: the parser recurses into its brackets, and its work can double with each comparison.
const MAX_MARKER_BRACKETS: usize = 32;
const MAX_MARKER_VALUES: usize = 32;
const MAX_LENGTH: usize = 4096;

/// A PEP 508 requirement on a Python package, kept as it was written.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PythonRequirement(Arc<str>);

impl PythonRequirement {
    /// The requirement as it was written.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for PythonRequirement {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        if !is_plainly_valid(text) {
            check_pep_508(text).map_err(|reason| Fault::Python(reason).with_value(text))?;
        }
        Ok(Self(text.into()))
    }
}

/// Validates a requirement with the full PEP 508 parser. The error is the reason why it is invalid.
fn check_pep_508(text: &str) -> Result<(), String> {
    if let Some(reason) = reason_not_to_parse(text) {
        return Err(reason);
    }
    // The parser panics on some misplaced non-ASCII characters, so each is replaced by `$`, which is
    // valid in the same places: in a URL, or between quotes.
    let masked = text.replace(|c: char| !c.is_ascii(), "$");
    // With `Url`, unlike the default, `${VAR}` is not filled in from the environment.
    let Err(error) = pep508_rs::Requirement::<url::Url>::from_str(&masked) else { return Ok(()) };
    let message = error.message.to_string();
    Err(match text.chars().find(|c| !c.is_ascii()) {
        Some(character) if message.contains('$') => {
            format!("characters such as `{character}` are allowed only between quotes")
        }
        _ => message,
    })
}

/// Whether the text has the simple form `name[extra]>=1.2,<3`, as nearly every requirement does.
///
/// This is a fast path: `false` only means that the full parser must decide.
fn is_plainly_valid(text: &str) -> bool {
    let name_end = text.find(['<', '>', '=', '!', '~']).unwrap_or(text.len());
    let (name, specifiers) = text.split_at(name_end);
    let is_number = |part: &str| {
        (1..10).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit())
    };
    let is_specifier = |specifier: &str| {
        let version =
            [">=", "<=", "==", "!=", "<", ">"].iter().find_map(|sign| specifier.strip_prefix(sign));
        let version = version
            .or_else(|| specifier.strip_prefix("~=").filter(|version| version.contains('.')));
        version.is_some_and(|version| version.split('.').all(is_number))
    };
    let is_name = |word: &str| {
        word.starts_with(|c: char| c.is_ascii_alphanumeric())
            && word.ends_with(|c: char| c.is_ascii_alphanumeric())
            && word.chars().all(|c| is_name_character(c) && c != '.')
    };
    let has_valid_names = match name.strip_suffix(']').and_then(|name| name.split_once('[')) {
        Some((name, extras)) => is_name(name) && extras.split(',').all(is_name),
        None => is_name(name),
    };
    text.len() <= MAX_LENGTH
        && has_valid_names
        && (specifiers.is_empty() || specifiers.split(',').all(is_specifier))
}

/// Returns why the text must be rejected before the parser sees it, or `None` if it is safe to parse.
///
/// The parser would wrongly accept such text, panic on it, or take too long.
fn reason_not_to_parse(text: &str) -> Option<String> {
    if text.len() > MAX_LENGTH {
        return Some(format!("it is longer than {MAX_LENGTH} bytes"));
    }
    if text.contains(|c: char| c.is_control() && c != '\t') {
        return Some("it holds a control character".to_owned());
    }
    let name_and_extras =
        text.split(['@', ';', '<', '>', '=', '!', '~', '(']).next().unwrap_or_default();
    if name_and_extras.split(|c| !is_name_character(c)).any(|word| word.ends_with(['-', '_', '.']))
    {
        return Some("a name must end with a letter or a digit".to_owned());
    }
    if text.contains(&u64::MAX.to_string()) {
        return Some("a number is too large".to_owned());
    }
    let marker = text.split_once(';').map_or("", |(_, marker)| marker);
    if marker.matches('(').count() > MAX_MARKER_BRACKETS
        || marker.matches(['"', '\'']).count() > 2 * MAX_MARKER_VALUES
    {
        return Some(format!(
            "its marker has more than {MAX_MARKER_BRACKETS} brackets or {MAX_MARKER_VALUES} values"
        ));
    }
    None
}

/// Whether a character may be in the name of a package or an extra.
fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '-' | '_' | '.')
}

impl_text_traits!(PythonRequirement);
