use std::io;

use plugindex_base::{Diagnose, Diagnostic, LimitExceeded};
use plugindex_index_format::ArchiveHash;

/// An archive could not be packed or unpacked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the archive has {0}")]
    Limit(LimitExceeded),
    #[error("the archive's hash is {actual}, not the expected {expected}")]
    #[non_exhaustive]
    HashMismatch { expected: ArchiveHash, actual: ArchiveHash },
    #[error("the archive is not a well-formed tar.gz")]
    Malformed(#[source] io::Error),
    #[error("the path {path:?} {reason}")]
    #[non_exhaustive]
    UnsafePath { path: String, reason: &'static str },
    #[error("{path:?} is a link or another special file")]
    #[non_exhaustive]
    SpecialFile { path: String },
    #[error("{first:?} and {second:?} would be the same file on some systems")]
    #[non_exhaustive]
    Twins { first: String, second: String },
    #[error("the path {path:?} is too long for a ustar archive")]
    #[non_exhaustive]
    PathTooLong { path: String },
    #[error("{path:?} changed while it was being packed")]
    #[non_exhaustive]
    Changed { path: String },
}

impl From<LimitExceeded> for Error {
    fn from(error: LimitExceeded) -> Self {
        Self::Limit(error)
    }
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let of = |code| Diagnostic::of(code, self);
        match self {
            Self::Io(error) => Diagnostic::io(error),
            Self::Limit(error) => error.about("the archive"),
            Self::HashMismatch { expected, actual } => of("artifact::hash_mismatch")
                .with_detail("expected", expected)
                .with_detail("actual", actual)
                .with_hint(
                    "it is damaged or was replaced, and nothing was unpacked: \
                     tell the registry's owner",
                ),
            Self::Malformed(_) => of("artifact::malformed")
                .with_hint("its publisher must pack it again, as a new version"),
            Self::UnsafePath { path, .. } => of("artifact::unsafe_path")
                .with_field(path)
                .with_hint("its author must rename or exclude the file"),
            Self::SpecialFile { path } => of("artifact::special_file")
                .with_field(path)
                .with_hint("its author must replace it with a regular file, or exclude it"),
            Self::Twins { second, .. } => of("artifact::twin_paths")
                .with_field(second)
                .with_hint("its author must rename or exclude one of them"),
            Self::PathTooLong { path } => of("package::path_too_long")
                .with_field(path)
                .with_detail("archive_path", path)
                .with_detail("limit_bytes", 255)
                .with_hint("shorten it: its folders may take 155 bytes, and the rest 100"),
            Self::Changed { path } => of("package::io_failed")
                .with_field(path)
                .with_hint("run again when nothing is writing to it"),
        }
    }
}
