use std::io;
use std::path::PathBuf;

use plugindex_base::{Diagnose, Diagnostic, Location};
use plugindex_index_format::{FieldError, Trigger};
use plugindex_internal::text::{count, list, shell_word};
use plugindex_manifest::FILE_NAME;

use crate::Problem;

/// A plugin could not be loaded, found or scaffolded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("{} is not a valid plugin", folder.display())]
    #[non_exhaustive]
    Invalid { folder: PathBuf, problems: Vec<Problem> },
    #[error("{pattern:?} is not an exclude pattern: {reason}")]
    #[non_exhaustive]
    ExcludePattern { pattern: String, reason: String, location: Option<Location> },
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Archive(#[from] plugindex_artifact::Error),
    #[error("there is no plugin in or under {}", folder.display())]
    #[non_exhaustive]
    NoPlugins { folder: PathBuf },
    #[error("{} already exists", path.display())]
    #[non_exhaustive]
    Exists { path: PathBuf },
    #[error("the folder already has another Python file, {}", path.display())]
    #[non_exhaustive]
    OtherEntryPoint { path: PathBuf },
    #[error("no trigger is defined at the top level of {}", path.display())]
    #[non_exhaustive]
    NoTriggers { path: PathBuf },
    #[error("{} is not a plugin itself, but holds {}", folder.display(), count(plugins.len(), "plugin"))]
    #[non_exhaustive]
    SeveralPlugins { folder: PathBuf, plugins: Vec<PathBuf> },
    #[error("the plugin cannot be named after its folder or file: {source}")]
    #[non_exhaustive]
    DerivedName { source: FieldError },
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let already_exists = |path: &PathBuf| {
            Diagnostic::of("new::scaffold_failed", self)
                .with_field(path.display())
                .with_detail("io_kind", "AlreadyExists")
                .with_detail("path", path.to_string_lossy())
        };
        match self {
            Self::Invalid { folder, problems } => {
                let problems: Vec<_> = problems.iter().flat_map(Problem::diagnostics).collect();
                Diagnostic::new(
                    "validate::failed",
                    format!("{} has {}", folder.display(), count(problems.len(), "problem")),
                )
                .with_diagnostics(problems)
            }
            Self::ExcludePattern { pattern, reason, location } => {
                Diagnostic::of("validate::invalid_exclude_pattern", self)
                    .with_field(pattern)
                    .with_detail("pattern", pattern)
                    .with_detail("message", reason)
                    .with_location(location.clone())
                    .in_file(FILE_NAME)
                    .with_hint("patterns are written as in .gitignore")
            }
            Self::Io(error)
                if error.kind() == io::ErrorKind::NotADirectory
                    && error.to_string().contains(FILE_NAME) =>
            {
                Diagnostic::io(error)
                    .with_code("validate::io_failed")
                    .with_message("the path is a file, but a plugin is a folder with a manifest")
                    .with_hint(
                        "name the plugin's folder; for a lone file, `plugindex init FILE` \
                         writes a manifest",
                    )
            }
            Self::Io(error) => Diagnostic::io(error).with_code("validate::io_failed"),
            Self::Archive(error) => error.diagnose(),
            Self::NoPlugins { folder } => Diagnostic::of("publish::no_plugins", self)
                .with_field(folder.display())
                .with_hint(format!(
                    "name a folder that has a {FILE_NAME}, or a folder of such folders; \
                     `plugindex init` writes one"
                )),
            Self::Exists { path } => already_exists(path).with_hint(
                "choose another name or folder; `plugindex init` adds only a manifest to existing \
                 code, and `new --force` overwrites files and keeps each old one as NAME.orig",
            ),
            Self::NoTriggers { path } => {
                let hint = format!(
                    "define one of {} with `def` in a .py file or in __init__.py (it may just \
                     call an imported function); files named like tests are skipped, unless \
                     you give the file's path",
                    list(Trigger::ALL)
                );
                Diagnostic::of("init::no_triggers", self).with_field(path.display()).with_hint(hint)
            }
            Self::SeveralPlugins { folder, plugins } => {
                let paths: Vec<_> = plugins.iter().map(|path| path.to_string_lossy()).collect();
                let commands = paths
                    .iter()
                    .take(10)
                    .map(|path| format!("\nplugindex init {}", shell_word(path)));
                let hint = format!(
                    "each plugin needs its own manifest, so run:{}",
                    commands.collect::<String>()
                );
                Diagnostic::of("init::several_plugins", self)
                    .with_field(folder.display())
                    .with_detail("plugins", paths)
                    .with_hint(hint)
            }
            Self::DerivedName { .. } => Diagnostic::of("new::derived_name_invalid", self)
                .with_hint("choose a name with --name"),
            Self::OtherEntryPoint { path } => already_exists(path).with_hint(
                "`plugindex init` makes a plugin of existing code; otherwise choose \
                 another folder",
            ),
        }
    }
}
