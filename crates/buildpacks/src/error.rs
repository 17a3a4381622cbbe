use std::io;

use plugindex_base::text::DecodeError;
use plugindex_base::{Diagnose, Diagnostic, LimitExceeded};
use plugindex_internal::text::{did_you_mean, list};

use crate::Id;

/// A buildpack could not be found, or an index could not be read or changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Transport(#[from] plugindex_transport::Error),
    #[error("the index has {0}")]
    Limit(#[from] LimitExceeded),
    #[error("{path}: {source}")]
    #[non_exhaustive]
    Encoding { path: String, source: DecodeError },
    #[error("git {action} failed: {reason}")]
    #[non_exhaustive]
    Git { action: String, reason: String },
    #[error("there is no buildpack index at {location}")]
    #[non_exhaustive]
    NoIndex { location: String },
    #[error("{location} has not been cloned yet, and --offline forbids that")]
    #[non_exhaustive]
    Offline { location: String },

    #[error("{text:?} is not a buildpack ID: {reason}")]
    #[non_exhaustive]
    InvalidId { text: String, reason: &'static str },
    #[error("{text:?} looks like an image, and not like a buildpack ID")]
    #[non_exhaustive]
    ImageForId { text: String },
    #[error("{text:?} is not {expected}")]
    #[non_exhaustive]
    InvalidValue { text: String, expected: &'static str },

    #[error("there is no buildpack {id}")]
    #[non_exhaustive]
    NoSuchBuildpack { id: Id, likely: Option<String> },
    #[error("the file of {id} has no line that can be used")]
    #[non_exhaustive]
    NoUsableLine { id: Id },
    #[error("{id} has no version {version}")]
    #[non_exhaustive]
    NoSuchVersion { id: Id, version: String, versions: Vec<String> },
    #[error("{id}@{version} was yanked")]
    #[non_exhaustive]
    Yanked { id: Id, version: String, latest: Option<String> },
    #[error("every version of {id} was yanked")]
    #[non_exhaustive]
    AllYanked { id: Id },

    #[error("{id}@{version} is already in the index")]
    #[non_exhaustive]
    AlreadyPublished { id: Id, version: String },
    #[error("{path} cannot be written: {reason}")]
    #[non_exhaustive]
    Unwritable { path: String, reason: &'static str, cure: &'static str },
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let of = |code, hint: &str| Diagnostic::of(code, self).with_hint(hint);
        match self {
            Self::Io(error) => error.diagnose(),
            Self::Transport(error) => error.diagnose(),
            Self::Limit(error) => error.about("the index"),
            Self::Encoding { path, source } => {
                source.diagnose().with_message(self).with_field(path).in_file(path)
            }
            Self::Git { .. } => of(
                "buildpacks::git_failed",
                "check that git is installed, and that it can use this repository when you run it yourself",
            ),
            Self::NoIndex { .. } => {
                of("buildpacks::no_index", "name a folder, a git repository or a git URL")
            }
            Self::Offline { .. } => {
                of("transport::offline", "run once without --offline to fill the cache")
            }

            Self::InvalidId { .. } => of(
                "usage::invalid_name",
                "write NAMESPACE/NAME, each of 1 to 253 lowercase letters, digits, `-` and `.`",
            ),
            Self::ImageForId { .. } => of(
                "usage::invalid_name",
                "an ID is NAMESPACE/NAME, as in its buildpack.toml; `add` takes the image as --addr",
            ),
            Self::NoUsableLine { .. } => of(
                "buildpacks::not_found",
                "`plugindex buildpacks check` says what is wrong with it",
            ),
            Self::InvalidValue { .. } => {
                of("usage::invalid_value", "`--help` shows the form of each argument")
            }

            Self::NoSuchBuildpack { likely, .. } => of(
                "buildpacks::not_found",
                &did_you_mean(likely.as_ref(), "`plugindex buildpacks search` lists them"),
            ),
            Self::NoSuchVersion { versions, .. } => {
                of("buildpacks::no_such_version", &format!("it has {}", list(versions)))
            }
            Self::Yanked { latest: Some(latest), .. } => {
                of("buildpacks::yanked", &format!("its image may be gone: use {latest}"))
            }
            Self::Yanked { .. } | Self::AllYanked { .. } => {
                of("buildpacks::yanked", "no version is left: use another buildpack")
            }

            Self::AlreadyPublished { .. } => of(
                "buildpacks::already_published",
                "a version can be added only once, even if it was yanked: use a new version",
            ),
            Self::Unwritable { path, cure, .. } => {
                of("buildpacks::unwritable", cure).with_field(path)
            }
        }
    }
}
