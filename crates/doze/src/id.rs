use std::fmt;
use std::str::FromStr;

use crate::Error;

/// A module's `namespace/name`. Both parts become folders and parts of URLs, so only safe characters are allowed.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ModuleId {
    namespace: String,
    name: String,
}

impl ModuleId {
    /// The publisher, whose key signs the module.
    pub fn namespace(&self) -> &str {
        &self.namespace
    }

    /// The module's name within its namespace.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the path of the module's program within its archive.
    pub(crate) fn executable_path(&self) -> String {
        format!("bin/{}-plugin", self.name)
    }
}

/// Whether the text starts with a letter or digit, and has only those, `.`, `_` and `-`.
pub(crate) fn is_word(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
}

impl FromStr for ModuleId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.split_once('/') {
            Some((namespace, name)) if is_word(namespace) && is_word(name) => {
                Ok(Self { namespace: namespace.to_owned(), name: name.to_owned() })
            }
            _ => Err(Error::InvalidValue {
                text: text.to_owned(),
                expected: "NAMESPACE/NAME, of letters, digits, `.`, `_` and `-`",
            }),
        }
    }
}

impl fmt::Display for ModuleId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.namespace, self.name)
    }
}
