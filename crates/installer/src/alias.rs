use std::fmt;

use plugindex_index_format::IndexUrl;
use serde::{Deserialize, Serialize};

/// The short name of a registry in one `plugins.toml`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Alias(String);

impl Alias {
    /// Returns `None` unless the text is ASCII letters, digits, `_` and `-`, starting with a letter.
    pub(crate) fn new(text: &str) -> Option<Self> {
        let is_valid = text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
        is_valid.then(|| Self(text.to_owned()))
    }

    /// The alias as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The alias that a registry gets if nobody chooses one.
    pub fn for_index(index_url: &IndexUrl) -> Self {
        Self::suggest(index_url, |_| false)
    }

    /// Derives an unused alias from the URL: its GitHub account, its domain, or the folder of a local index.
    ///
    /// If that alias is taken, a number is appended, as in `example2`.
    pub(crate) fn suggest(index_url: &IndexUrl, is_taken: impl Fn(&Self) -> bool) -> Self {
        let url = index_url.as_url();
        let mut folders = url.path().split('/').filter(|part| !part.is_empty());
        let word = match url.host_str() {
            Some("github.com") => folders.next(),
            Some(host) => host.rsplit('.').nth(1),
            None => folders.rev().nth(1),
        };
        let first = word.and_then(Self::new).unwrap_or_else(|| Self("default".to_owned()));
        let numbered = (2..).map(|number| Self(format!("{first}{number}")));
        std::iter::once(first.clone())
            .chain(numbered)
            .find(|alias| !is_taken(alias))
            .unwrap_or(first)
    }
}

impl fmt::Display for Alias {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
