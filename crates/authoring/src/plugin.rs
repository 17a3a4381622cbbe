use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use plugindex_artifact::{FilePath, SourceFile};
use plugindex_base::{Diagnostic, Limit, Limits};
use plugindex_index_format::{ArchiveHash, Metadata, Trigger};
use plugindex_manifest::{Declaration, FILE_NAME, Manifest};

use crate::advice::{Module, on_docstring};
use crate::select::{Selection, select};
use crate::{Error, Problem, python, secrets};

/// A directory that has been found to be a valid plugin.
#[derive(Debug, Clone)]
pub struct Plugin {
    manifest: Manifest,
    files: Vec<SourceFile>,
    entry_point: FilePath,
    warnings: Vec<Diagnostic>,
    limits: Limits,
}

impl Plugin {
    /// Validates the plugin in `folder`, and reports as many problems as it can find.
    ///
    /// The folders in `outputs`, which archives are written to, are left out if they are inside the plugin.
    pub fn load(folder: &Path, outputs: &[PathBuf], limits: &Limits) -> Result<Self, Error> {
        match Self::load_despite_python(folder, outputs, limits)? {
            (plugin, None) => Ok(plugin),
            (_, Some(error)) => Err(error),
        }
    }

    /// Like [`load`](Self::load), but if only the Python is at fault, it returns the plugin beside that error.
    ///
    /// That is for telling whether it is a version which was published before a check became stricter.
    pub fn load_despite_python(
        folder: &Path,
        outputs: &[PathBuf],
        limits: &Limits,
    ) -> Result<(Self, Option<Error>), Error> {
        let invalid = |problems| Error::Invalid { folder: folder.to_owned(), problems };
        let manifest = match read(&folder.join(FILE_NAME), FILE_NAME, limits) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(Problem::NoManifest),
            bytes => bytes?.and_then(|bytes| Manifest::parse(&bytes).map_err(Problem::Manifest)),
        };
        let manifest = manifest.map_err(|problem| invalid(vec![problem]))?;

        let Selection { files, mut problems, warnings } = select(folder, &manifest, outputs)?;
        let mut warnings = [manifest.warnings(), &warnings].concat();
        if !files.iter().any(|file| file.path.as_str() == FILE_NAME) {
            problems.push(Problem::ManifestExcluded);
        }
        problems.extend(secrets::find(&files, manifest.exclude()));
        let entry_point = entry_point(&files).map_err(|problem| problems.push(problem)).ok();

        let is_packable = problems.is_empty();
        let is_package = entry_point.as_ref().is_some_and(FilePath::is_package_entry_point);
        for file in
            files.iter().filter(|file| entry_point.is_some() && file.path.as_str().ends_with(".py"))
        {
            let is_entry_point = Some(&file.path) == entry_point.as_ref();
            let triggers: &[Trigger] =
                if is_entry_point { &manifest.metadata().triggers } else { &[] };
            let (name, metadata) = (file.path.as_str(), manifest.metadata());
            let checked = read(&file.source, name, limits)?.map_err(|problem| vec![problem]);
            let checked =
                checked.and_then(|source| Ok((python::check(name, &source, triggers)?, source)));
            // The database never loads the other files of a single-file plugin.
            match (checked, is_entry_point || is_package) {
                (Ok((outline, source)), true) => {
                    let module = Module {
                        folder,
                        file: name,
                        is_in_package: is_package,
                        packed: &files,
                        outline: &outline,
                    };
                    warnings.extend(module.warnings(metadata));
                    if is_entry_point {
                        let source = String::from_utf8_lossy(&source);
                        warnings.extend(on_docstring(name, &source, metadata));
                        let ignored = Declaration::warnings(&source).into_iter();
                        warnings.extend(ignored.map(|it| it.with_field(name).in_file(name)));
                    }
                }
                (Ok(_), false) => {}
                (Err(found), true) => problems.extend(found),
                (Err(found), false) => warnings.extend(found.iter().flat_map(Problem::diagnostics)),
            }
        }

        match entry_point {
            Some(entry_point) if is_packable => {
                plugindex_artifact::check_layout(
                    &manifest.metadata().archive_root(),
                    &files,
                    limits,
                )?;
                let plugin =
                    Self { manifest, files, entry_point, warnings, limits: limits.clone() };
                Ok((plugin, (!problems.is_empty()).then(|| invalid(problems))))
            }
            _ => Err(invalid(problems)),
        }
    }

    /// The manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The fields that go into the index.
    pub fn metadata(&self) -> &Metadata {
        self.manifest.metadata()
    }

    /// What would be packed, in order.
    pub fn files(&self) -> &[SourceFile] {
        &self.files
    }

    /// The file that defines the triggers.
    pub fn entry_point(&self) -> &FilePath {
        &self.entry_point
    }

    /// What is valid but probably not meant.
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

/// Reads a file that has to be parsed whole.
fn read(path: &Path, name: &str, limits: &Limits) -> io::Result<Result<Vec<u8>, Problem>> {
    // Opening a pipe would block.
    if !fs_err::metadata(path)?.is_file() {
        return Err(io::ErrorKind::NotFound.into());
    }
    let mut bytes = Vec::new();
    fs_err::File::open(path)?.take(limits.get(Limit::ManifestSize) + 1).read_to_end(&mut bytes)?;
    let within = limits.check(Limit::ManifestSize, bytes.len() as u64);
    Ok(within.map(|()| bytes).map_err(|error| Problem::TooLarge { file: name.to_owned(), error }))
}

fn entry_point(files: &[SourceFile]) -> Result<FilePath, Problem> {
    let candidates = plugindex_artifact::entry_points(files.iter().map(|file| &file.path));
    match candidates.as_slice() {
        [] => Err(Problem::NoEntryPoint),
        [only] => Ok((*only).clone()),
        several => Err(Problem::AmbiguousEntryPoint {
            files: several.iter().map(ToString::to_string).collect(),
        }),
    }
}
