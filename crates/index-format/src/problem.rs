//! The errors of reading an index.

use std::fmt;

use plugindex_base::text::DecodeError;
use plugindex_base::{Diagnose, Diagnostic, LimitExceeded, Location};
use plugindex_internal::text::count;

use crate::{FieldError, PluginName, SchemaVersion, Version};

/// An index is not valid.
///
/// A problem with its encoding, its structure or its schema version is reported alone. Otherwise
/// every problem is here, entry by entry.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ParseError(pub(crate) Vec<Problem>);

impl ParseError {
    /// The problems: one or more.
    pub fn problems(&self) -> &[Problem] {
        &self.0
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.as_slice() {
            [problem] => problem.fmt(f),
            [first, ..] => write!(f, "{}, starting with {first}", count(self.0.len(), "problem")),
            [] => f.write_str("the index is not valid"),
        }
    }
}

impl std::error::Error for ParseError {}

impl Diagnose for ParseError {
    fn diagnose(&self) -> Diagnostic {
        Diagnostic::new("index::index_parse_failed", "the index is not valid")
            .with_diagnostics(self.0.iter().map(Problem::diagnose))
    }
}

/// An index could not be read from a stream.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The stream failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The index is too large.
    #[error(transparent)]
    Limit(#[from] LimitExceeded),
    /// The index is not valid.
    #[error(transparent)]
    Invalid(#[from] ParseError),
}

impl Diagnose for ReadError {
    fn diagnose(&self) -> Diagnostic {
        match self {
            Self::Io(_) => Diagnostic::of("index::index_read_failed", self),
            Self::Limit(error) => error.about("the index"),
            Self::Invalid(error) => error.diagnose(),
        }
    }
}

/// One thing that is wrong with an index.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    pub(crate) path: String,
    pub(crate) location: Location,
    pub(crate) kind: ProblemKind,
}

impl Problem {
    /// The field, such as `plugins[3].dependencies.python[0]`. Empty for the file as a whole.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The problem's position in the file.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// What is wrong.
    pub fn kind(&self) -> &ProblemKind {
        &self.kind
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.as_str() {
            "" => self.kind.fmt(f),
            path => write!(f, "{path}: {}", self.kind),
        }
    }
}

/// The kinds of [`Problem`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum ProblemKind {
    #[error(transparent)]
    Encoding(DecodeError),
    #[error("not the JSON of an index: {reason}")]
    #[non_exhaustive]
    Structure { reason: String },
    #[error("schema {found} is not supported, only 2.x")]
    #[non_exhaustive]
    UnsupportedSchema { found: SchemaVersion },
    #[error(transparent)]
    Field(FieldError),
    #[error("{name}@{version} is the same version as plugins[{first}]")]
    #[non_exhaustive]
    Duplicate { name: PluginName, version: Version, first: usize },
    #[error("the name `{name}` is another spelling of `{existing}` in plugins[{first}]")]
    #[non_exhaustive]
    NameCollision { name: PluginName, existing: PluginName, existing_version: String, first: usize },
    #[error("an unknown field has {0}")]
    Limit(LimitExceeded),
}

impl Diagnose for Problem {
    fn diagnose(&self) -> Diagnostic {
        let variant = |name| {
            Diagnostic::new("validate::schema_reported", self).with_detail("schema_variant", name)
        };
        let mut diagnostic = match &self.kind {
            ProblemKind::Field(error) => error.diagnose(),
            ProblemKind::Limit(error) => error.diagnose(),
            ProblemKind::Encoding(error) => error.diagnose(),
            ProblemKind::Structure { reason } => {
                variant("JsonParse").with_detail("parse_error", reason).with_hint(
                    "check that this is a whole index.json, \
                     and restore it if it was edited by hand",
                )
            }
            ProblemKind::UnsupportedSchema { found } => variant("UnsupportedIndexMajor")
                .with_detail("found", found)
                .with_detail("supported", 2)
                .with_hint(match found.major() {
                    1 => "upgrade the index with `plugindex migrate`",
                    _ => "use a release of plugindex that knows this schema",
                }),
            ProblemKind::Duplicate { name, version, .. } => variant("DuplicateIndexEntry")
                .with_detail("name", name)
                .with_detail("version", version)
                .with_hint(
                    "remove one of the entries; if they differ only in build metadata (after \
                     `+`), `plugindex migrate` keeps one and sets the other aside",
                ),
            ProblemKind::NameCollision { name, existing, existing_version, .. } => {
                variant("CanonicalCollision")
                    .with_detail("existing", [(existing, existing_version)])
                    .with_detail("name", name)
                    .with_detail("canonical", name.canonical())
                    .with_hint(
                        "rename or remove one of them: names that differ only in case, `-` and \
                         `_` cannot share a registry",
                    )
            }
        };

        diagnostic.field = if self.path.is_empty() { None } else { Some(self.path.clone()) };
        diagnostic.with_message(self).with_location(self.location.clone())
    }
}
