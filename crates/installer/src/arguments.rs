//! Which of a plugin's arguments are secrets, the variables that hold those, and the flags that give them.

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
/// Last words of a name whose value only says something about a secret.
const HARMLESS_ENDINGS: [&str; 8] =
    ["path", "file", "type", "method", "env", "field", "tag", "column"];

/// Words in an argument's name that mark its value as an address. An example's would be someone else's.
const ADDRESS_WORDS: [&str; 9] =
    ["host", "hosts", "url", "uri", "endpoint", "address", "server", "servers", "brokers"];

/// The name of an environment variable.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Variable(String);

/// Whether an argument had better stay out of a file, by its name or by its value.
pub(crate) fn is_likely_secret(name: &str, value: &str) -> bool {
    let name = name.to_lowercase();
    let words: Vec<_> = name.split(|c: char| !c.is_alphanumeric()).collect();
    let is_secret_word = |word: &&str| {
        SECRET_WORDS.contains(word)
            || ["token", "password", "secret"].iter().any(|it| word.ends_with(it))
    };
    let by_name = words.iter().any(is_secret_word)
        && !words.last().is_some_and(|last| HARMLESS_ENDINGS.contains(last));
    let lower = value.to_lowercase();
    let marks = ["apiv3_", "bearer ", "password=", "token=", "secret=", "key=", "private key"];
    by_name
        || plugindex_base::text::redact(value) != value
        || marks.iter().any(|it| lower.contains(it))
}

impl Variable {
    /// Nothing unless it is such a name. A token is refused, although it would pass for one.
    pub(crate) fn new(name: String) -> Option<Self> {
        let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && !name.starts_with("apiv3_");
        is_name.then_some(Self(name))
    }

    /// A name made of these words, such as `ALERTS_API_KEY`.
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

/// The flag of `trigger add` that gives an argument its example, or a placeholder.
pub(crate) fn flag_for(name: &str, example: &str) -> String {
    let flag = if is_likely_secret(name, "") { "--arg-env" } else { "--arg" };
    format!("{flag} {}", shell_word(&pair(name, example)))
}

/// `KEY=example`, or `KEY=PLACEHOLDER` where only the user can know the value.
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
