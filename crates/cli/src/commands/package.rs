//! `package`: writes a plugin's archive, and a copy of an index that lists it.

use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_artifact::hash_reader;
use plugindex_authoring::{Error, Plugin, Problem};
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{ArchiveHash, Index, PluginName, Timestamp, Version};
use plugindex_manifest::{FILE_NAME, Manifest};
use plugindex_registry::{INDEX_FILE, SIGNERS_FILE};
use serde::Serialize;

use super::out_folder::OutFolder;
use super::upstream_errors::{self, IndexErrorCodes};
use crate::arguments::absolute;
use crate::context::Context;
use crate::output::Outcome;

const INDEX_ERROR_CODES: IndexErrorCodes =
    IndexErrorCodes { unreadable: "io::read_failed", invalid: "package::index_parse_failed" };

#[derive(Debug, Args)]
pub(crate) struct Package {
    /// The plugin's directory
    #[arg(default_value = ".", value_name = "DIR")]
    folder: PathBuf,
    /// The index to start from; it is not changed
    #[arg(long, value_name = "FILE")]
    index: String,
    /// Where to write the archive and the new index.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

/// The JSON result.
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
        let mut index = upstream_errors::read_index(&self.index, INDEX_ERROR_CODES, context)?;
        let plugin =
            Plugin::load(&absolute(&self.folder), &[out.path().to_owned()], context.limits())
                .map_err(|error| self.load_error(&error, &index))?;
        context.warn_all(plugin.warnings());

        let metadata = plugin.metadata();
        index.check_append(&metadata.name, &metadata.version)?;
        out.require_no_version_lost(&index, context)?;
        let (artifact_path, hash) = out.write(&metadata.archive_name(), |file| {
            let hash = plugin.pack(file).map_err(|error| with_package_code(&error))?;
            require_replaceable(out.path(), &metadata.archive_name(), hash)?;
            Ok(hash)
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

    /// Returns the error to report for a plugin that is not valid.
    ///
    /// That is `package::already_published` if the index has this version, and InfluxData's tool would have passed
    /// the plugin. Release jobs package every plugin and skip those with that code, so our stricter checks must not
    /// stop such a job at a version that is out already.
    fn load_error(&self, error: &Error, index: &Index) -> Diagnostic {
        if is_stricter_than_upstream(error)
            && let Some(already_published) = self.already_published_error(index)
        {
            return already_published;
        }
        upstream_errors::with_path_as_typed(with_package_code(error), &self.folder)
    }

    /// Returns `package::already_published` if the index has the version in the plugin's manifest, or else `None`.
    fn already_published_error(&self, index: &Index) -> Option<Diagnostic> {
        let manifest = Manifest::parse(&std::fs::read(self.folder.join(FILE_NAME)).ok()?).ok()?;
        let metadata = manifest.metadata();
        let error = index.check_append(&metadata.name, &metadata.version).err()?.diagnose();
        (error.code == "package::already_published").then_some(error)
    }
}

/// Whether the error comes only from checks that InfluxData's tool does not make.
fn is_stricter_than_upstream(error: &Error) -> bool {
    let is_checked_upstream = |problem: &Problem| {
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
    match error {
        Error::Invalid { problems, .. } => !problems.iter().any(is_checked_upstream),
        other => matches!(other, Error::Archive(_)),
    }
}

/// Converts the error. I/O errors and bad exclude patterns get `package::` codes, as in InfluxData's tool.
fn with_package_code(error: &Error) -> Diagnostic {
    let diagnostic = error.diagnose();
    match diagnostic.code {
        "validate::invalid_exclude_pattern" => {
            diagnostic.with_code("package::invalid_exclude_pattern")
        }
        "validate::io_failed" | "io::failed" => diagnostic.with_code("package::io_failed"),
        _ => diagnostic,
    }
}

/// Fails if `out` is a signed registry that has this archive with another hash, since that one is published.
///
/// Any other folder counts as a build folder, whose archive may be replaced.
fn require_replaceable(out: &Path, archive: &str, hash: ArchiveHash) -> Result<(), Diagnostic> {
    let path = out.join(archive);
    if !out.join(SIGNERS_FILE).exists()
        || !path.exists()
        || hash_reader(fs_err::File::open(&path)?)?.0 == hash
    {
        return Ok(());
    }
    let message =
        format!("{} is a signed registry, and already has a different {archive}", out.display());
    Err(Diagnostic::new("publish::archive_in_the_way", message)
        .with_hint("choose another folder for --out"))
}
