//! The `--out` folder of `package`, `yank` and `migrate`, which read one index and write a changed copy there.

use std::io;
use std::path::{Path, PathBuf};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{Entry, Index};
use plugindex_internal::files::{self, AtomicFile};
use plugindex_registry::{INDEX_FILE, Registry, SIGNERS_FILE, Source};
use plugindex_transport::Address;

use crate::arguments::absolute;
use crate::context::Context;

/// The folder that `--out` names.
pub(super) struct OutFolder(PathBuf);

impl OutFolder {
    /// Takes `out` as the folder. Fails if the copy would overwrite the input `index`, also by way of links.
    pub(super) fn new(out: &Path, index: &str) -> Result<Self, Diagnostic> {
        let out = absolute(out);
        let Some(index) = Source::new(index.parse()?).address().path() else {
            return Ok(Self(out));
        };
        let index_folders =
            [index.parent().map(resolve_links), resolve_links(&index).parent().map(Path::to_owned)];
        if !index_folders.contains(&Some(resolve_links(&out))) {
            return Ok(Self(out));
        }
        Err(Diagnostic::new(
            "usage::input_output_overlap",
            format!("--out {} is the folder of --index, which would be overwritten", out.display()),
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

    /// Fails if the folder is a signed registry, and has a version that `index` lacks or gives another hash.
    ///
    /// Any other folder counts as a build folder, whose index may be replaced.
    pub(super) fn require_no_version_lost(
        &self,
        index: &Index,
        context: &Context<'_>,
    ) -> Result<(), Diagnostic> {
        let Some(published) = self.signed_registry(context) else { return Ok(()) };
        let is_kept = |entry: &Entry| {
            index.get(entry.name(), entry.version()).map(Entry::hash) == Some(entry.hash())
        };
        let Some(lost) = published.index().entries().find(|entry| !is_kept(entry)) else {
            return Ok(());
        };
        let message = format!(
            "{} is a signed registry, and the new index would drop or change {lost}",
            self.0.display()
        );
        Err(Diagnostic::new("publish::registry_in_the_way", message).with_hint(
            "choose another --out; `publish` and `yank --registry` change a registry in place",
        ))
    }

    /// Opens the registry in this folder. Returns `None` unless there is a signed one that can be read.
    fn signed_registry(&self, context: &Context<'_>) -> Option<Registry> {
        if !self.0.join(SIGNERS_FILE).exists() {
            return None;
        }
        let source = Source::new(Address::from_path(&self.0).ok()?);
        Registry::open(source, &context.client, context.now).ok()
    }

    /// Writes one file atomically, creating the folder if need be. Returns its path and what `write` returned.
    pub(super) fn write<T>(
        &self,
        name: &str,
        write: impl FnOnce(&mut AtomicFile) -> Result<T, Diagnostic>,
    ) -> Result<(String, T), Diagnostic> {
        let path = self.0.join(name);
        let mut file = files::create_folder(&self.0)
            .and_then(|()| AtomicFile::new(&path))
            .map_err(|error| self.write_error(&error))?;
        let result = write(&mut file)?;
        file.commit().map_err(|error| self.write_error(&error))?;
        Ok((path.display().to_string(), result))
    }

    /// Writes `index.json`, and returns its path. A large index is then freed on another thread, to exit sooner.
    pub(super) fn write_index(&self, index: Index) -> Result<String, Diagnostic> {
        let (path, ()) = self.write(INDEX_FILE, |file| {
            index.write_json(file).map_err(|error| self.write_error(&error))
        })?;
        let entries = index.len();
        plugindex_internal::parallel::discard(index, entries);
        Ok(path)
    }

    /// Converts an I/O error to `io::write_failed` for this folder.
    fn write_error(&self, error: &io::Error) -> Diagnostic {
        error
            .diagnose()
            .with_code("io::write_failed")
            .with_field(self.0.display())
            .with_detail("path", self.0.to_string_lossy())
    }
}

/// Resolves links and `..` in a path. Unlike `canonicalize`, it allows folders that do not exist yet.
fn resolve_links(path: &Path) -> PathBuf {
    let mut real = PathBuf::new();
    for part in path.components() {
        if part == std::path::Component::ParentDir {
            real.pop();
        } else {
            real.push(part);
        }
        real = real.canonicalize().unwrap_or(real);
    }
    real
}
