use std::io;
use std::path::PathBuf;

use plugindex_base::{Diagnose, Diagnostic};

/// A source could not be loaded, or files could not be written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Transport(#[from] plugindex_transport::Error),
    #[error(transparent)]
    Registry(#[from] plugindex_registry::Error),
    #[error(transparent)]
    Oci(#[from] plugindex_oci_index::Error),
    #[error("{} already exists, and is not a page that plugindex wrote", path.display())]
    #[non_exhaustive]
    Occupied { path: PathBuf },
    #[error("nothing was exported, because {repository} could not be read completely: {reason}")]
    #[non_exhaustive]
    Incomplete { repository: String, reason: String },
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        match self {
            Self::Io(error) => error.diagnose(),
            Self::Transport(error) => error.diagnose(),
            Self::Registry(error) => error.diagnose(),
            Self::Oci(error) => error.diagnose(),
            Self::Incomplete { repository, .. } => {
                Diagnostic::of("oci::incomplete", self).with_field(repository).with_hint(
                    "fix it, or try again; to export without it, name the other repositories \
                     with --repository, or delete index/static in the --out folder",
                )
            }
            Self::Occupied { path } => Diagnostic::of("site::occupied", self)
                .with_field(path.display())
                .with_hint("move it away, or choose another --out"),
        }
    }
}
