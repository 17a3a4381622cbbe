//! For the commands that read one index and write a changed copy elsewhere, as InfluxData's tool does.

use std::io;
use std::path::{Path, PathBuf};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{Entry, Index, ReadError};
use plugindex_internal::files::{self, AtomicFile};
use plugindex_registry::{Error, INDEX_FILE, Registry, SIGNERS_FILE, Source};
use plugindex_transport::{Address, Error as TransportError};

use crate::arguments::absolute;
use crate::context::Context;

/// Loads an index, with the command's own codes for one that cannot be read and one that is not valid.
pub(super) fn read_index(
    index: &str,
    unreadable: &'static str,
    invalid: &'static str,
    context: &Context<'_>,
) -> Result<Index, Diagnostic> {
    let source = Source::new(index.parse()?);
    let registry = Registry::open(source.clone(), &context.client, context.now);
    registry
        .map(Registry::into_index)
        .map_err(|error| index_error(&error, &source, unreadable, invalid))
}

pub(super) fn index_error(
    error: &Error,
    source: &Source,
    unreadable: &'static str,
    invalid: &'static str,
) -> Diagnostic {
    let path = source.address().to_string();
    let as_unreadable = |kind: io::ErrorKind, cause: String| {
        let mut diagnostic = error.diagnose();
        if diagnostic.cause.is_empty() {
            diagnostic.cause.push(cause);
        }
        diagnostic
            .with_code(unreadable)
            .with_field(&path)
            .with_detail("io_kind", format!("{kind:?}"))
            .with_detail("path", &path)
    };
    match error {
        Error::Index { source: ReadError::Invalid(_), .. } => error.diagnose().with_code(invalid),
        _ if source.address().path().is_none() => error.diagnose(),
        Error::Transport(TransportError::NotFound { .. }) => {
            // Number 2 is the missing file on every system.
            let cause = io::Error::from_raw_os_error(2).to_string();
            as_unreadable(io::ErrorKind::NotFound, cause.clone())
                .with_detail("io_message", cause)
                .with_hint("check --index")
        }
        Error::Transport(TransportError::Io(cause))
        | Error::Index { source: ReadError::Io(cause), .. } => {
            let message = cause.to_string();
            as_unreadable(cause.kind(), message.rsplit("`: ").next().unwrap_or_default().to_owned())
        }
        _ => error.diagnose(),
    }
}

/// Has an I/O error in a plugin's folder name its path as the user spelt it, as InfluxData's tool does.
pub(super) fn as_spelt(error: Diagnostic, folder: &Path) -> Diagnostic {
    let path = error.details.get("path").and_then(|path| path.as_str()).map(Path::new);
    match path.and_then(|path| path.strip_prefix(absolute(folder)).ok()).map(|it| folder.join(it)) {
        Some(path) => error.with_field(path.display()).with_detail("path", path.to_string_lossy()),
        None => error,
    }
}

/// The folder that `--out` names.
pub(super) struct OutFolder(PathBuf);

impl OutFolder {
    /// Refuses a folder where the copy would replace the index itself, also by way of links.
    pub(super) fn new(out: &Path, index: &str) -> Result<Self, Diagnostic> {
        let out = absolute(out);
        let Some(index) = Source::new(index.parse()?).address().path() else {
            return Ok(Self(out));
        };
        let folders = [index.parent().map(resolved), resolved(&index).parent().map(Path::to_owned)];
        if !folders.contains(&Some(resolved(&out))) {
            return Ok(Self(out));
        }
        Err(Diagnostic::new(
            "usage::input_output_overlap",
            format!("--out {} is the folder of --index", out.display()),
        )
        .with_detail("index", index.to_string_lossy())
        .with_detail("out", out.to_string_lossy())
        .with_hint(
            "choose another folder; `publish` and `yank --registry` change a registry in place",
        ))
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }

    /// A build folder's index is replaced at every try. A signed registry's is published, and must lose no version.
    pub(super) fn require_room_for(
        &self,
        index: &Index,
        context: &Context<'_>,
    ) -> Result<(), Diagnostic> {
        let open = || {
            let source = Source::new(Address::from_path(&self.0).ok()?);
            Registry::open(source, &context.client, context.now).ok()
        };
        let published = self.0.join(SIGNERS_FILE).exists().then(open).flatten();
        let is_kept = |entry: &&Entry| {
            index.get(entry.name(), entry.version()).map(Entry::hash) == Some(entry.hash())
        };
        let Some(lost) =
            published.iter().flat_map(|it| it.index().entries()).find(|it| !is_kept(it))
        else {
            return Ok(());
        };
        let message = format!("{} is a signed registry, and would lose {lost}", self.0.display());
        Err(Diagnostic::new("publish::registry_in_the_way", message).with_hint(
            "choose another --out; `publish` and `yank --registry` change a registry in place",
        ))
    }

    /// Writes one file atomically, and returns its path.
    pub(super) fn write<T>(
        &self,
        name: &str,
        write: impl FnOnce(&mut AtomicFile) -> Result<T, Diagnostic>,
    ) -> Result<(String, T), Diagnostic> {
        let path = self.0.join(name);
        let mut file = files::create_folder(&self.0)
            .and_then(|()| AtomicFile::new(&path))
            .map_err(|error| self.failed(&error))?;
        let result = write(&mut file)?;
        file.commit().map_err(|error| self.failed(&error))?;
        Ok((path.display().to_string(), result))
    }

    pub(super) fn write_index(&self, index: Index) -> Result<String, Diagnostic> {
        let (path, ()) = self.write(INDEX_FILE, |file| {
            index.write_json(file).map_err(|error| self.failed(&error))
        })?;
        let entries = index.len();
        plugindex_internal::parallel::discard(index, entries);
        Ok(path)
    }

    fn failed(&self, error: &io::Error) -> Diagnostic {
        error
            .diagnose()
            .with_code("io::write_failed")
            .with_field(self.0.display())
            .with_detail("path", self.0.to_string_lossy())
    }
}

/// Where the path leads, or would once its missing folders are made.
fn resolved(path: &Path) -> PathBuf {
    path.components().fold(PathBuf::new(), |mut real, part| {
        if part == std::path::Component::ParentDir {
            real.pop();
        } else {
            real.push(part);
        }
        real.canonicalize().unwrap_or(real)
    })
}
