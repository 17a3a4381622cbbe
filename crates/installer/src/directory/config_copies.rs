//! Copies the config files that triggers name from a project in a folder of its own to the plugin directory.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use plugindex_artifact::FilePath;
use plugindex_index_format::ArchiveHash;
use plugindex_internal::backups;
use plugindex_internal::files::{self, AtomicFile};

use super::projects_record::ProjectsRecord;
use super::receipts::Receipts;
use super::uploads::Uploads;
use crate::hashing::hash_bytes;
use crate::project::{CONFIG_FILE, Config, LOCK_FILE, Lockfile, TriggerConfig};
use crate::{Context, Error, stored};

/// The config files that a run copies from the project, and the matching update of `projects.json`.
#[derive(Debug, Clone, Default)]
pub(crate) struct ConfigCopies {
    pub(crate) files: Vec<ConfigCopy>,
    /// The files that were edited in the plugin directory and stay so, each with the hash of its edited content.
    pub(crate) kept: BTreeMap<String, ArchiveHash>,
    /// The files that a plugin ships, and that the project replaces by its own.
    pub(crate) overridden: BTreeSet<String>,
    /// `projects.json` before and after the run, if it changes.
    records: Option<(ProjectsRecord, ProjectsRecord)>,
}

/// One config file to copy into the plugin directory.
#[derive(Clone)]
pub(crate) struct ConfigCopy {
    /// Its path, which is the same relative to the project and to the plugin directory.
    pub(crate) path: FilePath,
    pub(crate) content: Vec<u8>,
    /// What the plugin directory had at that path, or `None` if there was no file.
    old_content: Option<Vec<u8>>,
    /// Where to back up the old content, if someone had edited it.
    pub(crate) copy: Option<PathBuf>,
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
        Self { records: (after != *before).then(|| (before.clone(), after)), ..Self::default() }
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
        let named = config.triggers.values().flat_map(TriggerConfig::possible_files);
        let uploads = Uploads::read(&context.plugin_dir)?;
        let mut conflicts = Vec::new();
        for path in BTreeSet::from_iter(named) {
            let Some(source) = in_project(&path, context) else { continue };
            let content = fs_err::read(source)?;
            let old_content = read_live(&path, context)?;
            let project_hash = hash_bytes(&content);
            let live_hash = old_content.as_ref().map(hash_bytes);
            let last_copied = after.files.insert(path.to_string(), project_hash);
            let shipped = shipped_hash(&path, receipts);
            let is_override = shipped.is_some_and(|shipped| shipped != project_hash);
            if is_override {
                self.overridden.insert(path.to_string());
            }
            let is_edited = live_hash.is_some()
                && live_hash != Some(project_hash)
                && live_hash != last_copied
                && live_hash != shipped
                && live_hash.as_ref() != uploads.files.get(path.as_str());
            match live_hash {
                // `force` puts the shipped file back, so the project's must follow again.
                Some(live_hash) if live_hash == project_hash && !(force && is_override) => {}
                Some(live_hash) if is_edited && !force && last_copied == Some(project_hash) => {
                    self.kept.insert(path.to_string(), live_hash);
                }
                _ if is_edited && !force => conflicts.push(path.to_string()),
                _ => {
                    let file = Path::new(path.as_str());
                    let copy = is_edited.then(|| backups::free_path(&context.plugin_dir, file));
                    self.files.push(ConfigCopy { path, content, old_content, copy });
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

    /// Fails if a file that is to be replaced has changed since it was read.
    pub(crate) fn require_unchanged(&self, context: &Context) -> Result<(), Error> {
        for file in &self.files {
            if read_live(&file.path, context)? != file.old_content {
                return Err(Error::Stale { what: file.path.to_string() });
            }
        }
        Ok(())
    }

    /// Writes the backups and the files, and then `projects.json`.
    ///
    /// A kill in between is harmless: a file that already matches the project's is never taken for an edit.
    pub(crate) fn commit(&self, context: &Context) -> io::Result<()> {
        for file in &self.files {
            if let (Some(copy), Some(edit)) = (&file.copy, &file.old_content) {
                file.write_as_private(&context.plugin_dir.join(copy), edit, context)?;
            }
            let live = file.path.under(&context.plugin_dir);
            match file.old_content {
                Some(_) => files::write(&live, &file.content)?,
                None => file.write_as_private(&live, &file.content, context)?,
            }
        }
        if let Some((_, after)) = &self.records {
            after.write(context)?;
        }
        Ok(())
    }

    /// Restores the files and `projects.json` to what they were before [`commit`](Self::commit). Backups stay.
    pub(crate) fn undo(&self, context: &Context) -> io::Result<()> {
        for file in &self.files {
            let live = file.path.under(&context.plugin_dir);
            match &file.old_content {
                Some(content) => files::write(&live, content)?,
                None if live.exists() => fs_err::remove_file(live)?,
                None => {}
            }
        }
        if let Some((before, _)) = &self.records {
            before.write(context)?;
        }
        Ok(())
    }
}

impl ConfigCopy {
    /// Writes a file that is as private as this one is in the plugin directory, or else in the project.
    pub(crate) fn write_as_private(
        &self,
        path: &Path,
        content: &[u8],
        context: &Context,
    ) -> io::Result<()> {
        files::create_folder_for(path)?;
        let mut file = AtomicFile::new(path)?;
        if let Ok(live) = self.path.under(&context.plugin_dir).metadata() {
            files::copy_ownership(&live, file.as_file());
        } else {
            let original = fs_err::metadata(self.path.under(&context.project_dir))?;
            file.as_file().set_permissions(original.permissions())?;
        }
        file.write_all(content)?;
        file.sync()?;
        file.commit_durably()
    }
}

impl std::fmt::Debug for ConfigCopy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ConfigCopy").field("path", &self.path).finish_non_exhaustive()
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

/// Reads a file in the plugin directory. Returns `None` if it does not exist.
fn read_live(path: &FilePath, context: &Context) -> io::Result<Option<Vec<u8>>> {
    let live = path.under(&context.plugin_dir);
    if live.exists() { fs_err::read(live).map(Some) } else { Ok(None) }
}
