//! Loads a plugin's folder, validates it, and packs it.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use plugindex_artifact::{FilePath, SourceFile};
use plugindex_base::{Diagnostic, Limit, LimitExceeded, Limits};
use plugindex_index_format::{ArchiveHash, Metadata, Trigger};
use plugindex_manifest::{FILE_NAME, Manifest};

use crate::advice::{Module, docstring_warnings};
use crate::select::{Selection, select};
use crate::{Error, Problem, python, secrets};

/// A plugin's source folder that has been validated.
#[derive(Debug, Clone)]
pub struct Plugin {
    manifest: Manifest,
    files: Vec<SourceFile>,
    entry_point: FilePath,
    warnings: Vec<Diagnostic>,
    limits: Limits,
}

/// A plugin that can be packed, whether or not its Python is valid.
#[derive(Debug)]
#[non_exhaustive]
pub struct Packable {
    /// The plugin, which has passed every check but perhaps that of its Python.
    pub plugin: Plugin,
    /// What is wrong with its Python, if anything.
    pub python_error: Option<Error>,
}

impl Plugin {
    /// Validates the plugin in `folder`, and reports as many problems as it can find.
    ///
    /// `outputs` are the folders that archives are written to. They are left out if they are inside the plugin.
    pub fn load(folder: &Path, outputs: &[PathBuf], limits: &Limits) -> Result<Self, Error> {
        let Packable { plugin, python_error } = Self::load_despite_python(folder, outputs, limits)?;
        match python_error {
            Some(error) => Err(error),
            None => Ok(plugin),
        }
    }

    /// Like [`load`](Self::load), but if only the Python has problems, it returns the plugin together with the error.
    ///
    /// The caller can then tell whether this version was already published, before a check became stricter.
    pub fn load_despite_python(
        folder: &Path,
        outputs: &[PathBuf],
        limits: &Limits,
    ) -> Result<Packable, Error> {
        let invalid = |problems| Error::Invalid { folder: folder.to_owned(), problems };
        let manifest = read_manifest(folder, limits)?;

        let Selection { files, mut problems, warnings } = select(folder, &manifest, outputs)?;
        let mut warnings = [manifest.warnings(), &warnings].concat();
        if !files.iter().any(|file| file.path.as_str() == FILE_NAME) {
            problems.push(Problem::ManifestExcluded);
        }
        problems.extend(secrets::find(&files, manifest.exclude()));
        let entry_point = match find_entry_point(&files) {
            Ok(entry_point) => entry_point,
            Err(problem) => {
                problems.push(problem);
                return Err(invalid(problems));
            }
        };

        let is_packable = problems.is_empty();
        let python = check_python_files(folder, &files, &entry_point, manifest.metadata(), limits)?;
        problems.extend(python.problems);
        warnings.extend(python.warnings);
        if !is_packable {
            return Err(invalid(problems));
        }

        let python_error = if problems.is_empty() { None } else { Some(invalid(problems)) };
        let root = manifest.metadata().archive_root();
        if let Err(error) = plugindex_artifact::check_layout(&root, &files, limits) {
            return Err(python_error.unwrap_or(error.into()));
        }
        let plugin = Self { manifest, files, entry_point, warnings, limits: limits.clone() };
        Ok(Packable { plugin, python_error })
    }

    /// The manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The fields that go into the index.
    pub fn metadata(&self) -> &Metadata {
        self.manifest.metadata()
    }

    /// The files that go into the archive, in its order.
    pub fn files(&self) -> &[SourceFile] {
        &self.files
    }

    /// The file that defines the triggers.
    pub fn entry_point(&self) -> &FilePath {
        &self.entry_point
    }

    /// Warnings about what is valid but probably not intended.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Writes the archive, and returns its hash.
    pub fn pack(&self, output: impl Write) -> Result<ArchiveHash, Error> {
        Ok(plugindex_artifact::pack(
            &self.metadata().archive_root(),
            &self.files,
            output,
            &self.limits,
        )?)
    }
}

/// Reads and validates the manifest in `folder`. One that is missing, too large or invalid is [`Error::Invalid`].
fn read_manifest(folder: &Path, limits: &Limits) -> Result<Manifest, Error> {
    let manifest = match read_whole(&folder.join(FILE_NAME), limits) {
        Ok(Content::Bytes(bytes)) => Manifest::parse(&bytes).map_err(Problem::Manifest),
        Ok(Content::TooLarge(error)) => {
            Err(Problem::TooLarge { file: FILE_NAME.to_owned(), error })
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => Err(Problem::NoManifest),
        Err(error) => return Err(error.into()),
    };
    manifest
        .map_err(|problem| Error::Invalid { folder: folder.to_owned(), problems: vec![problem] })
}

/// What checking a plugin's Python files found.
#[derive(Default)]
struct PythonFindings {
    problems: Vec<Problem>,
    warnings: Vec<Diagnostic>,
}

/// Checks the syntax and imports of every `.py` file, and the entry point's triggers and docstring.
///
/// The database never loads the other files of a single-file plugin, so their problems are only warnings.
fn check_python_files(
    folder: &Path,
    files: &[SourceFile],
    entry_point: &FilePath,
    metadata: &Metadata,
    limits: &Limits,
) -> io::Result<PythonFindings> {
    let mut findings = PythonFindings::default();
    let is_in_package = entry_point.is_package_entry_point();
    for file in files.iter().filter(|file| file.path.as_str().ends_with(".py")) {
        let name = file.path.as_str();
        let is_entry_point = file.path == *entry_point;
        let is_loaded = is_entry_point || is_in_package;
        let triggers: &[Trigger] = if is_entry_point { &metadata.triggers } else { &[] };
        let checked = match read_whole(&file.source, limits)? {
            Content::Bytes(bytes) => {
                python::check(name, &bytes, triggers).map(|outline| (outline, bytes))
            }
            Content::TooLarge(error) => {
                Err(vec![Problem::TooLarge { file: name.to_owned(), error }])
            }
        };
        match checked {
            Ok((outline, bytes)) if is_loaded => {
                let module =
                    Module { folder, file: name, is_in_package, packed: files, outline: &outline };
                findings.warnings.extend(module.warnings(metadata));
                if is_entry_point {
                    let source = String::from_utf8_lossy(&bytes);
                    findings.warnings.extend(docstring_warnings(name, &source, metadata));
                }
            }
            Ok(_) => {}
            Err(problems) if is_loaded => findings.problems.extend(problems),
            Err(problems) => {
                findings.warnings.extend(problems.iter().flat_map(Problem::diagnostics))
            }
        }
    }
    Ok(findings)
}

/// The outcome of reading a file within a size limit.
enum Content {
    Bytes(Vec<u8>),
    TooLarge(LimitExceeded),
}

/// Reads a file into memory, up to the limit on a manifest's size. Anything but a regular file is `NotFound`.
fn read_whole(path: &Path, limits: &Limits) -> io::Result<Content> {
    // Opening a pipe would block.
    if !fs_err::metadata(path)?.is_file() {
        return Err(io::ErrorKind::NotFound.into());
    }
    let mut bytes = Vec::new();
    fs_err::File::open(path)?.take(limits.get(Limit::ManifestSize) + 1).read_to_end(&mut bytes)?;
    Ok(match limits.check(Limit::ManifestSize, bytes.len() as u64) {
        Ok(()) => Content::Bytes(bytes),
        Err(error) => Content::TooLarge(error),
    })
}

/// Returns the file that defines the triggers: `__init__.py`, or else the only `.py` file at the top.
fn find_entry_point(files: &[SourceFile]) -> Result<FilePath, Problem> {
    let candidates = plugindex_artifact::entry_points(files.iter().map(|file| &file.path));
    match candidates.as_slice() {
        [] => Err(Problem::NoEntryPoint),
        [only] => Ok((*only).clone()),
        several => Err(Problem::AmbiguousEntryPoint {
            files: several.iter().map(ToString::to_string).collect(),
        }),
    }
}
