//! `check`: audits a registry.

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_internal::text::count;
use plugindex_registry::{Audit, Registry};
use plugindex_transport::Address;
use serde_json::json;

use crate::arguments::Access;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Check {
    /// The registry: the path or URL of its index.json or its folder, or a bucket's URL
    #[arg(long)]
    index: String,
    /// Also download every archive, and compare its hash and its manifest with the index
    #[arg(long)]
    artifacts: bool,
    /// Also check that since this earlier index no version was removed or changed, other than by a yank
    #[arg(long, value_name = "OLD_INDEX")]
    against: Option<String>,
    #[command(flatten)]
    access: Access,
}

impl Check {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let source = self.access.source(&self.index)?;
        let open = |old: &String| {
            Registry::open(
                source.with_same_credentials(Address::readable(old)?),
                &context.client,
                context.now,
            )
        };
        let earlier = self.against.as_ref().map(open).transpose()?;
        let audit = Audit::new(source.clone())
            .artifacts(self.artifacts)
            .against(earlier.as_ref().map(Registry::index));
        let report = audit.run(&context.client, context.now)?;
        if !report.findings.is_empty() {
            return Err(audit_failure("check::failed", source.address(), report.findings)
                .with_detail("canonical", report.is_canonical));
        }

        let result = json!({
            "plugins": report.plugins,
            "entries": report.entries,
            "canonical": report.is_canonical,
            "artifacts_checked": if self.artifacts { report.entries } else { 0 },
            "history_checked": earlier.is_some(),
            "signature": report.attestation,
        });
        context.report(&result, |text| {
            text.status(
                "Valid",
                format!(
                    "{}: {} of {}",
                    source.address(),
                    count(report.entries, "version"),
                    count(report.plugins, "plugin")
                ),
            );
            text.field(
                "form",
                if report.is_canonical {
                    "canonical"
                } else {
                    "not canonical; `plugindex migrate` rewrites it"
                },
            );
            if self.artifacts {
                text.field("archives", "all match their entries");
            }
            if earlier.is_some() {
                text.field("history", "only appended to");
            }
            if let Some(signature) = &report.attestation {
                text.field("signed by", signature.key);
            }
        })
    }
}

/// Returns the error "`subject` has N problems", with the findings nested under it.
pub(super) fn audit_failure(
    code: &'static str,
    subject: impl std::fmt::Display,
    findings: Vec<Diagnostic>,
) -> Diagnostic {
    Diagnostic::new(code, format!("{subject} has {}", count(findings.len(), "problem")))
        .with_diagnostics(findings)
}
