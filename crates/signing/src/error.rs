use std::io;
use std::path::PathBuf;

use plugindex_base::{Diagnose, Diagnostic};

/// A key or a signature could not be made or read. No variant holds any of the text that was read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{} already exists", path.display())]
    #[non_exhaustive]
    Exists { path: PathBuf },
    #[error("the key file could not be read: {0}")]
    Unreadable(io::ErrorKind),
    #[error("that is not an Ed25519 secret key")]
    NotSecretKey,
    #[error("that is not an Ed25519 public key")]
    NotPublicKey,
    #[error("that is a secret key, where a public one is needed")]
    SecretForPublic,
    #[error("that is a public key, where a secret one is needed")]
    PublicForSecret,
    #[error("that is not an Ed25519 signature in base64")]
    NotSignature,
}

impl Diagnose for Error {
    fn diagnose(&self) -> Diagnostic {
        let invalid = |hint| Diagnostic::of("signing::invalid_key", self).with_hint(hint);
        match self {
            Self::Io(error) => error.diagnose(),
            Self::Exists { path } => Diagnostic::of("signing::key_exists", self)
                .with_field(path.display())
                .with_hint("a key is never overwritten: choose another name"),
            Self::Unreadable(_) => invalid("give the path of the file, not the key itself"),
            Self::NotSecretKey => invalid("use the file that `keygen` wrote, as it is"),
            Self::NotPublicKey | Self::SecretForPublic => {
                invalid("use the .pub file that `keygen` wrote")
            }
            Self::PublicForSecret => invalid("use the secret key's file, whose name has no .pub"),
            Self::NotSignature => {
                Diagnostic::of("signing::invalid_signature", self).with_hint("sign again")
            }
        }
    }
}
