//! Loads the keys and secrets that arguments name. No error repeats an argument's value, which may be a secret.

use std::path::{Path, PathBuf};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_signing::{PublicKey, SecretKey};
use plugindex_transport::Secret;

/// Loads the public key in a file that `--key` names.
pub(crate) fn load_public_key(path: &Path) -> Result<PublicKey, Diagnostic> {
    PublicKey::load(path).map_err(|error| key_error("--key", &error))
}

/// Loads the secret keys in `files`, or if there are no files, those in the environment `variable`.
///
/// The list is empty if neither gives a key.
pub(crate) fn load_secret_keys(
    files: &[PathBuf],
    variable: &str,
) -> Result<Vec<SecretKey>, Diagnostic> {
    match Secret::from_env(variable) {
        Ok(keys) if files.is_empty() => keys
            .expose()
            .split_whitespace()
            .map(|key| key.parse().map_err(|error| key_error(variable, &error)))
            .collect(),
        _ => files
            .iter()
            .map(|path| SecretKey::load(path).map_err(|error| key_error("--sign-key", &error)))
            .collect(),
    }
}

/// Reads the secret in the environment `variable` that `argument` names.
///
/// The error leaves out the variable's name, because the user may have typed the secret in its place.
pub(crate) fn secret_from_env(argument: &str, variable: &str) -> Result<Secret, Diagnostic> {
    Secret::from_env(variable).map_err(|_| {
        Diagnostic::new(
            "transport::missing_credentials",
            format!("the environment variable that {argument} names is not set"),
        )
        .with_hint("set that variable; the flag takes the variable's name, not the secret itself")
    })
}

/// Converts an error about a key to one that names the argument, and never its value, which may be the key itself.
fn key_error(argument: &str, error: &plugindex_signing::Error) -> Diagnostic {
    error.diagnose().with_message(format!("{argument}: {error}")).with_field(argument)
}
