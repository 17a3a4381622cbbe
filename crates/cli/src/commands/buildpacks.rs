//! `buildpacks`: reads, changes and checks a Buildpack Registry index.

use clap::{Args, Subcommand};
use plugindex_base::Diagnostic;
use plugindex_buildpacks::{Entry, Id, Index, Reference, Versions, Written};
use plugindex_internal::text::count;
use serde_json::{Value, json};

use super::check::audit_failure;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Buildpacks {
    #[command(subcommand)]
    action: Action,
    /// The index: a folder, a git repository or a git URL
    #[arg(long, global = true, value_name = "LOCATION")]
    index: Option<String>,
}

#[derive(Debug, Subcommand)]
enum Action {
    /// List every violation of the specification, with its file and line
    Check {
        /// Also find versions that were removed or changed since this earlier index, or this git commit of --index
        #[arg(long, value_name = "OLD")]
        against: Option<String>,
    },
    /// Find buildpacks by namespace or name
    Search {
        /// Text to find [default: every buildpack]
        query: Option<String>,
    },
    /// Print the image address, with its digest, of a version that is not yanked
    Resolve {
        /// The buildpack, and the version if not the highest
        #[arg(value_name = "ID[@VERSION]")]
        reference: String,
    },
    /// Add a version; in a git work tree, also commit the change
    Add {
        /// The buildpack and its version
        #[arg(value_name = "ID@VERSION")]
        reference: String,
        /// The address of its image, with the digest
        #[arg(long, value_name = "IMAGE@DIGEST")]
        addr: String,
    },
    /// Withdraw a version or bring it back; in a git work tree, also commit the change
    Yank {
        /// The buildpack and its version
        #[arg(value_name = "ID@VERSION")]
        reference: String,
        /// Make a yanked version available again
        #[arg(long)]
        undo: bool,
    },
}

impl Buildpacks {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        // clap cannot require an argument that may stand on either side of the subcommand.
        let location = self.index.ok_or_else(|| {
            Diagnostic::new("usage::missing_required_argument", "--index is required")
                .with_hint("pass --index with a folder, a git repository or a git URL")
        })?;
        let mut index = Index::open(&location, &context.client)?;
        match self.action {
            Action::Check { against } => check(&index, &location, against.as_deref(), context),
            Action::Search { query } => {
                report_hits(&index.search(query.as_deref().unwrap_or_default())?, context)
            }
            Action::Resolve { reference } => {
                let entry = index.resolve(&reference.parse()?)?;
                context.report(&entry_json(&entry), |text| text.line(&entry.addr))
            }
            Action::Add { reference, addr } => {
                let (id, version) = parse_id_and_version(&reference)?;
                report_write(&index.add(&id, &version, &addr)?, "Added", context)
            }
            Action::Yank { reference, undo } => {
                let (id, version) = parse_id_and_version(&reference)?;
                let (result, verb) = if undo {
                    (index.unyank(&id, &version), "Unyanked")
                } else {
                    (index.yank(&id, &version), "Yanked")
                };
                report_write(&result?, verb, context)
            }
        }
    }
}

/// Checks the index, and fails with every violation. `against` is another index, or else a git revision of this one.
fn check(index: &Index, location: &str, against: Option<&str>, context: &Context<'_>) -> Outcome {
    let open = |old: &str| {
        Index::open(old, &context.client).or_else(|error| index.at_revision(old).ok_or(error))
    };
    let checked = index.check(against.map(open).transpose()?.as_ref())?;
    if !checked.findings.is_empty() {
        let failure = audit_failure("buildpacks::check_failed", location, checked.findings);
        return Err(failure
            .with_detail("files", checked.files)
            .with_detail("entries", checked.entries));
    }
    context.report(&json!({ "files": checked.files, "entries": checked.entries }), |text| {
        text.status(
            "Valid",
            format!(
                "{} of {}",
                count(checked.entries, "version"),
                count(checked.files, "buildpack")
            ),
        );
    })
}

/// Renders the buildpacks that a search found, each with its newest version that is not yanked.
fn report_hits(found: &[Versions], context: &Context<'_>) -> Outcome {
    let hit = |versions: &Versions| {
        let (version, addr) = versions.latest().map(|entry| (&entry.version, &entry.addr)).unzip();
        json!({
            "id": versions.id().to_string(),
            "version": version,
            "addr": addr,
            "versions": versions.entries().len(),
        })
    };
    context.report(&json!({ "hits": found.iter().map(hit).collect::<Vec<_>>() }), |text| {
        let latest = |versions: &Versions| {
            versions.latest().map_or("all yanked".to_owned(), |entry| entry.version.clone())
        };
        match found {
            [] => text.line("No buildpack matches."),
            _ => text.table(
                ["ID", "LATEST", "VERSIONS"],
                found.iter().map(|versions| {
                    [
                        versions.id().to_string(),
                        latest(versions),
                        versions.entries().len().to_string(),
                    ]
                }),
            ),
        }
    })
}

/// Renders the result of `add` or `yank`. People see `verb`, or "Unchanged" if there was nothing to do.
fn report_write(written: &Written, verb: &str, context: &Context<'_>) -> Outcome {
    let entry = &written.entry;
    let mut result = entry_json(entry);
    result["changed"] = json!(written.is_changed);
    result["commit"] = json!(written.commit);
    context.report(&result, |text| {
        text.status(
            if written.is_changed { verb } else { "Unchanged" },
            format!("{}/{}@{}", entry.ns, entry.name, entry.version),
        );
        text.field("commit", written.commit.as_deref().unwrap_or_default());
    })
}

fn entry_json(entry: &Entry) -> Value {
    json!({
        "id": format!("{}/{}", entry.ns, entry.name),
        "ns": entry.ns,
        "name": entry.name,
        "version": entry.version,
        "yanked": entry.yanked,
        "addr": entry.addr,
    })
}

/// Parses `ID@VERSION`. Fails if there is no version.
fn parse_id_and_version(reference: &str) -> Result<(Id, String), Diagnostic> {
    let Reference { id, version, .. } = reference.parse()?;
    let missing = || {
        Diagnostic::new("usage::invalid_target", format!("{reference:?} names no version"))
            .with_hint("write it as example/java@1.2.0")
    };
    Ok((id, version.ok_or_else(missing)?))
}
