//! Whether the database's Python can parse a TOML or JSON file.

use std::path::Path;

use plugindex_base::Location;
use plugindex_internal::newer_toml;

/// The verdict on one config file. It quotes nothing of the file, as that may be a secret.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Syntax {
    Valid,
    /// `problem` completes the sentence "KEY names PATH, which …".
    Invalid {
        problem: String,
        hint: &'static str,
    },
}

impl Syntax {
    /// The size in bytes above which a file is not checked.
    pub(crate) const LARGEST_FILE: u64 = 1 << 20;

    /// Whether a file's name says that it is TOML or JSON.
    pub(crate) fn applies_to(file: &Path) -> bool {
        has_extension(file, "toml") || has_extension(file, "json")
    }

    /// Checks a file. Returns `None` if it is of another kind, is too large, or cannot be read.
    pub(crate) fn of_file(file: &Path) -> Option<Self> {
        let metadata = file.metadata().ok()?;
        if !Self::applies_to(file) || !metadata.is_file() || metadata.len() > Self::LARGEST_FILE {
            return None;
        }
        Some(Self::of(file, &std::fs::read(file).ok()?))
    }

    /// Checks the content of a file that this [applies to](Self::applies_to).
    pub(crate) fn of(file: &Path, content: &[u8]) -> Self {
        let encoding_hint = "save it as UTF-8 without a byte-order mark";
        let syntax_error = |line| Self::Invalid {
            problem: format!("has a syntax error in line {line}"),
            hint: "fix it, or every run will fail",
        };
        let Ok(text) = std::str::from_utf8(content) else {
            return Self::Invalid { problem: "is not UTF-8".to_owned(), hint: encoding_hint };
        };
        if text.starts_with('\u{feff}') {
            return Self::Invalid {
                problem: "starts with a byte-order mark".to_owned(),
                hint: encoding_hint,
            };
        }
        if has_extension(file, "json") {
            // Python takes these words for numbers.
            let text = text.replace("NaN", "0").replace("Infinity", "0");
            return match serde_json::from_str::<serde::de::IgnoredAny>(&text) {
                Ok(_) => Self::Valid,
                Err(error) => syntax_error(error.line()),
            };
        }
        if let Err(error) = toml::de::DeTable::parse(text) {
            return syntax_error(Location::new(text, error.span().unwrap_or_default()).line);
        }
        match newer_toml::find(text) {
            None => Self::Valid,
            Some((syntax, span)) => Self::Invalid {
                problem: format!("has {syntax} in line {}", Location::new(text, span).line),
                hint: "rewrite it in TOML 1.0, which is all that the database's Python reads",
            },
        }
    }
}

fn has_extension(file: &Path, extension: &str) -> bool {
    file.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}
