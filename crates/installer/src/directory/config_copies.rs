//! Plans which config files are copied from a project in a folder of its own to the plugin directory.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use plugindex_artifact::FilePath;
use plugindex_index_format::ArchiveHash;
use plugindex_internal::backups;

use super::decide::{Case, Content, Edits, Role, Verdict};
use super::projects_record::ProjectsRecord;
use super::receipts::Receipts;
use super::uploads::Uploads;
use crate::hashing::hash_if_present;
use crate::project::{CONFIG_FILE, Config, LOCK_FILE, Lockfile};
use crate::{Context, Error, stored};

/// The config files that a run copies from the project, and the matching update of `projects.json`.
#[derive(Debug, Clone, Default)]
pub(crate) struct ConfigCopies {
    pub(crate) files: Vec<ConfigCopy>,
    /// The files that were edited in the plugin directory, and stay so.
    pub(crate) kept: Vec<String>,
    /// The files that the project has supplied already. No release replaces or deletes those.
    pub(crate) supplied: BTreeSet<String>,
    /// `projects.json` before and after the run, if it changes.
    pub(super) records: Option<(ProjectsRecord, ProjectsRecord)>,
}

/// One config file to copy into the plugin directory.
#[derive(Debug, Clone)]
pub(crate) struct ConfigCopy {
    /// Its path, which is the same relative to the project and to the plugin directory.
    pub(crate) path: FilePath,
    pub(crate) hash: ArchiveHash,
    /// The hash of what the plugin directory had at that path, or `None` if there was no file.
    pub(super) old_hash: Option<ArchiveHash>,
    /// Whether the project's file is not the one that was last put there. Otherwise the copy only repairs it.
    pub(super) is_new_version: bool,
    /// Where to back up the old file, if someone had edited it.
    pub(crate) backup: Option<PathBuf>,
}

impl ConfigCopies {
    /// Plans to record the project's locked plugins in `projects.json`. It plans no file yet.
    pub(crate) fn new(
        before: &ProjectsRecord,
        config: &Config,
        lock: &Lockfile,
        context: &Context,
    ) -> Self {
        let mut after = before.clone();
        if installs_from_elsewhere(context)
            && let Some(project) = &config.project
        {
            after.plugins.insert(project.to_string(), lock.0.keys().cloned().collect());
        }
        let mut supplied = BTreeSet::new();
        for path in config.named_files().into_keys() {
            if before.files.contains_key(path.as_str()) && in_project(&path, context).is_some() {
                supplied.insert(path.to_string());
            }
        }
        let records = (after != *before).then(|| (before.clone(), after));
        Self { supplied, records, ..Self::default() }
    }

    /// Plans to copy each of the project's files that a trigger names and that differs in the plugin directory.
    ///
    /// An edit in the plugin directory stays as long as the project's file is unchanged. If both have changed, this
    /// fails. With `force`, the project's file wins either way, and the edit is kept as a backup.
    pub(crate) fn add_files(
        &mut self,
        before: &ProjectsRecord,
        receipts: &Receipts,
        config: &Config,
        context: &Context,
        force: bool,
    ) -> Result<(), Error> {
        if !installs_from_elsewhere(context) {
            return Ok(());
        }
        let mut after = self.records.take().map_or_else(|| before.clone(), |(_, after)| after);
        let uploads = Uploads::read(&context.plugin_dir)?;
        let mut conflicts = Vec::new();
        for (path, kind) in config.named_files() {
            let Some(source) = in_project(&path, context) else { continue };
            let Some(hash) = hash_if_present(&source)? else { continue };
            let old_hash = hash_if_present(&path.under(&context.plugin_dir))?;
            let last_copied = after.files.insert(path.to_string(), hash);
            let uploaded = uploads.files.get(path.as_str()).copied();
            let recorded = [last_copied, uploaded, shipped_hash(&path, receipts)];
            let case = Case {
                before: Content::last_placed(
                    &recorded.map(|hash| hash.map(Content::from)),
                    old_hash,
                ),
                role: Role::of_named(kind),
                ..Case::of(path.as_str(), None, old_hash, Some(hash))
            };
            let is_new_version = uploaded.or(last_copied) != Some(hash);
            match case.verdict(if force { Edits::Undo } else { Edits::Keep }) {
                Verdict::Follow => self.files.push(ConfigCopy {
                    path,
                    hash,
                    old_hash,
                    is_new_version,
                    backup: None,
                }),
                Verdict::Conflict if force => {
                    let backup = backups::free_path(&context.plugin_dir, Path::new(path.as_str()));
                    self.files.push(ConfigCopy {
                        path,
                        hash,
                        old_hash,
                        is_new_version,
                        backup: Some(backup),
                    });
                }
                Verdict::Conflict => conflicts.push(path.to_string()),
                verdict => {
                    if verdict == Verdict::Keep {
                        self.kept.push(path.to_string());
                    }
                    self.supplied.insert(path.to_string());
                }
            }
        }
        if !conflicts.is_empty() {
            return Err(Error::Edited { files: conflicts, line_endings: Vec::new() });
        }
        self.records = (after != *before).then(|| (before.clone(), after));
        Ok(())
    }

    /// Whether there is no file to copy, and `projects.json` stays as it is.
    pub(crate) fn is_empty(&self) -> bool {
        self.files.is_empty() && self.records.is_none()
    }
}

/// Returns the project's copy of a file that a trigger names, or `None` if there is none to copy.
///
/// There is none if the project is the plugin directory, or if the path may be one of plugindex's own files.
pub(crate) fn in_project(path: &FilePath, context: &Context) -> Option<PathBuf> {
    let is_ours = path.as_str().starts_with(stored::FOLDER)
        || [CONFIG_FILE, LOCK_FILE].contains(&path.as_str());
    let file = path.under(&context.project_dir);
    (context.has_separate_project() && !is_ours && file.is_file()).then_some(file)
}

/// Whether the run installs a project from elsewhere into a real plugin directory.
///
/// A work folder does not count: it serves one project, and no database reads config files there.
fn installs_from_elsewhere(context: &Context) -> bool {
    context.has_separate_project() && !context.is_work_folder
}

/// Returns the hash that a file had when it was installed, or `None` if it is no file of an installed plugin.
fn shipped_hash(path: &FilePath, receipts: &Receipts) -> Option<ArchiveHash> {
    let (plugin, file) = path.as_str().split_once('/')?;
    Some(receipts.get(plugin)?.files.get(file)?.hash)
}
