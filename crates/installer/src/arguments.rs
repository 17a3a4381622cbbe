//! Guesses which trigger arguments are secrets or files, and writes example arguments with placeholders.

use std::fmt;

use plugindex_internal::text::shell_word;
use serde::{Deserialize, Serialize};

/// Words in an argument's name that mark its value as a secret.
const SECRET_WORDS: [&str; 14] = [
    "token",
    "password",
    "passwd",
    "pass",
    "pwd",
    "secret",
    "key",
    "apikey",
    "credentials",
    "auth",
    "authorization",
    "dsn",
    "webhook",
    "headers",
];
/// Last words that show a name is about a secret and does not hold one, as in `key_file`.
const HARMLESS_ENDINGS: [&str; 8] =
    ["path", "file", "type", "method", "env", "field", "tag", "column"];

/// Words in an argument's name that mark its value as an address. An example address is never the user's own.
const ADDRESS_WORDS: [&str; 9] =
    ["host", "hosts", "url", "uri", "endpoint", "address", "server", "servers", "brokers"];

/// Words that mark a file as one that the plugin writes, if they end an argument's name but for `file` or `path`.
const OUTPUT_WORDS: [&str; 16] = [
    "bookmark",
    "cache",
    "checkpoint",
    "counter",
    "cursor",
    "history",
    "journal",
    "lock",
    "log",
    "offset",
    "out",
    "output",
    "pid",
    "progress",
    "state",
    "watermark",
];

/// The name of an environment variable.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Variable(String);

/// Whether an argument's name or value suggests a secret, which should not be written to a file.
pub(crate) fn is_likely_secret(name: &str, value: &str) -> bool {
    let name = name.to_lowercase();
    let words: Vec<_> = name.split(|c: char| !c.is_alphanumeric()).collect();
    let is_secret_word = |word: &&str| {
        SECRET_WORDS.contains(word)
            || ["token", "password", "secret"].iter().any(|ending| word.ends_with(ending))
    };
    let by_name = words.iter().any(is_secret_word)
        && !words.last().is_some_and(|last| HARMLESS_ENDINGS.contains(last));
    let lower = value.to_lowercase();
    let secret_marks =
        ["apiv3_", "bearer ", "password=", "token=", "secret=", "key=", "private key"];
    by_name
        || plugindex_base::text::redact(value) != value
        || secret_marks.iter().any(|mark| lower.contains(mark))
}

/// Whether an argument's name suggests that its value is a file's path.
pub(crate) fn names_a_file(name: &str) -> bool {
    name.split(['_', '-']).any(|word| word == "file" || word == "path")
}

/// Whether an argument's name says that the plugin writes the file, as `state_file` does and `state_map_file` does not.
pub(crate) fn names_an_output(name: &str) -> bool {
    let name = name.to_lowercase();
    let words = name.rsplit(['_', '-']).map(|word| word.trim_end_matches("name"));
    let mut words = words.map(|word| word.trim_end_matches("path").trim_end_matches("file"));
    words.find(|word| !word.is_empty()).is_some_and(|word| OUTPUT_WORDS.contains(&word))
}

impl Variable {
    /// Returns `None` unless `name` is a valid variable name. An InfluxDB token is refused, although it looks like one.
    pub(crate) fn new(name: String) -> Option<Self> {
        let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && !name.starts_with("apiv3_");
        is_name.then_some(Self(name))
    }

    /// Joins words into a valid name in capitals, such as `ALERTS_API_KEY`.
    pub(crate) fn made_of(words: &[&str]) -> Self {
        let name =
            words.join("_").to_ascii_uppercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        Self(if name.starts_with(|c: char| c.is_ascii_alphabetic()) {
            name
        } else {
            format!("_{name}")
        })
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Returns the `trigger add` flag for an argument, such as `--arg window=5m`, or `--arg-env` for a secret.
pub(crate) fn flag_for(name: &str, example: &str) -> String {
    let flag = if is_likely_secret(name, "") { "--arg-env" } else { "--arg" };
    format!("{flag} {}", shell_word(&pair(name, example)))
}

/// Returns `name=example`, or `name=NAME` if the example is missing, a secret, an address or a placeholder.
pub(crate) fn pair(name: &str, example: &str) -> String {
    let is_address =
        name.to_lowercase().split(['_', '-']).any(|word| ADDRESS_WORDS.contains(&word));
    let bare = example.trim_matches(['"', '\'']);
    let is_placeholder = bare.starts_with(['$', '<']) || bare.to_uppercase().starts_with("YOUR_");
    let is_usable =
        !example.is_empty() && !example.contains(char::is_control) && !example.contains("://");
    if is_usable && !is_address && !is_placeholder && !is_likely_secret(name, example) {
        format!("{name}={example}")
    } else {
        format!("{name}={}", Variable::made_of(&[name]))
    }
}

impl std::str::FromStr for Variable {
    type Err = <Self as TryFrom<String>>::Error;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        name.to_owned().try_into()
    }
}
