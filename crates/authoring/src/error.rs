use std::io;
use std::path::PathBuf;

use plugindex_base::{Diagnose, Diagnostic, LimitExceeded, Location};
use plugindex_index_format::{FieldError, Trigger};
use plugindex_internal::text::{count, list, shell_word};
use plugindex_manifest::FILE_NAME;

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
    #[error("{} is in the way of the new entry point", path.display())]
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
        let in_the_way = |path: &PathBuf| {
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
                    .with_message("that is a file, and a plugin is a folder with a manifest")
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
            Self::Exists { path } => in_the_way(path).with_hint(
                "choose another name or folder; for existing code, `plugindex init` \
                     adds only a manifest, and `new --force` overwrites, keeping NAME.orig",
            ),
            Self::NoTriggers { path } => {
                let hint = format!(
                    "a plugin is a .py file or an __init__.py with a `def` of one of {}, \
                     which may just call an imported one; name a file that looks like a \
                     test yourself",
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
                let hint =
                    format!("a plugin has a manifest of its own:{}", commands.collect::<String>());
                Diagnostic::of("init::several_plugins", self)
                    .with_field(folder.display())
                    .with_detail("plugins", paths)
                    .with_hint(hint)
            }
            Self::DerivedName { .. } => {
                Diagnostic::of("new::derived_name_invalid", self).with_hint("name it with --name")
            }
            Self::OtherEntryPoint { path } => in_the_way(path).with_hint(
                "`plugindex init` makes a plugin of existing code; otherwise choose \
                     another folder",
            ),
        }
    }
}

/// One reason why a directory is not a valid plugin.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Problem {
    #[error("there is no {FILE_NAME}")]
    NoManifest,
    #[error("plugin.exclude leaves out {FILE_NAME}")]
    ManifestExcluded,
    #[error(transparent)]
    Manifest(plugindex_manifest::Error),
    #[error("{file} has {error}")]
    #[non_exhaustive]
    TooLarge { file: String, error: LimitExceeded },
    #[error(transparent)]
    Layout(plugindex_artifact::Error),
    #[error("the name of {} is not UTF-8", path.display())]
    #[non_exhaustive]
    FileName { path: PathBuf },
    #[error("{path} would be published, and may hold secrets")]
    #[non_exhaustive]
    Secret { path: String, pattern: String },
    #[error("there is no .py file at the top of the plugin")]
    NoEntryPoint,
    #[error("the entry point could be any of {}", list(files))]
    #[non_exhaustive]
    AmbiguousEntryPoint { files: Vec<String> },
    #[error("{file} is not UTF-8, which the database needs")]
    #[non_exhaustive]
    Encoding { file: String, location: Option<Location> },
    #[error("{file} is not valid Python 3.13: {reason} at line {}, column {}", location.line, location.column)]
    #[non_exhaustive]
    Syntax { file: String, reason: String, location: Location },
    #[error("{file} does not define `{trigger}`{}", but(defined))]
    #[non_exhaustive]
    TriggerMissing {
        file: String,
        trigger: Trigger,
        location: Option<Location>,
        defined: Vec<Trigger>,
    },
    #[error("`{trigger}` is async, and the database would never await it")]
    #[non_exhaustive]
    TriggerAsync { file: String, trigger: Trigger, location: Location },
    #[error(
        "`{trigger}` cannot be called with the {} positional arguments that the database \
         passes", trigger.arguments().len())]
    #[non_exhaustive]
    TriggerArguments { file: String, trigger: Trigger, location: Location },
}

fn but(defined: &[Trigger]) -> String {
    let names = list(defined.iter().map(|trigger| format!("`{trigger}`")));
    if names.is_empty() { names } else { format!(", but it does define {names}") }
}

impl Problem {
    /// The problem's diagnostics: one, or one for each bad field of a manifest.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        let of = |code| Diagnostic::of(code, self);
        let missing_manifest = || {
            of("validate::missing_required_file")
                .with_field(FILE_NAME)
                .with_detail("file", FILE_NAME)
        };
        let at = |code, file: &str, location: Option<&Location>| {
            of(code).with_field(file).with_location(location.cloned()).in_file(file)
        };
        let signature =
            |trigger: &Trigger| format!("def {trigger}({}):", trigger.arguments().join(", "));
        vec![match self {
            Self::Manifest(error) => return error.problems().to_vec(),
            Self::NoManifest => missing_manifest().with_hint(
                "check the folder; `plugindex init` writes a manifest for existing code",
            ),
            Self::ManifestExcluded => missing_manifest()
                .with_hint(format!("add \"!{FILE_NAME}\" at the end of plugin.exclude")),
            Self::TooLarge { file, error } => error.about(file).with_field(file),
            Self::Layout(error) => error.diagnose(),
            Self::FileName { path } => of("artifact::unsafe_path")
                .with_field(path.display())
                .with_hint("rename or exclude the file"),
            Self::Secret { path, pattern } => {
                of("validate::secret_file").with_field(path).with_hint(format!(
                    "add {pattern:?} to plugin.exclude, or {:?} if it is meant to be public",
                    format!("!{pattern}")
                ))
            }
            Self::NoEntryPoint => of("validate::no_entry_point")
                .with_hint("add one, and check that plugin.exclude keeps it"),
            Self::AmbiguousEntryPoint { files } => {
                of("validate::ambiguous_entry_point").with_detail("files", files).with_hint(
                    "exclude all but one, or add an __init__.py to make the plugin a package",
                )
            }
            Self::Encoding { file, location } => {
                at("text::needs_utf8", file, location.as_ref()).with_hint("save the file as UTF-8")
            }
            Self::Syntax { file, reason, location } => at(
                "validate::python_parse",
                file,
                Some(location),
            )
            .with_detail("parse_message", reason)
            .with_hint(
                "the database could not load this file: mend it, or add it to plugin.exclude",
            ),
            Self::TriggerMissing { file, trigger, location, defined } => {
                at("validate::trigger_not_implemented", file, location.as_ref())
                    .with_detail("trigger", trigger)
                    .with_detail("defined", defined)
                    .with_hint(format!(
                        "add `{}` at the top level, or take it out of plugin.triggers",
                        signature(trigger)
                    ))
            }
            Self::TriggerAsync { file, trigger, location } => {
                at("validate::async_trigger_fn", file, Some(location))
                    .with_detail("trigger", trigger)
                    .with_hint("use a plain `def`, and call asyncio.run inside it")
            }
            Self::TriggerArguments { file, trigger, location } => {
                at("validate::trigger_arguments", file, Some(location))
                    .with_detail("trigger", trigger)
                    .with_hint(format!("write `{}`", signature(trigger)))
            }
        }]
    }
}
