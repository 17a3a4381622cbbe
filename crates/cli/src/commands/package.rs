use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_artifact::hash_reader;
use plugindex_authoring::{Error, Plugin, Problem};
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{ArchiveHash, Index, PluginName, Timestamp, Version};
use plugindex_manifest::{FILE_NAME, Manifest};
use plugindex_registry::{INDEX_FILE, SIGNERS_FILE};
use serde::Serialize;

use super::detached::{self, OutFolder};
use crate::arguments::absolute;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Package {
    /// The plugin's directory
    #[arg(default_value = ".", value_name = "DIR")]
    folder: PathBuf,
    /// The index to add the plugin to, which is not changed
    #[arg(long, value_name = "FILE")]
    index: String,
    /// Where to write the archive and the new index.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

#[derive(Serialize)]
struct Packaged<'a> {
    artifact_path: String,
    index_path: String,
    hash: ArchiveHash,
    new_entry_name: &'a PluginName,
    new_entry_version: &'a Version,
    new_entry_published_at: Timestamp,
    version: &'a Version,
}

impl Package {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let out = OutFolder::new(&self.out, &self.index)?;
        let mut index = detached::read_index(
            &self.index,
            "io::read_failed",
            "package::index_parse_failed",
            context,
        )?;
        let plugin =
            Plugin::load(&absolute(&self.folder), &[out.path().to_owned()], context.limits())
                .map_err(|error| self.refusal(&error, &index))?;
        context.warn_all(plugin.warnings());

        let metadata = plugin.metadata();
        index.check_append(&metadata.name, &metadata.version)?;
        out.require_room_for(&index, context)?;
        let (artifact_path, hash) = out.write(&metadata.archive_name(), |file| {
            let hash = plugin.pack(file).map_err(|error| recoded(&error))?;
            require_replaceable(out.path(), &metadata.archive_name(), hash).map(|()| hash)
        })?;
        index.append(plugin.manifest().to_entry(hash, context.now))?;
        let index_path = out.write_index(index)?;

        let (name, version) = (&metadata.name, &metadata.version);
        let packaged = Packaged {
            artifact_path,
            index_path,
            hash,
            new_entry_name: name,
            new_entry_version: version,
            new_entry_published_at: context.now,
            version,
        };
        context.report(&packaged, |text| {
            text.status("Packaged", format!("{name}@{version}"));
            text.field("archive", &packaged.artifact_path);
            text.field(INDEX_FILE, &packaged.index_path);
            text.field("hash", hash);
        })
    }

    /// Release jobs package every plugin, and pass over those that are published. A check that is
    /// stricter than InfluxData's must not stop such a job at a version that is out already.
    fn refusal(&self, error: &Error, index: &Index) -> Diagnostic {
        let is_shared = |problem: &Problem| {
            matches!(
                problem,
                Problem::NoEntryPoint
                    | Problem::AmbiguousEntryPoint { .. }
                    | Problem::TriggerMissing { .. }
                    | Problem::TriggerAsync { .. }
                    | Problem::NoManifest
                    | Problem::Manifest(_)
            )
        };
        let is_stricter = match error {
            Error::Invalid { problems, .. } => !problems.iter().any(is_shared),
            other => matches!(other, Error::Archive(_)),
        };
        let published = || {
            let manifest =
                Manifest::parse(&std::fs::read(self.folder.join(FILE_NAME)).ok()?).ok()?;
            let refusal = index
                .check_append(&manifest.metadata().name, &manifest.metadata().version)
                .err()?;
            Some(refusal.diagnose()).filter(|it| it.code == "package::already_published")
        };
        is_stricter
            .then(published)
            .flatten()
            .unwrap_or_else(|| detached::as_spelt(recoded(error), &self.folder))
    }
}

/// Two codes carry the name of the command that met the problem.
fn recoded(error: &Error) -> Diagnostic {
    let diagnostic = error.diagnose();
    match diagnostic.code {
        "validate::invalid_exclude_pattern" => {
            diagnostic.with_code("package::invalid_exclude_pattern")
        }
        "validate::io_failed" | "io::failed" => diagnostic.with_code("package::io_failed"),
        _ => diagnostic,
    }
}

/// A build folder's archive is written again at every try. A signed registry's is published, and stays.
fn require_replaceable(out: &Path, archive: &str, hash: ArchiveHash) -> Result<(), Diagnostic> {
    let path = out.join(archive);
    if !out.join(SIGNERS_FILE).exists()
        || !path.exists()
        || hash_reader(fs_err::File::open(&path)?)?.0 == hash
    {
        return Ok(());
    }
    let message = format!("{} is a signed registry, and has another {archive}", out.display());
    Err(Diagnostic::new("publish::archive_in_the_way", message).with_hint("choose another --out"))
}
