//! The reasons why a folder is not a valid plugin.

use std::path::PathBuf;

use plugindex_base::{Diagnose, Diagnostic, LimitExceeded, Location};
use plugindex_index_format::Trigger;
use plugindex_internal::text::list;
use plugindex_manifest::FILE_NAME;

/// One reason why a folder is not a valid plugin.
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
    #[error("{file} does not define `{trigger}`{}", but_defines(defined))]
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

/// Returns the end of a message that lists the triggers which a file does define. Empty if there are none.
fn but_defines(defined: &[Trigger]) -> String {
    let names = list(defined.iter().map(|trigger| format!("`{trigger}`")));
    if names.is_empty() { names } else { format!(", but it does define {names}") }
}

impl Problem {
    /// The problem's diagnostics: one, or one for each bad field of a manifest.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        let with_code = |code| Diagnostic::of(code, self);
        let missing_manifest = || {
            with_code("validate::missing_required_file")
                .with_field(FILE_NAME)
                .with_detail("file", FILE_NAME)
        };
        let in_file = |code, file: &str, location: Option<&Location>| {
            with_code(code).with_field(file).with_location(location.cloned()).in_file(file)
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
            Self::FileName { path } => with_code("artifact::unsafe_path")
                .with_field(path.display())
                .with_hint("rename or exclude the file"),
            Self::Secret { path, pattern } => {
                with_code("validate::secret_file").with_field(path).with_hint(format!(
                    "add {pattern:?} to plugin.exclude, or {:?} if it is meant to be public",
                    format!("!{pattern}")
                ))
            }
            Self::NoEntryPoint => with_code("validate::no_entry_point")
                .with_hint("add one, and check that plugin.exclude keeps it"),
            Self::AmbiguousEntryPoint { files } => {
                with_code("validate::ambiguous_entry_point").with_detail("files", files).with_hint(
                    "exclude all but one, or add an __init__.py to make the plugin a package",
                )
            }
            Self::Encoding { file, location } => {
                in_file("text::needs_utf8", file, location.as_ref())
                    .with_hint("save the file as UTF-8")
            }
            Self::Syntax { file, reason, location } => in_file(
                "validate::python_parse",
                file,
                Some(location),
            )
            .with_detail("parse_message", reason)
            .with_hint(
                "the database could not load this file: fix it, or add it to plugin.exclude",
            ),
            Self::TriggerMissing { file, trigger, location, defined } => {
                in_file("validate::trigger_not_implemented", file, location.as_ref())
                    .with_detail("trigger", trigger)
                    .with_detail("defined", defined)
                    .with_hint(format!(
                        "add `{}` at the top level, or remove it from plugin.triggers",
                        signature(trigger)
                    ))
            }
            Self::TriggerAsync { file, trigger, location } => {
                in_file("validate::async_trigger_fn", file, Some(location))
                    .with_detail("trigger", trigger)
                    .with_hint("use a plain `def`, and call asyncio.run inside it")
            }
            Self::TriggerArguments { file, trigger, location } => {
                in_file("validate::trigger_arguments", file, Some(location))
                    .with_detail("trigger", trigger)
                    .with_hint(format!("write `{}`", signature(trigger)))
            }
        }]
    }
}
