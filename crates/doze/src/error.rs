use std::io;
use std::path::PathBuf;

use plugindex_base::text::DecodeError;
use plugindex_base::{Diagnose, Diagnostic, LimitExceeded, Location};
use plugindex_internal::text::list;
use plugindex_signing::PublicKey;

/// A module could not be read, trusted, selected or published.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Transport(#[from] plugindex_transport::Error),
    #[error(transparent)]
    Archive(#[from] plugindex_artifact::Error),
    #[error(transparent)]
    Encoding(#[from] DecodeError),
    #[error(transparent)]
    Limit(#[from] LimitExceeded),
    #[error("{file}: {source}")]
    #[non_exhaustive]
    InFile { file: String, source: Box<Error> },

    #[error("{text:?} is not {expected}")]
    #[non_exhaustive]
    InvalidValue { text: String, expected: &'static str },
    #[error("not a valid module index: {reason}")]
    #[non_exhaustive]
    Malformed { reason: String, location: Option<Location> },
    #[error("the index does not say `schema: 1`, the only schema that is supported")]
    Schema,
    #[error("not a valid keys.json for the namespace {namespace}")]
    #[non_exhaustive]
    InvalidKeys { namespace: String },
    #[error("the registry has no {what}")]
    #[non_exhaustive]
    NotFound { what: String },

    #[error("the index is for {found}, not for {expected}")]
    #[non_exhaustive]
    WrongModule { expected: String, found: String },
    #[error("{subject} is not signed")]
    #[non_exhaustive]
    Unsigned { subject: String },
    #[error("the signature of {subject} does not match the namespace's key")]
    #[non_exhaustive]
    BadSignature { subject: String },
    #[error("the namespace {namespace} now has the key {}, not the pinned {}", found.to_base64(), pinned.to_base64())]
    #[non_exhaustive]
    KeyChanged { namespace: String, pinned: PublicKey, found: PublicKey, pin: PathBuf },

    #[error("{module} has no releases")]
    #[non_exhaustive]
    NoReleases { module: String },
    #[error("{module} has no release {version}")]
    #[non_exhaustive]
    NoSuchVersion { module: String, version: String, versions: Vec<String> },
    #[error("{module} has no channel {channel}")]
    #[non_exhaustive]
    NoSuchChannel { module: String, channel: String, channels: Vec<String> },
    #[error("{subject} requires protocol {lowest} or later, and yours is {protocol}")]
    #[non_exhaustive]
    NewerProtocol { subject: String, lowest: i64, protocol: i64 },
    #[error("{subject} speaks protocol {}, and yours is {protocol}", list(spoken))]
    #[non_exhaustive]
    OtherProtocol { subject: String, spoken: Vec<i64>, protocol: i64 },
    #[error("{subject} supports {module} {}; {latest} supports {}", list(majors), list(supported))]
    #[non_exhaustive]
    Engine {
        subject: String,
        module: String,
        majors: Vec<String>,
        latest: String,
        supported: Vec<String>,
    },
    #[error("release {version} has no artifact for {triple}")]
    #[non_exhaustive]
    NoArtifact { version: String, triple: String, triples: Vec<String> },
    #[error("the archive has no executable {path}")]
    #[non_exhaustive]
    NoExecutable { path: String },
    #[error("{} already exists with other content, or is behind a symbolic link", path.display())]
    #[non_exhaustive]
    Occupied { path: PathBuf },

    #[error("the signing key is not the key of the namespace {namespace}")]
    #[non_exhaustive]
    WrongKey { namespace: String },
    #[error("{what} is already published, and cannot be changed")]
    #[non_exhaustive]
    Immutable { what: String },
    #[error("release {version} is new, so it needs a protocol and an archive")]
    #[non_exhaustive]
    IncompleteRelease { version: String },
    #[error("doze's registry would refuse this index")]
    #[non_exhaustive]
    Unfit { findings: Vec<Diagnostic> },
}

impl Error {
    /// Wraps the error with the name of the file that it is about.
    pub(crate) fn in_file(self, file: impl ToString) -> Self {
        Self::InFile { file: file.to_string(), source: Box::new(self) }
    }
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let of = |code, hint: &str| Diagnostic::of(code, self).with_hint(hint);
        match self {
            Self::Io(error) => error.diagnose(),
            Self::Transport(error) => error.diagnose(),
            Self::Archive(error) => error.diagnose(),
            Self::Encoding(error) => error.diagnose(),
            Self::Limit(error) => error.diagnose(),
            Self::InFile { file, source } => {
                source.diagnose().with_message(self).with_field(file).in_file(file)
            }

            Self::InvalidValue { .. } => {
                of("usage::invalid_value", "`--help` shows the form of each argument")
            }
            Self::Malformed { location, .. } => {
                of("doze::malformed_index", "its publisher must publish it again")
                    .with_location(location.clone())
            }
            Self::Schema => {
                of("doze::unsupported_schema", "its publisher must re-publish the module")
            }
            Self::InvalidKeys { .. } => of(
                "doze::invalid_keys",
                "it must be JSON with that `namespace`, and an Ed25519 `key` as 32 bytes in base64",
            ),
            Self::NotFound { .. } => of(
                "doze::not_found",
                "check the name, and that the location is the top of the registry",
            ),

            Self::WrongModule { .. } => of(
                "doze::wrong_module",
                "the host is serving one module in place of another: do not use it",
            ),
            Self::Unsigned { .. } => {
                of("doze::unsigned", "its publisher must run `plugindex doze sign`")
            }
            Self::BadSignature { .. } => of(
                "doze::bad_signature",
                "it was altered after it was signed, or signed with another key",
            ),
            Self::KeyChanged { pin, .. } => of(
                "doze::key_changed",
                &format!(
                    "if its publisher confirms the new key, delete {}, or pass --key",
                    pin.display()
                ),
            ),

            Self::NoReleases { .. } => of("doze::no_releases", "its publisher must add one"),
            Self::NoSuchVersion { versions, .. } => {
                of("doze::no_such_version", &format!("it has {}", list(versions)))
            }
            Self::NoSuchChannel { channels, .. } => {
                of("doze::no_such_channel", &format!("it has {}", list(channels)))
            }
            Self::NewerProtocol { lowest, .. } => {
                of("doze::newer_protocol", "upgrade doze").with_detail("protocol", lowest)
            }
            Self::OtherProtocol { spoken, .. } => {
                of("doze::other_protocol", "ask its publisher for a release that speaks yours")
                    .with_detail("protocols", spoken)
            }
            Self::Engine { latest, supported, .. } => {
                of("doze::unsupported_engine", "use one of the supported major versions")
                    .with_detail("latest", latest)
                    .with_detail("supported", supported)
            }
            Self::NoArtifact { triples, .. } => {
                of("doze::no_artifact", &format!("it has {}", list(triples)))
            }
            Self::NoExecutable { .. } => {
                of("doze::no_executable", "pack the plugin at that path, with mode 0755")
            }
            Self::Occupied { path } => {
                of("doze::occupied", "move it away, or choose another --out")
                    .with_field(path.display())
            }

            Self::WrongKey { .. } => of(
                "doze::wrong_key",
                "clients have pinned the key in its keys.json: sign with that one",
            ),
            Self::Immutable { .. } => of(
                "doze::immutable",
                "clients' locks pin it for ever: restore it, and publish a new version with `plugindex doze add`",
            ),
            Self::IncompleteRelease { .. } => of(
                "usage::missing_required_argument",
                "pass --protocol, --triple, --archive and --url",
            ),
            Self::Unfit { findings } => of("doze::check_failed", "fix these first")
                .with_diagnostics(findings.iter().cloned()),
        }
    }
}
