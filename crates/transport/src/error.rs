use std::io;
use std::path::PathBuf;

use plugindex_base::{Diagnose, Diagnostic, LimitExceeded};

use crate::Address;

/// Something could not be fetched or stored.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{text:?} cannot be used: {reason}")]
    #[non_exhaustive]
    InvalidAddress { text: String, reason: String },
    #[error("the URL of {host} holds credentials")]
    #[non_exhaustive]
    CredentialsInUrl { host: String },
    #[error("the environment variable {variable} is empty or not set")]
    #[non_exhaustive]
    MissingVariable { variable: String },
    #[error("the token has characters that HTTP cannot carry")]
    InvalidToken,
    #[error("{address} does not exist")]
    #[non_exhaustive]
    NotFound { address: Address },
    #[error(
        "{address} {} (HTTP {status})",
        if *sent_credentials { "refused the credentials" } else { "needs credentials" }
    )]
    #[non_exhaustive]
    Unauthorized { address: Address, status: u16, sent_credentials: bool },
    #[error("{address} answered HTTP {status}")]
    #[non_exhaustive]
    Status { address: Address, status: u16 },
    #[error("{address} returned a web page, not the file itself")]
    #[non_exhaustive]
    Html { address: Address },
    #[error("{address} could not be reached: {reason}")]
    #[non_exhaustive]
    Network { address: Address, reason: String },
    #[error("{address} could not be trusted: {reason}")]
    #[non_exhaustive]
    Certificate { address: Address, reason: String },
    #[error("the download of {address} was cut off: {reason}")]
    #[non_exhaustive]
    CutOff { address: Address, reason: String },
    #[error("{address} redirects {reason}")]
    #[non_exhaustive]
    Redirect { address: Address, reason: &'static str },
    #[error("{address} is not in the cache, and the network is off")]
    #[non_exhaustive]
    Offline { address: Address },
    #[error("{subject} has {error}")]
    #[non_exhaustive]
    Limit { subject: String, error: LimitExceeded },
    #[error("{store} failed: {reason}")]
    #[non_exhaustive]
    Store { store: String, reason: String },
    #[error("{store} does not honour conditional writes")]
    #[non_exhaustive]
    Unconditional { store: String },
    #[error("there are no credentials for {store}; these were looked for: {}", looked_for.join(", "))]
    #[non_exhaustive]
    NoCredentials { store: String, looked_for: Vec<String> },
    #[error("the AWS profile {profile} gave no credentials: {reason}")]
    #[non_exhaustive]
    Profile { profile: String, reason: String },
    #[error("the setting {name} {reason}")]
    #[non_exhaustive]
    InvalidSetting { name: String, reason: &'static str },
    #[error("{store} is in the region {region}")]
    #[non_exhaustive]
    WrongRegion { store: String, region: String },
    #[error("other writes kept getting in the way of {file}")]
    #[non_exhaustive]
    Conflict { file: String },
    #[error("another process still holds {}", path.display())]
    #[non_exhaustive]
    Busy { path: PathBuf },
    #[error("the operation was cancelled")]
    Cancelled,
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let (code, hint) = match self {
            Self::Io(error) => return error.diagnose(),
            Self::Limit { subject, error } => return error.about(subject),
            Self::InvalidAddress { .. } => ("transport::invalid_address", "check the path or URL"),
            Self::CredentialsInUrl { .. } => (
                "transport::credentials_in_url",
                "remove them from the URL, and use --token-env, or --username and --password-env",
            ),
            Self::MissingVariable { .. } => {
                ("transport::missing_credentials", "set it to the secret for this registry")
            }
            Self::InvalidSetting { .. } => (
                "store::invalid_setting",
                "correct it in the environment, or in the cloud's own file",
            ),
            Self::InvalidToken => {
                ("transport::missing_credentials", "check the variable for stray characters")
            }
            Self::NotFound { address } if address.path().is_some() => (
                "transport::not_found",
                "check the path; `plugindex registry list` shows the configured ones, and \
                 `plugindex registry move` updates one that has moved",
            ),
            Self::NotFound { .. } => (
                "transport::not_found",
                "check the address; some private hosts also say this without credentials, and \
                 `plugindex registry move` updates a registry that has moved",
            ),
            Self::Unauthorized { sent_credentials: true, .. } => (
                "transport::unauthorized",
                "check that the token or password is current, and gives read access",
            ),
            Self::Unauthorized { .. } => (
                "transport::unauthorized",
                "put a token in an environment variable, and name that with --token-env (for a plugin \
                 directory, in `registry add`); it is sent only to the index's host and each --auth-origin",
            ),
            Self::Status { .. } => {
                ("transport::http_status", "try again later, or ask whoever runs the server")
            }
            Self::Html { .. } => (
                "transport::html_page",
                "give the URL of the raw file; a proxy or a login page may also be in the way",
            ),
            Self::Network { .. } => (
                "transport::unreachable",
                "check the network and HTTPS_PROXY, or use the cache with --offline",
            ),
            Self::Certificate { .. } => (
                "transport::certificate",
                "for a private authority, name its certificate with --ca-file or SSL_CERT_FILE",
            ),
            Self::CutOff { .. } => (
                "transport::cut_off",
                "the connection is unreliable: try again, or raise --retries and --timeout",
            ),
            Self::Redirect { .. } => {
                ("transport::bad_redirect", "use the final address, or ask whoever runs the server")
            }
            Self::Offline { .. } => {
                ("transport::offline", "run once without --offline to fill the cache")
            }
            Self::Store { .. } => (
                "store::failed",
                "check the bucket, the region or endpoint, and the credentials in the environment",
            ),
            Self::Unconditional { .. } => (
                "store::unconditional",
                "two publishers could lose each other's work there: publish to a folder and \
                 upload that, or use another store",
            ),
            Self::NoCredentials { .. } => (
                "store::failed",
                "set one of those up, or read a public bucket by its HTTPS address",
            ),
            Self::Profile { .. } => (
                "store::failed",
                "run that command yourself to see why; single sign-on and roles need version 2 \
                 of AWS's command line, and `aws sso login`",
            ),
            Self::WrongRegion { region, .. } => {
                let diagnostic =
                    Diagnostic::of("store::failed", self).with_detail("region", region);
                return diagnostic.with_hint(format!("set AWS_REGION={region}"));
            }
            Self::Conflict { .. } => {
                ("publish::contended", "nothing was lost: run the command again")
            }
            Self::Busy { .. } => ("io::busy", "try again once that process has ended"),
            Self::Cancelled => ("transport::cancelled", "run it again to finish"),
        };
        Diagnostic::of(code, self).with_hint(hint)
    }
}
