//! `doze`: maintains, checks and downloads from a doze registry of signed modules.

mod client;
mod maintainer;

use std::path::{Path, PathBuf};

use clap::Subcommand;
use plugindex_internal::text::count;
use serde_json::json;

use super::check::audit_failure;
use crate::arguments::{absolute, load_public_key};
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Subcommand)]
pub(crate) enum Doze {
    /// Verify a whole registry: its structure and every signature
    Check {
        /// The registry's folder, which holds a folder for each namespace
        #[arg(value_name = "DIR")]
        registry: PathBuf,
        /// Also check that nothing published in this earlier copy was removed or changed
        #[arg(long, value_name = "OLD_DIR")]
        against: Option<PathBuf>,
        /// Require every namespace to have the public key in this file
        #[arg(long, value_name = "PUBLIC_KEY_FILE")]
        key: Option<PathBuf>,
    },
    /// Show which release of a module a doze client would choose
    Select(client::Select),
    /// Download, verify and unpack the release that `select` chooses
    Fetch(client::Fetch),
    /// Make a key pair for a namespace
    Keygen(super::keygen::Keygen),
    /// Add a release or a platform's archive, or move a channel, and sign the module's index
    Add(maintainer::Add),
    /// Sign modules' indexes without changing them, such as after an edit by hand
    Sign(maintainer::Sign),
}

impl Doze {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        match self {
            Self::Check { registry, against, key } => {
                check(&absolute(&registry), against.as_deref(), key.as_deref(), context)
            }
            Self::Select(command) => command.run(context),
            Self::Fetch(command) => command.run(context),
            Self::Keygen(command) => command.run(context, plugindex_signing::KeyFormat::Bare),
            Self::Add(command) => command.run(context),
            Self::Sign(command) => command.run(context),
        }
    }
}

/// Verifies the registry in a folder, and fails with every problem that it has.
fn check(
    registry: &Path,
    against: Option<&Path>,
    key_file: Option<&Path>,
    context: &Context<'_>,
) -> Outcome {
    let key = key_file.map(load_public_key).transpose()?;
    let checked = plugindex_doze::check(registry, against, key.as_ref(), context.limits())?;
    if !checked.findings.is_empty() {
        return Err(audit_failure("doze::check_failed", registry.display(), checked.findings));
    }
    let result = json!({ "indexes": checked.indexes, "artifacts": checked.artifacts });
    context.report(&result, |text| {
        let modules = count(checked.indexes, "module");
        let signatures = count(checked.artifacts, "artifact signature");
        text.status("Verified", format!("{modules} and {signatures}"));
    })
}
