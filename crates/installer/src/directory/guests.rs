//! What projects that are kept apart have in a plugin directory: their plugins, and their config files.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};

use plugindex_artifact::FilePath;
use plugindex_index_format::{ArchiveHash, PluginName};
use plugindex_internal::{backups, files};
use serde::{Deserialize, Serialize};

use super::uploads::Uploads;
use crate::hashing::hash_bytes;
use crate::project::{Config, LOCK_FILE, Lockfile, TriggerConfig};
use crate::stored::{self, Versioned};
use crate::{Context, Error};

const RECORD: &str = ".plugindex/projects.json";

/// What `projects.json` holds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Guests {
    /// The plugins that each project has locked. No other removes those.
    plugins: BTreeMap<String, BTreeSet<PluginName>>,
    /// Each config file as it was last copied. That tells an edit here from an older version.
    files: BTreeMap<String, ArchiveHash>,
}

/// The config files that a run copies from the project, and the record that it leaves.
#[derive(Debug, Clone, Default)]
pub(crate) struct Carrying {
    pub(crate) files: Vec<Carried>,
    /// The files that were edited in the plugin directory, and stay so.
    pub(crate) kept: BTreeMap<String, ArchiveHash>,
    /// The record before and after, if it changes.
    records: Option<(Guests, Guests)>,
}

#[derive(Clone)]
pub(crate) struct Carried {
    /// From the project, and from the plugin directory.
    pub(crate) path: FilePath,
    pub(crate) content: Vec<u8>,
    old_content: Option<Vec<u8>>,
    /// Where the old content is kept, if it is someone's edit.
    pub(crate) copy: Option<PathBuf>,
}

impl Guests {
    pub(crate) fn read(context: &Context) -> Result<Self, Error> {
        let record = stored::read_json(&context.plugin_dir.join(RECORD), context.limits())?;
        Ok(record.unwrap_or_default())
    }

    /// The plugins that other projects need, the directory's own among them.
    pub(crate) fn others_plugins(
        &self,
        config: &Config,
        context: &Context,
    ) -> BTreeSet<PluginName> {
        let ours = config.project.as_ref().map(|name| name.as_str());
        let others = self.plugins.iter().filter(|(project, _)| Some(project.as_str()) != ours);
        let mut plugins = BTreeSet::from_iter(others.flat_map(|(_, plugins)| plugins).cloned());
        if context.is_apart()
            && let Ok(source) = std::fs::read_to_string(context.plugin_dir.join(LOCK_FILE))
            && let Ok(own) = Lockfile::parse(&context.plugin_dir, &source)
        {
            plugins.extend(own.0.into_keys());
        }
        plugins
    }

    fn write(&self, context: &Context) -> io::Result<()> {
        let path = context.plugin_dir.join(RECORD);
        files::create_folder_for(&path)?;
        files::write(&path, &Versioned::json(self)?)
    }
}

impl Carrying {
    /// Records the project's plugins, and copies no file yet.
    pub(crate) fn new(
        before: &Guests,
        config: &Config,
        lock: &Lockfile,
        context: &Context,
    ) -> Self {
        let mut after = before.clone();
        if let Some(project) = config.project.as_ref().filter(|_| has_guests(context)) {
            after.plugins.insert(project.to_string(), lock.0.keys().cloned().collect());
        }
        Self { records: (after != *before).then(|| (before.clone(), after)), ..Self::default() }
    }

    /// Adds the project's files that triggers name.
    ///
    /// An edit in the plugin directory stays while the project's file does. If both have changed, it
    /// fails. With `force`, the project's file wins either way, and the edit is kept as a copy.
    pub(crate) fn add_files(
        &mut self,
        before: &Guests,
        config: &Config,
        context: &Context,
        force: bool,
    ) -> Result<(), Error> {
        if !has_guests(context) {
            return Ok(());
        }
        let mut after = self.records.take().map_or_else(|| before.clone(), |(_, after)| after);
        let named = config.triggers.values().flat_map(TriggerConfig::possible_files);
        let (uploads, mut conflicts) = (Uploads::read(&context.plugin_dir)?, Vec::new());
        for path in BTreeSet::from_iter(named) {
            let Some(source) = in_project(&path, context) else { continue };
            let (content, old_content) = (fs_err::read(source)?, read_live(&path, context)?);
            let (ours, there) = (hash_bytes(&content), old_content.as_ref().map(hash_bytes));
            let carried = after.files.insert(path.to_string(), ours);
            let is_edited = there.is_some()
                && there != carried
                && there.as_ref() != uploads.files.get(path.as_str());
            match there {
                Some(there) if there == ours => {}
                Some(there) if is_edited && !force && carried == Some(ours) => {
                    self.kept.insert(path.to_string(), there);
                }
                _ if is_edited && !force => conflicts.push(path.to_string()),
                _ => {
                    let file = Path::new(path.as_str());
                    let copy = is_edited.then(|| backups::free_path(&context.plugin_dir, file));
                    self.files.push(Carried { path, content, old_content, copy });
                }
            }
        }
        if !conflicts.is_empty() {
            return Err(Error::Edited { files: conflicts, line_endings: Vec::new() });
        }
        self.records = (after != *before).then(|| (before.clone(), after));
        Ok(())
    }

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

    /// The record goes last. After a kill, a file that is already the project's needs none.
    pub(crate) fn commit(&self, context: &Context) -> io::Result<()> {
        for file in &self.files {
            if let (Some(copy), Some(edit)) = (&file.copy, &file.old_content) {
                files::write(&context.plugin_dir.join(copy), edit)?;
            }
            let live = file.path.under(&context.plugin_dir);
            files::create_folder_for(&live)?;
            files::write(&live, &file.content)?;
            if file.old_content.is_none() {
                // It may hold a secret, and be closed to others for that.
                let original = fs_err::metadata(file.path.under(&context.project_dir))?;
                fs_err::set_permissions(live, original.permissions())?;
            }
        }
        self.records.as_ref().map_or(Ok(()), |(_, after)| after.write(context))
    }

    pub(crate) fn undo(&self, context: &Context) -> io::Result<()> {
        for file in &self.files {
            let live = file.path.under(&context.plugin_dir);
            match &file.old_content {
                Some(content) => files::write(&live, content)?,
                None if live.exists() => fs_err::remove_file(live)?,
                None => {}
            }
        }
        self.records.as_ref().map_or(Ok(()), |(before, _)| before.write(context))
    }
}

impl std::fmt::Debug for Carried {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Carried").field("path", &self.path).finish_non_exhaustive()
    }
}

/// The project's copy of a file that a trigger names, if the project is apart and has one.
pub(crate) fn in_project(path: &FilePath, context: &Context) -> Option<PathBuf> {
    let is_ours =
        path.as_str().starts_with(stored::FOLDER) || path.as_str().starts_with("plugins.");
    Some(path.under(&context.project_dir))
        .filter(|it| context.is_apart() && !is_ours && it.is_file())
}

/// A work folder serves one project, and no database reads config files there.
fn has_guests(context: &Context) -> bool {
    context.is_apart() && !context.is_private
}

fn read_live(path: &FilePath, context: &Context) -> io::Result<Option<Vec<u8>>> {
    let live = path.under(&context.plugin_dir);
    live.exists().then(|| fs_err::read(live)).transpose()
}
