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
    pub(crate) fn run(self, context: &Context<'_>, format: KeyFormat) -> Outcome {
        let secret_path = absolute(&self.out);
        let public_path = secret_path.with_added_extension("pub");
        let key = SecretKey::generate()?;
        secret_path.parent().map_or(Ok(()), fs_err::create_dir_all)?;
        key.save(&secret_path, format)?;
        key.public_key()
            .save(&public_path)
            .inspect_err(|_| drop(fs_err::remove_file(&secret_path)))?;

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
