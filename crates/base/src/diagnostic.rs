use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{self, Display};
use std::io;

use serde::Serialize;
use serde_json::Value;

use crate::Location;
use crate::redaction::redact;

/// An error or warning that can explain itself.
pub trait Diagnose {
    /// Returns the code, the message, the hint and the position.
    fn diagnose(&self) -> Diagnostic;
}

/// A problem, ready to be shown to a person or serialised for a program.
///
/// The constructors and `with_` methods hide the credentials of any URL in the text that they are given.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// A stable name for the kind of problem, such as `package::already_published`.
    pub code: &'static str,
    /// What is wrong.
    pub message: String,
    /// The field, file or argument at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// The values behind the message.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub details: BTreeMap<&'static str, Value>,
    /// The problems that this one sums up.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub diagnostics: Vec<Diagnostic>,
    /// The underlying errors, outermost first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cause: Vec<String>,
    /// What to do about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
    /// Where in a file it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<Location>,
}

impl Diagnostic {
    /// Starts a diagnostic from a code and a message.
    pub fn new(code: &'static str, message: impl Display) -> Self {
        Self {
            code,
            message: redacted(message),
            field: None,
            details: BTreeMap::new(),
            diagnostics: Vec::new(),
            cause: Vec::new(),
            hint: None,
            location: None,
        }
    }

    /// Starts a diagnostic from an error's message and its chain of sources.
    pub fn of(code: &'static str, error: &dyn Error) -> Self {
        let sources = std::iter::successors(error.source(), |&error| error.source());
        Self { cause: sources.map(redacted).collect(), ..Self::new(code, error) }
    }

    /// Returns the diagnostic of a failed file operation. The error's message should name the path, in backticks.
    pub fn io(error: &io::Error) -> Self {
        let hint = match error.kind() {
            io::ErrorKind::NotFound
            | io::ErrorKind::NotADirectory
            | io::ErrorKind::IsADirectory => "check the path",
            io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
                "run as a user who has access there, or choose another folder"
            }
            io::ErrorKind::StorageFull
            | io::ErrorKind::QuotaExceeded
            | io::ErrorKind::FileTooLarge => "free some space, and run the command again",
            _ => "fix the problem that the message names, and run the command again",
        };
        // An I/O error has no field for its path, so that is taken from "failed to open `PATH`: CAUSE".
        let message = error.to_string();
        let (action, cause) = message.rsplit_once("`: ").unwrap_or(("", &message));
        let diagnostic = Self::of("io::failed", error)
            .with_detail("io_kind", format!("{:?}", error.kind()))
            .with_detail("io_message", cause)
            .with_hint(hint);
        match action.split_once('`').and_then(|(_, paths)| paths.split("` to `").next()) {
            Some(path) => diagnostic.with_field(path).with_detail("path", path),
            None => diagnostic,
        }
    }

    /// Replaces the code.
    #[must_use]
    pub fn with_code(self, code: &'static str) -> Self {
        Self { code, ..self }
    }

    /// Replaces the message.
    #[must_use]
    pub fn with_message(self, message: impl Display) -> Self {
        Self { message: redacted(message), ..self }
    }

    /// Sets the hint, which says what to do about the problem.
    #[must_use]
    pub fn with_hint(self, hint: impl Display) -> Self {
        Self { hint: Some(redacted(hint)), ..self }
    }

    /// Names the field, file or argument at fault.
    #[must_use]
    pub fn with_field(self, field: impl Display) -> Self {
        Self { field: Some(redacted(field)), ..self }
    }

    /// Adds a value for programs to read.
    #[must_use]
    pub fn with_detail(mut self, key: &'static str, value: impl Serialize) -> Self {
        let value = match serde_json::to_value(value).unwrap_or_default() {
            Value::String(text) => Value::String(redacted(text)),
            other => other,
        };
        self.details.insert(key, value);
        self
    }

    /// Sets the position in a file, or clears it if given `None`.
    #[must_use]
    pub fn with_location(self, location: impl Into<Option<Location>>) -> Self {
        Self { location: location.into(), ..self }
    }

    /// Adds problems that this one sums up.
    #[must_use]
    pub fn with_diagnostics(mut self, related: impl IntoIterator<Item = Self>) -> Self {
        self.diagnostics.extend(related);
        self
    }

    /// Sets the file name of every location that has none yet, here and in the nested diagnostics.
    #[must_use]
    pub fn in_file(mut self, file: &str) -> Self {
        if let Some(location) = &mut self.location {
            location.file.get_or_insert_with(|| file.to_owned());
        }
        self.diagnostics = self.diagnostics.into_iter().map(|inner| inner.in_file(file)).collect();
        self
    }
}

impl Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for Diagnostic {}

impl<E: Diagnose> From<E> for Diagnostic {
    fn from(error: E) -> Self {
        error.diagnose()
    }
}

impl Diagnose for io::Error {
    fn diagnose(&self) -> Diagnostic {
        Diagnostic::io(self)
    }
}

/// Formats a value, with the credentials of any URL in it hidden.
fn redacted(text: impl Display) -> String {
    redact(&text.to_string()).into_owned()
}
