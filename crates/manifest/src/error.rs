use plugindex_base::{Diagnose, Diagnostic, Location};
use plugindex_index_format::SchemaVersion;
use plugindex_internal::messages;
use plugindex_internal::text::list;

use crate::FILE_NAME;

const CODE: &str = "validate::schema_reported";

/// A manifest is not valid.
///
/// A problem with its encoding, syntax, shape or schema version is reported alone. Otherwise every
/// bad field is here.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{FILE_NAME} is not valid: {}", list(problems))]
pub struct Error {
    problems: Vec<Diagnostic>,
}

impl Error {
    /// The problems: one or more, each with its field and position where it has them.
    pub fn problems(&self) -> &[Diagnostic] {
        &self.problems
    }

    /// Creates an error from problems, and marks each as being in `manifest.toml`.
    pub(crate) fn new(problems: Vec<Diagnostic>) -> Self {
        Self { problems: problems.into_iter().map(|problem| problem.in_file(FILE_NAME)).collect() }
    }

    /// Creates an error that has one problem.
    pub(crate) fn single(problem: impl Into<Diagnostic>) -> Self {
        Self::new(vec![problem.into()])
    }

    /// The error for a manifest that was saved as UTF-16.
    pub(crate) fn utf16() -> Self {
        Self::single(
            Diagnostic::new("text::needs_utf8", format!("{FILE_NAME} is UTF-16"))
                .with_field(FILE_NAME)
                .with_hint("save the file as UTF-8, which TOML requires"),
        )
    }

    /// The error for text that is not TOML, or that has a missing key or a value of the wrong type.
    pub(crate) fn syntax(source: &str, error: &toml::de::Error) -> Self {
        let reason =
            messages::plain_at(error.message(), source, error.span().map(|span| span.start));
        Self::single(
            Diagnostic::new(CODE, format!("not the TOML of a manifest: {reason}"))
                .with_detail("schema_variant", "TomlParse")
                .with_detail("parse_error", reason)
                .with_location(error.span().map(|span| Location::new(source, span)))
                .with_hint("`plugindex new process_writes` writes a manifest to compare with"),
        )
    }

    /// The error for a `manifest_schema_version` other than 1.x.
    pub(crate) fn unsupported_schema(found: SchemaVersion, location: Location) -> Self {
        Self::single(
            Diagnostic::new(CODE, format!("manifest schema {found} is not supported, only 1.x"))
                .with_field("manifest_schema_version")
                .with_detail("schema_variant", "UnsupportedManifestMajor")
                .with_detail("found", found)
                .with_detail("supported", 1)
                .with_location(location)
                .with_hint("write \"1.3\", or use a release of plugindex that knows this schema"),
        )
    }

    /// Gives each missing-key problem the hint and position of the warning that shows the key misspelt or misplaced.
    pub(crate) fn with_hints_from(mut self, warnings: Vec<Diagnostic>) -> Self {
        for problem in &mut self.problems {
            let is_misspelling = |warning: &&Diagnostic| {
                let likely = warning.details.get("likely").and_then(|likely| likely.as_str());
                likely.is_some_and(|likely| {
                    problem.message.ends_with(&format!("missing field `{likely}`"))
                })
            };
            if let Some(warning) = warnings.iter().find(is_misspelling) {
                problem.hint.clone_from(&warning.hint);
                problem.location.clone_from(&warning.location);
            }
        }
        self
    }
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        Diagnostic::new("validate::failed", format!("{FILE_NAME} is not valid"))
            .with_diagnostics(self.problems.iter().cloned())
    }
}
