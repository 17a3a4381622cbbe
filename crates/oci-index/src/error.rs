use std::io;

use plugindex_base::{Diagnose, Diagnostic};

/// A query, an answer or an image could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Transport(#[from] plugindex_transport::Error),
    #[error("{parameter:?} is not a filter: {reason}")]
    #[non_exhaustive]
    InvalidQuery { parameter: String, reason: &'static str },
    #[error("{subject} is not valid: {reason}")]
    #[non_exhaustive]
    Malformed { subject: String, reason: String },
}

impl Error {
    /// Builds an [`Error::Malformed`], with a parser's jargon in `reason` put in plain words.
    pub(crate) fn malformed(subject: impl ToString, reason: impl ToString) -> Self {
        Self::Malformed {
            subject: subject.to_string(),
            reason: plugindex_internal::messages::plain(&reason.to_string()),
        }
    }

    /// Builds the warning that `subject` was skipped because of this error.
    pub(crate) fn skip_warning(&self, subject: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::new("oci::image_skipped", format!("{subject} is left out: {self}"))
    }
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        match self {
            Self::Io(error) => error.diagnose(),
            Self::Transport(error) => error.diagnose(),
            Self::InvalidQuery { .. } => Diagnostic::of("usage::invalid_value", self)
                .with_hint("write NAME=VALUE, or NAME:exists=1"),
            Self::Malformed { .. } => Diagnostic::of("oci::malformed", self)
                .with_hint("check the address, or tell whoever publishes it"),
        }
    }
}
