use std::fmt;
use std::str::FromStr;

use super::{Fault, FieldError};

/// The `<major>.<minor>` version of a file format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SchemaVersion {
    major: u32,
    minor: u32,
}

impl SchemaVersion {
    /// The version `major.minor`.
    pub const fn new(major: u32, minor: u32) -> Self {
        Self { major, minor }
    }

    /// The major number, which changes when older readers can no longer read the format.
    pub const fn major(&self) -> u32 {
        self.major
    }

    /// The minor number, which changes when fields are added.
    pub const fn minor(&self) -> u32 {
        self.minor
    }
}

impl FromStr for SchemaVersion {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        // Rust's integer parser accepts a leading `+`, which the format does not.
        let number =
            |digits: &str| if digits.starts_with('+') { None } else { digits.parse().ok() };
        text.split_once('.')
            .and_then(|(major, minor)| Some(Self::new(number(major)?, number(minor)?)))
            .ok_or_else(|| Fault::SchemaVersion.with_value(text))
    }
}

impl fmt::Display for SchemaVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

impl_serde_as_text!(SchemaVersion);
