//! Which file of some existing code is the plugin, and which others have no place in it.

use std::path::{Path, PathBuf};

use plugindex_artifact::SourceFile;
use plugindex_base::{Limit, Limits, text};
use plugindex_manifest::FILE_NAME;

use crate::python::{self, Outline};
use crate::scaffold::USUAL_EXCLUDES;
use crate::{Error, secrets};

const PACKAGE: &str = "__init__.py";
/// Further folders that are no part of a plugin, and are excluded if they are there.
const DEVELOPMENT_FOLDERS: [&str; 8] = [
    "test",
    ".github",
    ".idea",
    ".vscode",
    ".mypy_cache",
    ".pytest_cache",
    ".ruff_cache",
    "node_modules",
];
/// How far down other plugins are looked for.
const SEARCH_DEPTH: usize = 4;

pub(super) struct Survey {
    pub(super) folder: PathBuf,
    pub(super) entry_point: String,
    pub(super) source: String,
    pub(super) outline: Outline,
    /// The other modules of a multi-file plugin.
    pub(super) modules: Vec<Outline>,
    /// The folder's name, or a lone file's.
    pub(super) natural_name: String,
    /// Whether the folder has other plugins too, so that its README and requirements are not this one's.
    pub(super) is_crowded: bool,
    pub(super) excluded: Vec<String>,
}

impl Survey {
    /// Nothing, for a folder that has a manifest.
    pub(super) fn of(path: &Path, limits: &Limits) -> Result<Option<Self>, Error> {
        let is_lone = !fs_err::metadata(path)?.is_dir() && !path.ends_with(PACKAGE);
        let folder = if path.is_dir() { path } else { path.parent().unwrap_or(path) };
        let has_manifest = folder.join(FILE_NAME).exists();
        let plugins = plugins_in(folder, limits)?;
        let entry_point = match &plugins[..] {
            _ if is_lone => name_of(path),
            _ if has_manifest => return Ok(None),
            _ if folder.join(PACKAGE).is_file() => PACKAGE.to_owned(),
            [only] => name_of(only),
            [] => return Err(nothing_here(folder, limits)),
            _ => return Err(Error::SeveralPlugins { folder: folder.to_owned(), plugins }),
        };
        let entry_path = folder.join(&entry_point);
        let (source, outline) =
            read(&entry_path, limits).filter(|_| entry_point.ends_with(".py")).unwrap_or_default();
        if outline.triggers.is_empty() {
            return Err(Error::NoTriggers { path: entry_path });
        }

        let is_package = entry_point == PACKAGE;
        let is_crowded = is_lone
            && (folder.join(PACKAGE).exists() || plugins.iter().any(|it| *it != entry_path));
        let (files, mut excluded) = if is_lone { Default::default() } else { walk(folder)? };
        let is_module = |file: &&String| file.ends_with(".py") && **file != entry_point;
        let modules = files.iter().filter(is_module).filter(|it| is_package && !is_test(it));
        let modules: Vec<_> =
            modules.filter_map(|it| Some(read(&folder.join(it), limits)?.1)).collect();
        let is_imported = |file: &str| {
            let mut neighbours = modules.iter().chain([&outline]).flat_map(|it| &it.neighbours);
            neighbours
                .any(|(name, _)| Path::new(file).file_stem().is_some_and(|stem| stem == &**name))
        };
        let is_stray = |file: &&String| match is_package {
            true => is_test(file) && !is_imported(file),
            false => is_test(file) || !file.contains('/'),
        };
        let strays = files.iter().filter(is_module).filter(is_stray);
        excluded.extend(strays.map(|file| pattern_for(file)));
        excluded.extend(secret_patterns(folder, &files));
        if is_lone && !is_crowded && fs_err::read_dir(folder)?.count() > 1 {
            let kept = [FILE_NAME, &entry_point, "README.md"]
                .map(|file| format!("!{}", pattern_for(file)));
            excluded.extend(["*".to_owned()].into_iter().chain(kept));
        }

        let natural_name = match entry_point.strip_suffix(".py") {
            Some(stem) if is_lone => stem.to_owned(),
            _ => name_of(&fs_err::canonicalize(folder)?),
        };
        let folder = folder.to_owned();
        Ok(Some(Self {
            folder,
            entry_point,
            source,
            outline,
            modules,
            natural_name,
            is_crowded,
            excluded,
        }))
    }

    /// The text of a file beside the entry point, whatever the case of its name.
    pub(super) fn text_of(&self, name: &str, limits: &Limits) -> Option<String> {
        let mut entries =
            std::fs::read_dir(&self.folder).ok().filter(|_| !self.is_crowded)?.flatten();
        text_of(&entries.find(|entry| entry.file_name().eq_ignore_ascii_case(name))?.path(), limits)
    }
}

/// The files at the top of a folder that define a trigger, and are no tests.
fn plugins_in(folder: &Path, limits: &Limits) -> Result<Vec<PathBuf>, Error> {
    let mut plugins = entries(folder)?;
    plugins.retain(|path| {
        let name = name_of(path);
        name.ends_with(".py")
            && !is_test(&name)
            && read(path, limits).is_some_and(|it| !it.1.triggers.is_empty())
    });
    Ok(plugins)
}

/// The error for a folder with no plugin at its top. It names those further down.
fn nothing_here(folder: &Path, limits: &Limits) -> Error {
    let (mut plugins, mut level) = (Vec::new(), vec![folder.to_owned()]);
    for _ in 0..SEARCH_DEPTH {
        let is_searched =
            |it: &PathBuf| it.is_dir() && !name_of(it).starts_with('.') && !is_left_out(it);
        level = level
            .iter()
            .flat_map(|it| entries(it).unwrap_or_default())
            .filter(is_searched)
            .collect();
        level.retain(|inner| {
            let found = plugins_in(inner, limits).unwrap_or_default();
            let is_one = found.len() == 1 || inner.join(PACKAGE).exists() && !found.is_empty();
            plugins.extend(if is_one { vec![inner.clone()] } else { found.clone() });
            found.is_empty()
        });
    }
    plugins.sort();
    let folder = folder.to_owned();
    if plugins.is_empty() {
        Error::NoTriggers { path: folder }
    } else {
        Error::SeveralPlugins { folder, plugins }
    }
}

/// The files that would be packed, and patterns for the folders that should not be.
fn walk(root: &Path) -> Result<(Vec<String>, Vec<String>), Error> {
    let (mut files, mut excluded, mut pending) = (Vec::new(), Vec::new(), vec![String::new()]);
    while let Some(folder) = pending.pop() {
        for path in entries(&root.join(&folder))?.iter().filter(|it| !it.is_symlink()) {
            let name = name_of(path);
            match path.is_dir() {
                is_dir
                    if USUAL_EXCLUDES
                        .contains(&&*format!("{name}{}", if is_dir { "/" } else { "" })) => {}
                true if is_left_out(path) => {
                    excluded.push(pattern_for(&format!("{folder}{name}/")))
                }
                true => pending.push(format!("{folder}{name}/")),
                false => files.push(format!("{folder}{name}")),
            }
        }
    }
    Ok((files, excluded))
}

fn secret_patterns(folder: &Path, files: &[String]) -> Vec<String> {
    let source = |file: &String| Some(SourceFile::new(file.parse().ok()?, folder.join(file)));
    let sources: Vec<_> = files.iter().filter_map(source).collect();
    secrets::suspects(&sources).into_keys().map(pattern_for).collect()
}

fn is_left_out(folder: &Path) -> bool {
    let name = name_of(folder);
    DEVELOPMENT_FOLDERS.contains(&&*name) || name == "tests" || folder.join("pyvenv.cfg").exists()
}

fn is_test(file: &str) -> bool {
    let name = file.rsplit('/').next().unwrap_or(file);
    name.starts_with("test_")
        || name.ends_with("_test.py")
        || ["conftest.py", "test.py", "tests.py"].contains(&name)
}

/// A pattern that matches just this path.
fn pattern_for(path: &str) -> String {
    let escaped =
        path.chars().flat_map(|c| r"*?[]{}\".contains(c).then_some('\\').into_iter().chain([c]));
    std::iter::once('/').chain(escaped).collect()
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let paths = fs_err::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<Result<Vec<_>, Error>>()?;
    paths.sort();
    Ok(paths)
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// A file with a fault is still read, so that `validate` gets to name the fault.
fn read(path: &Path, limits: &Limits) -> Option<(String, Outline)> {
    let source = text_of(path, limits)?;
    python::outline(&source).map(|outline| (source, outline))
}

fn text_of(path: &Path, limits: &Limits) -> Option<String> {
    let size = std::fs::metadata(path).ok().filter(|it| it.is_file())?.len();
    let bytes =
        limits.check(Limit::ManifestSize, size).ok().and_then(|()| std::fs::read(path).ok())?;
    Some(text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes)).into_owned())
}
