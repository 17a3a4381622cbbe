//! `keygen` and `doze keygen`: make a key pair for signing.

use std::path::PathBuf;

use clap::Args;
use plugindex_signing::{KeyFormat, SecretKey};
use serde_json::json;

use crate::arguments::absolute;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Keygen {
    /// Where to write the secret key; the public one goes to FILE.pub
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl Keygen {
    /// Writes a new secret key in `format`, and its public key beside it. It leaves both files or neither.
    pub(crate) fn run(self, context: &Context<'_>, format: KeyFormat) -> Outcome {
        let secret_path = absolute(&self.out);
        let public_path = secret_path.with_added_extension("pub");
        let key = SecretKey::generate()?;
        if let Some(folder) = secret_path.parent() {
            fs_err::create_dir_all(folder)?;
        }
        key.save(&secret_path, format)?;
        if let Err(error) = key.public_key().save(&public_path) {
            let _ = fs_err::remove_file(&secret_path);
            return Err(error.into());
        }

        let [secret_path, public_path] =
            [secret_path, public_path].map(|path| path.display().to_string());
        let result = json!({
            "secret_key_path": secret_path,
            "public_key_path": public_path,
            "public_key": key.public_key(),
        });
        context.report(&result, |text| {
            text.status("Created", key.public_key());
            text.field("keep secret", &secret_path);
            text.field("hand out", &public_path);
        })
    }
}
