//! The error for an invalid field value, with its messages, hints and JSON details.

use plugindex_base::text::redact;
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_internal::messages::lookalike_in;
use plugindex_internal::text::{closest, list};

/// A value breaks the rule of its field.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}{}", quoted_prefix(&.0.value), .0.fault)]
pub struct FieldError(Box<Inner>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Inner {
    /// The rejected value, with credentials redacted. `None` if the message does not quote it.
    value: Option<String>,
    fault: Fault,
}

/// The rule that a value breaks. A message without a subject is shown after the quoted value.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("is not a plugin name")]
    Name,
    #[error("is a device name on Windows")]
    ReservedName,
    #[error("is not a SemVer version: {}", without_rust_terms(.0))]
    Version(String),
    #[error("is not a version requirement: {}", without_rust_terms(.0))]
    VersionReq(String),
    #[error("is not a UTC time in whole seconds")]
    Timestamp,
    #[error("the time of publication is missing")]
    TimestampMissing,
    #[error("the description is empty")]
    DescriptionEmpty,
    #[error("the description has more than one line")]
    DescriptionMultiline(usize),
    #[error("the description has {0} characters, and at most 200 are allowed")]
    DescriptionTooLong(usize),
    #[error("is not a trigger")]
    Trigger { known: Vec<&'static str> },
    #[error("no trigger is declared")]
    NoTriggers { known: Vec<&'static str> },
    #[error("is not an absolute URL: {0}")]
    Url(url::ParseError),
    #[error("has the scheme {0:?}, not http or https")]
    WebScheme(String),
    #[error("has the scheme {0:?}, not https, http or file")]
    RegistryScheme(String),
    #[error("holds credentials")]
    UrlCredentials,
    #[error("is not a PEP 508 requirement: {0}")]
    Python(String),
    #[error("is not a SHA-256 hash")]
    Hash,
    #[error("is not a schema version")]
    SchemaVersion,
    #[error("is already a dependency, from the same registry")]
    DuplicateDependency,
}

impl Fault {
    /// Creates an error whose message starts with the rejected value, with credentials redacted.
    pub(crate) fn with_value(self, value: &str) -> FieldError {
        FieldError(Box::new(Inner { value: Some(redact(value).into_owned()), fault: self }))
    }

    /// Creates an error whose message quotes no value.
    pub(crate) fn without_value(self) -> FieldError {
        FieldError(Box::new(Inner { value: None, fault: self }))
    }
}

/// Rewords the one message of the `semver` crate that names a Rust type.
fn without_rust_terms(reason: &str) -> String {
    reason.replace("exceeds u64::MAX", "is too large")
}

/// Returns the start of a message: the value in quotes, cut at 200 bytes, and a space. Empty for `None`.
fn quoted_prefix(value: &Option<String>) -> String {
    match value {
        None => String::new(),
        Some(value) if value.len() > 200 => {
            format!("{:?}… ", &value[..value.floor_char_boundary(200)])
        }
        Some(value) => format!("{value:?} "),
    }
}

impl FieldError {
    /// Returns advice on how to correct the value.
    fn hint(&self) -> String {
        if let Some(character) = self.0.value.as_deref().and_then(lookalike_in) {
            return format!("the value contains {character}: retype it instead of pasting it");
        }
        let hint = match &self.0.fault {
            Fault::Name => "use 1 to 64 ASCII letters, digits, `_` and `-`, starting with a letter",
            Fault::ReservedName => "choose a name that can be a folder on every system",
            Fault::Version(_) => "write three numbers, such as 1.2.0 or 1.2.0-rc.1",
            Fault::VersionReq(_) => "write a version range, such as \">=3.2.0,<4\"",
            Fault::Timestamp => "write a real time in the form 2026-04-29T18:45:12Z",
            Fault::TimestampMissing => {
                "for a 1.x index, give `plugindex migrate` a time with --published-at"
            }
            Fault::DescriptionEmpty
            | Fault::DescriptionMultiline(_)
            | Fault::DescriptionTooLong(_) => {
                "say what the plugin does in one short line, and the rest in its README"
            }
            Fault::Trigger { known } | Fault::NoTriggers { known } => {
                let names = known.iter().copied();
                return match self.0.value.as_ref().and_then(|value| closest(value, names.clone())) {
                    Some(name) => format!("did you mean {name:?}?"),
                    None => format!("use one or more of {}", list(names)),
                };
            }
            Fault::Url(_) | Fault::WebScheme(_) => "write the whole URL, starting with https://",
            Fault::RegistryScheme(_) => "for an object store, use its HTTPS endpoint",
            Fault::UrlCredentials => {
                "remove the user name and password: clients take them from their environment"
            }
            Fault::Python(_) => "write it as pip takes it, such as \"requests>=2.31,<3\"",
            Fault::Hash => "write `sha256:` and 64 lowercase hexadecimal digits",
            Fault::SchemaVersion => "write two numbers, <major>.<minor>",
            Fault::DuplicateDependency => "list each plugin once, with one combined requirement",
        };
        hint.to_owned()
    }
}

impl Diagnose for FieldError {
    /// Converts the error. Its details are named as InfluxData's tool names them, because scripts read them.
    fn diagnose(&self) -> Diagnostic {
        let base = Diagnostic::new("validate::schema_reported", self).with_hint(self.hint());
        let variant = |name| base.clone().with_detail("schema_variant", name);
        let variant_with_value = |name, key| variant(name).with_detail(key, &self.0.value);
        match &self.0.fault {
            Fault::Name => variant_with_value("InvalidPluginName", "name"),
            Fault::ReservedName => variant_with_value("ReservedPluginName", "name"),
            Fault::Version(reason) => {
                variant_with_value("InvalidVersion", "version").with_detail("parse_error", reason)
            }
            Fault::VersionReq(reason) => variant_with_value("InvalidDatabaseVersion", "range")
                .with_detail("parse_error", reason),
            Fault::Timestamp => variant_with_value("InvalidPublishedAt", "value"),
            Fault::TimestampMissing => {
                variant("InvalidPublishedAt").with_detail("value", "<missing>")
            }
            Fault::DescriptionEmpty => variant("DescriptionEmpty"),
            Fault::DescriptionMultiline(len) => {
                variant("DescriptionMultiline").with_detail("len", len)
            }
            Fault::DescriptionTooLong(len) => variant("DescriptionTooLong").with_detail("len", len),
            Fault::Trigger { .. } => variant_with_value("UnknownTriggerType", "trigger"),
            Fault::NoTriggers { .. } => variant("EmptyTriggers"),
            Fault::Url(reason) => variant_with_value("InvalidUrl", "url")
                .with_detail("parse_error", reason.to_string()),
            Fault::WebScheme(scheme) => {
                variant_with_value("InvalidUrlScheme", "url").with_detail("scheme", scheme)
            }
            Fault::RegistryScheme(scheme) => {
                variant_with_value("UnsupportedArtifactScheme", "url").with_detail("scheme", scheme)
            }
            Fault::UrlCredentials => variant_with_value("CredentialsInUrl", "url"),
            Fault::Python(reason) => variant_with_value("InvalidPythonRequirement", "requirement")
                .with_detail("parse_error", reason),
            Fault::Hash => variant_with_value("InvalidHash", "value"),
            Fault::SchemaVersion => variant_with_value("MalformedSchemaVersion", "value"),
            Fault::DuplicateDependency => variant_with_value("DuplicatePluginDependency", "name"),
        }
    }
}
