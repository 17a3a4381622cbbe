//! Gives errors the codes and details that InfluxData's tool gives them, for the commands that both tools have.

use std::io;
use std::path::Path;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{Index, ReadError};
use plugindex_registry::{Error, Registry, Source};
use plugindex_transport::Error as TransportError;

use crate::arguments::absolute;
use crate::context::Context;

/// The error codes that one command uses for a bad `--index`.
#[derive(Clone, Copy)]
pub(super) struct IndexErrorCodes {
    /// For a local index that is missing or cannot be read.
    pub(super) unreadable: &'static str,
    /// For an index that was read and is not valid.
    pub(super) invalid: &'static str,
}

/// Reads the index at a path or URL, and reports a failure with the command's own `codes`.
pub(super) fn read_index(
    index: &str,
    codes: IndexErrorCodes,
    context: &Context<'_>,
) -> Result<Index, Diagnostic> {
    let source = Source::new(index.parse()?);
    let registry = Registry::open(source.clone(), &context.client, context.now);
    registry.map(Registry::into_index).map_err(|error| index_error(&error, &source, codes))
}

/// Converts a failure to open an index to a diagnostic with one of `codes`. Others, such as HTTP errors, keep theirs.
pub(super) fn index_error(error: &Error, source: &Source, codes: IndexErrorCodes) -> Diagnostic {
    let path = source.address().to_string();
    let as_unreadable = |kind: io::ErrorKind, cause: String| {
        let mut diagnostic = error.diagnose();
        if diagnostic.cause.is_empty() {
            diagnostic.cause.push(cause);
        }
        diagnostic
            .with_code(codes.unreadable)
            .with_field(&path)
            .with_detail("io_kind", format!("{kind:?}"))
            .with_detail("path", &path)
    };
    match error {
        Error::Index { source: ReadError::Invalid(_), .. } => {
            error.diagnose().with_code(codes.invalid)
        }
        _ if source.address().path().is_none() => error.diagnose(),
        Error::Transport(TransportError::NotFound { .. }) => {
            // Error 2 means "no such file" on every system.
            let cause = io::Error::from_raw_os_error(2).to_string();
            as_unreadable(io::ErrorKind::NotFound, cause.clone())
                .with_detail("io_message", cause)
                .with_hint("check the path given to --index")
        }
        Error::Transport(TransportError::Io(cause))
        | Error::Index { source: ReadError::Io(cause), .. } => {
            // The system's own message comes after the quoted path.
            let message = cause.to_string();
            as_unreadable(cause.kind(), message.rsplit("`: ").next().unwrap_or_default().to_owned())
        }
        _ => error.diagnose(),
    }
}

/// Rewrites the absolute path in an error's details to start with `folder` as the user typed it.
///
/// An error with no path inside that folder is returned unchanged.
pub(super) fn with_path_as_typed(error: Diagnostic, folder: &Path) -> Diagnostic {
    let path = error.details.get("path").and_then(|path| path.as_str()).map(Path::new);
    let Some(relative) = path.and_then(|path| path.strip_prefix(absolute(folder)).ok()) else {
        return error;
    };
    let typed = folder.join(relative);
    error.with_field(typed.display()).with_detail("path", typed.to_string_lossy())
}
