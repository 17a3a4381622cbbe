//! `sign`: signs a registry's index without changing it.

use clap::Args;
use plugindex_base::Diagnostic;
use serde_json::json;

use crate::arguments::Signing;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Sign {
    /// The registry: a folder, or an s3://, gs:// or az:// URL
    #[arg(long, value_name = "STORE")]
    registry: String,
    #[command(flatten)]
    signing: Signing,
}

impl Sign {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        if self.signing.keys()?.is_empty() {
            return Err(Diagnostic::new(
                "usage::missing_required_argument",
                "there is no key to sign with",
            )
            .with_hint(
                "pass --sign-key, or put the key in PLUGINDEX_SIGN_KEY; \
                 `plugindex keygen` makes one",
            ));
        }
        let signatures = self.signing.publisher(&self.registry, context)?.sign()?;
        context.report(&json!({ "signatures": signatures }), |text| {
            for signature in &signatures {
                let expiry =
                    signature.expires_at.map(|time| format!(", until {time}")).unwrap_or_default();
                text.status("Signed", format!("by {}{expiry}", signature.key));
            }
        })
    }
}
