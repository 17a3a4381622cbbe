mod client;
mod maintainer;

use std::path::PathBuf;

use clap::Subcommand;
use plugindex_internal::text::count;
use serde_json::json;

use super::check::findings;
use crate::arguments::{absolute, public_key};
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Subcommand)]
pub(crate) enum Doze {
    /// Verify a whole registry: its structure and every signature
    Check {
        /// The folder that holds the namespaces
        #[arg(value_name = "DIR")]
        registry: PathBuf,
        /// Also prove that nothing published in this earlier copy was removed or changed
        #[arg(long, value_name = "OLD_DIR")]
        against: Option<PathBuf>,
        /// Require every namespace to have the public key in this file
        #[arg(long, value_name = "PUBLIC_KEY_FILE")]
        key: Option<PathBuf>,
    },
    /// Choose the release of a module that a client would
    Select(client::Select),
    /// Download, verify and unpack that release
    Fetch(client::Fetch),
    /// Make a key pair for a namespace
    Keygen(super::keygen::Keygen),
    /// Add a release or a new triple of one, or move a channel, and sign
    Add(maintainer::Add),
    /// Sign indexes as they are
    Sign(maintainer::Sign),
}

impl Doze {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        match self {
            Self::Check { registry, against, key } => {
                let (registry, key) =
                    (absolute(&registry), key.as_deref().map(public_key).transpose()?);
                let checked = plugindex_doze::check(
                    &registry,
                    against.as_deref(),
                    key.as_ref(),
                    context.limits(),
                )?;
                if !checked.findings.is_empty() {
                    return Err(findings(
                        "doze::check_failed",
                        registry.display(),
                        checked.findings,
                    ));
                }
                context.report(
                    &json!({ "indexes": checked.indexes, "artifacts": checked.artifacts }),
                    |text| {
                        text.status(
                            "Verified",
                            format!(
                                "{} and {}",
                                count(checked.indexes, "module"),
                                count(checked.artifacts, "artifact signature")
                            ),
                        );
                    },
                )
            }
            Self::Select(command) => command.run(context),
            Self::Fetch(command) => command.run(context),
            Self::Keygen(command) => command.run(context, plugindex_signing::KeyFormat::Bare),
            Self::Add(command) => command.run(context),
            Self::Sign(command) => command.run(context),
        }
    }
}
