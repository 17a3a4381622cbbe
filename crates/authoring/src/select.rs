//! Selects the files of a plugin's folder that go into its archive.

use std::path::{Path, PathBuf};

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use plugindex_artifact::{FilePath, SourceFile};
use plugindex_base::Diagnostic;
use plugindex_manifest::{ExcludePattern, Manifest};

use crate::{Error, Problem};

/// The files to pack, and what was wrong with others.
#[derive(Default)]
pub(crate) struct Selection {
    /// The files, in the order of the archive.
    pub(crate) files: Vec<SourceFile>,
    pub(crate) problems: Vec<Problem>,
    pub(crate) warnings: Vec<Diagnostic>,
}

/// Lists the files under `root`, except those that the manifest excludes and those written to the `outputs` folders.
///
/// A symbolic link or special file is skipped with a warning. A name that an archive cannot hold is a problem.
pub(crate) fn select(
    root: &Path,
    manifest: &Manifest,
    outputs: &[PathBuf],
) -> Result<Selection, Error> {
    let matcher = exclude_matcher(manifest.exclude())?;
    let is_excluded =
        |path: &Path, is_folder| matcher.matched_path_or_any_parents(path, is_folder).is_ignore();
    // Unlike in git, a `!` pattern reaches into an excluded folder, so such folders are skipped only if there is none.
    let may_prune = matcher.num_whitelists() == 0;
    let outputs = paths_inside(&fs_err::canonicalize(root)?, outputs);
    let writes_to_root = outputs.contains(&PathBuf::new());

    let mut selection = Selection::default();
    let mut pending = vec![(PathBuf::new(), false)];
    while let Some((folder, folder_is_excluded)) = pending.pop() {
        let entries = match fs_err::read_dir(root.join(&folder)) {
            Err(_) if folder_is_excluded => continue,
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            let path = folder.join(entry.file_name());
            let kind = entry.file_type()?;
            let excluded = is_excluded(&path, kind.is_dir());
            if (excluded && (may_prune || !kind.is_dir()))
                || (writes_to_root && is_output_file(&path, manifest))
            {
                continue;
            }
            if kind.is_dir() && outputs.contains(&path) {
                if !excluded {
                    selection.warnings.push(skipped_output_warning(&path));
                }
            } else if kind.is_dir() {
                pending.push((path, excluded));
            } else if kind.is_file() {
                match archive_path(&path) {
                    Ok(path) => selection.files.push(SourceFile::new(path, entry.path())),
                    Err(problem) => selection.problems.push(problem),
                }
            } else {
                selection.warnings.push(skipped_file_warning(&path, kind.is_symlink()));
            }
        }
    }
    selection.files.sort_by(|a, b| a.path.cmp(&b.path));
    selection.warnings.sort_by(|a, b| a.field.cmp(&b.field));
    Ok(selection)
}

/// Returns those of `paths` that exist inside the canonical path `root`, each relative to it.
fn paths_inside(root: &Path, paths: &[PathBuf]) -> Vec<PathBuf> {
    let relative =
        |path: &PathBuf| Some(path.canonicalize().ok()?.strip_prefix(root).ok()?.to_owned());
    paths.iter().filter_map(relative).collect()
}

/// Compiles the patterns of `plugin.exclude`. Fails on the first invalid one.
fn exclude_matcher(patterns: &[ExcludePattern]) -> Result<Gitignore, Error> {
    let mut builder = GitignoreBuilder::new(".");
    for ExcludePattern { text, location, .. } in patterns {
        builder.add_line(None, text).map_err(|error| Error::ExcludePattern {
            pattern: text.clone(),
            reason: error.to_string(),
            location: Some(location.clone()),
        })?;
    }
    builder.build().map_err(|error| Error::ExcludePattern {
        pattern: "plugin.exclude".to_owned(),
        reason: error.to_string(),
        location: None,
    })
}

/// Converts a relative path to a path in the archive. Fails if it is not UTF-8, or an archive may not have it.
fn archive_path(path: &Path) -> Result<FilePath, Problem> {
    let text = path.to_str().ok_or_else(|| Problem::FileName { path: path.to_owned() })?;
    text.replace(std::path::MAIN_SEPARATOR, "/").parse().map_err(Problem::Layout)
}

/// Whether packaging or publishing into the plugin's own folder writes this file.
fn is_output_file(path: &Path, manifest: &Manifest) -> bool {
    let name = path.to_string_lossy();
    let is_top_level_match = |start: &str, end| {
        name.starts_with(start) && name.ends_with(end) && path.components().count() == 1
    };
    matches!(&*name, "index.json" | "index.signers")
        || is_top_level_match("index-", ".sig")
        || is_top_level_match(&format!("{}-", manifest.metadata().name), ".tar.gz")
}

/// The warning for an output folder inside the plugin, which the manifest does not exclude.
fn skipped_output_warning(path: &Path) -> Diagnostic {
    Diagnostic::new(
        "validate::output_skipped",
        format!("{} is the output folder, and is left out", path.display()),
    )
    .with_field(path.display())
    .with_hint("add it to plugin.exclude, so that other commands leave it out too")
}

/// The warning for a symbolic link or a special file, such as a pipe.
fn skipped_file_warning(path: &Path, is_link: bool) -> Diagnostic {
    let kind = if is_link { "a symbolic link" } else { "not a regular file" };
    Diagnostic::new(
        "validate::link_skipped",
        format!("{} is {kind}, and is left out", path.display()),
    )
    .with_field(path.display())
    .with_hint("copy the file in if the plugin needs it, or add it to plugin.exclude")
}
