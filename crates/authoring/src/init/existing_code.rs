//! Inspects code that has no manifest: which file is the entry point, and which files do not belong in the plugin.

use std::path::{Path, PathBuf};

use plugindex_base::Limits;
use plugindex_internal::paths::folder_of;
use plugindex_manifest::FILE_NAME;

use super::excludes::{Listing, exact_pattern, list_folder, secret_patterns, single_file_patterns};
use super::files::{file_name, is_development_folder, is_test, read_text, sorted_entries};
use crate::Error;
use crate::python::{self, Outline};

/// The entry point of a multi-file plugin.
const PACKAGE_INIT: &str = "__init__.py";
/// How many levels of subfolders are searched for plugins.
const SEARCH_DEPTH: usize = 4;

/// What was found out about a plugin that has no manifest.
pub(super) struct ExistingCode {
    /// The folder that has the entry point.
    pub(super) folder: PathBuf,
    /// The name of the file that defines the triggers.
    pub(super) entry_point: String,
    /// The entry point's text.
    pub(super) source: String,
    /// The entry point's triggers and imports.
    pub(super) outline: Outline,
    /// The other modules of a multi-file plugin, apart from tests.
    pub(super) modules: Vec<Outline>,
    /// The name of the folder, or of the file without `.py` if the user named a file.
    pub(super) default_name: String,
    /// Whether the folder has other plugins too, so that its README and requirements are not this one's.
    pub(super) shares_folder: bool,
    /// Patterns for `plugin.exclude`, beyond the usual ones.
    pub(super) excluded: Vec<String>,
}

impl ExistingCode {
    /// Inspects a plugin's folder, or a single file. Returns `None` for a folder that has a manifest.
    ///
    /// An `__init__.py` stands for its folder. Fails unless there is one entry point, and it defines a trigger.
    pub(super) fn inspect(path: &Path, limits: &Limits) -> Result<Option<Self>, Error> {
        let is_single_file = !fs_err::metadata(path)?.is_dir() && !path.ends_with(PACKAGE_INIT);
        let folder = if path.is_dir() { path } else { folder_of(path) };
        let plugins = files_with_triggers(folder, limits)?;
        if is_single_file {
            return Self::inspect_file(folder, file_name(path), &plugins, limits).map(Some);
        }
        if folder.join(FILE_NAME).exists() {
            return Ok(None);
        }
        let entry_point = match &plugins[..] {
            _ if folder.join(PACKAGE_INIT).is_file() => PACKAGE_INIT.to_owned(),
            [only] => file_name(only),
            [] => return Err(no_plugin_error(folder, limits)),
            _ => return Err(Error::SeveralPlugins { folder: folder.to_owned(), plugins }),
        };
        Self::inspect_folder(folder, entry_point, limits).map(Some)
    }

    /// Inspects a plugin that is only the file `entry_point`. `plugins` are the folder's files that define triggers.
    fn inspect_file(
        folder: &Path,
        entry_point: String,
        plugins: &[PathBuf],
        limits: &Limits,
    ) -> Result<Self, Error> {
        let entry_path = folder.join(&entry_point);
        let Some(stem) = entry_point.strip_suffix(".py") else {
            return Err(Error::NoTriggers { path: entry_path });
        };
        let (source, outline) = read_entry_point(&entry_path, limits)?;
        let shares_folder = folder.join(PACKAGE_INIT).exists()
            || plugins.iter().any(|plugin| *plugin != entry_path);
        let has_unrelated_files = !shares_folder && fs_err::read_dir(folder)?.count() > 1;
        Ok(Self {
            folder: folder.to_owned(),
            default_name: stem.to_owned(),
            excluded: if has_unrelated_files {
                single_file_patterns(&entry_point)
            } else {
                Vec::new()
            },
            entry_point,
            source,
            outline,
            modules: Vec::new(),
            shares_folder,
        })
    }

    /// Inspects a plugin that has `folder` to itself. Development folders, unused scripts and secrets are excluded.
    fn inspect_folder(folder: &Path, entry_point: String, limits: &Limits) -> Result<Self, Error> {
        let (source, outline) = read_entry_point(&folder.join(&entry_point), limits)?;
        let Listing { files, development_folders } = list_folder(folder)?;
        let other_python_files =
            files.iter().filter(|file| file.ends_with(".py") && **file != entry_point);

        let mut modules = Vec::new();
        let mut unused_files = Vec::new();
        if entry_point == PACKAGE_INIT {
            for file in other_python_files {
                if is_test(file) {
                    unused_files.push(file);
                } else if let Some((_, module)) = read_python(&folder.join(file), limits) {
                    modules.push(module);
                }
            }
            // A file that is only named like a test, such as `test_utils.py`, may be imported.
            unused_files.retain(|file| {
                !modules.iter().chain([&outline]).any(|module| imports_sibling(module, file))
            });
        } else {
            // Another script at the top would make the entry point ambiguous.
            unused_files
                .extend(other_python_files.filter(|file| is_test(file) || !file.contains('/')));
        }
        let unwanted = development_folders.iter().chain(unused_files);
        let mut excluded: Vec<_> = unwanted.map(|path| exact_pattern(path)).collect();
        excluded.extend(secret_patterns(folder, &files));

        Ok(Self {
            folder: folder.to_owned(),
            default_name: file_name(&fs_err::canonicalize(folder)?),
            excluded,
            entry_point,
            source,
            outline,
            modules,
            shares_folder: false,
        })
    }

    /// Reads the file `name`, in any case, beside the entry point.
    ///
    /// Returns `None` if it cannot be read, or if the folder is shared with other plugins.
    pub(super) fn read_own_file(&self, name: &str, limits: &Limits) -> Option<String> {
        if self.shares_folder {
            return None;
        }
        let mut entries = std::fs::read_dir(&self.folder).ok()?.flatten();
        let entry = entries.find(|entry| entry.file_name().eq_ignore_ascii_case(name))?;
        read_text(&entry.path(), limits)
    }
}

/// Whether a module has a relative import of the name that `file` has without its folder and `.py`.
fn imports_sibling(module: &Outline, file: &str) -> bool {
    let stem = Path::new(file).file_stem();
    module.sibling_imports.iter().any(|(name, _)| stem.is_some_and(|stem| stem == name.as_str()))
}

/// Returns the Python files directly in a folder that define a trigger, apart from tests.
fn files_with_triggers(folder: &Path, limits: &Limits) -> Result<Vec<PathBuf>, Error> {
    let mut files = sorted_entries(folder)?;
    files.retain(|path| {
        let name = file_name(path);
        name.ends_with(".py") && !is_test(&name) && read_entry_point(path, limits).is_ok()
    });
    Ok(files)
}

/// Returns the error for a folder with no plugin at its top. It lists the plugins in subfolders, if there are any.
fn no_plugin_error(folder: &Path, limits: &Limits) -> Error {
    let mut plugins = Vec::new();
    collect_plugins_under(folder, SEARCH_DEPTH, limits, &mut plugins);
    plugins.sort();
    let folder = folder.to_owned();
    if plugins.is_empty() {
        Error::NoTriggers { path: folder }
    } else {
        Error::SeveralPlugins { folder, plugins }
    }
}

/// Adds to `plugins` the path to give `init` for each plugin in the subfolders, at most `depth` levels down.
///
/// That is the folder if it holds one plugin, and otherwise each file. Unreadable folders are skipped.
fn collect_plugins_under(folder: &Path, depth: usize, limits: &Limits, plugins: &mut Vec<PathBuf>) {
    if depth == 0 {
        return;
    }
    for subfolder in sorted_entries(folder).unwrap_or_default() {
        let is_hidden = file_name(&subfolder).starts_with('.');
        if !subfolder.is_dir() || is_hidden || is_development_folder(&subfolder) {
            continue;
        }
        let files = files_with_triggers(&subfolder, limits).unwrap_or_default();
        if files.is_empty() {
            collect_plugins_under(&subfolder, depth - 1, limits, plugins);
        } else if files.len() == 1 || subfolder.join(PACKAGE_INIT).exists() {
            plugins.push(subfolder);
        } else {
            plugins.extend(files);
        }
    }
}

/// Returns a Python file's text and outline. Fails if it cannot be read, or defines no trigger.
fn read_entry_point(path: &Path, limits: &Limits) -> Result<(String, Outline), Error> {
    match read_python(path, limits) {
        Some((source, outline)) if !outline.triggers.is_empty() => Ok((source, outline)),
        _ => Err(Error::NoTriggers { path: path.to_owned() }),
    }
}

/// Returns a Python file's text and outline, or `None` if it cannot be read or is nested too deeply.
///
/// Syntax errors are tolerated, so that `validate` gets to report them.
fn read_python(path: &Path, limits: &Limits) -> Option<(String, Outline)> {
    let source = read_text(path, limits)?;
    python::outline(&source).map(|outline| (source, outline))
}
