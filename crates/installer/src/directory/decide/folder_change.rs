//! The planned change to one plugin's folder, and whether it needs `--force` or `--adopt`.

use std::path::{Path, PathBuf};

use plugindex_artifact::Listing;
use plugindex_index_format::PluginName;

use super::{Edits, Layout, Overrides, Roles, Task};
use crate::directory::look::{FolderScan, Found, Presence, Release};
use crate::directory::receipts::{InstalledRelease, Receipt};
use crate::{Action, Change, Error, TriggerCommand};

/// The planned install, update, repair or removal of one plugin's folder.
#[derive(Debug, Clone)]
pub(crate) struct FolderChange {
    pub(crate) name: PluginName,
    /// What was installed before, according to our receipt, or without one to `plugins.lock`.
    pub(crate) before: Option<Receipt>,
    /// Whether we have no receipt for the folder.
    pub(crate) is_unrecorded: bool,
    /// The release to install, or `None` for a removal.
    pub(crate) release: Option<Release>,
    pub(crate) scan: FolderScan,
    pub(crate) layout: Layout,
    pub(crate) roles: Roles,
}

impl FolderChange {
    /// Decides what happens to each file. `presumed` and `release` are the task's presumed and wanted releases.
    pub(crate) fn new(
        task: &Task,
        presumed: Option<Release>,
        release: Option<Release>,
        scan: FolderScan,
    ) -> Self {
        let is_unrecorded = task.receipt.is_none();
        // Believe that the locked release is installed only if its entry point is there.
        let presumed = presumed.filter(|presumed| has_entry_point(&scan, presumed));
        let before = task.receipt.clone().or_else(|| Some(presumed?.receipt(&task.name)));
        // Without a receipt, an edit cannot be told from a file of some other version.
        let edits = if is_unrecorded { Edits::Undo } else { task.edits };
        let no_files = Listing::new();
        let layout = Layout::new(
            &before.as_ref().map(Receipt::placed).unwrap_or_default(),
            &scan,
            release.as_ref().map_or(&no_files, |release| &release.files),
            edits,
            &task.roles,
        );
        Self {
            name: task.name.clone(),
            before,
            is_unrecorded,
            release,
            scan,
            layout,
            roles: task.roles.clone(),
        }
    }

    /// Returns the release that was installed before, if any.
    pub(crate) fn old_release(&self) -> Option<&InstalledRelease> {
        self.before.as_ref()?.release.as_ref()
    }

    /// Returns the release to install, or `None` for a removal.
    pub(crate) fn new_release(&self) -> Option<&InstalledRelease> {
        Some(&self.release.as_ref()?.identity)
    }

    /// Whether the folder may be someone else's: we have no receipt for it, and it is not a clean copy of a release.
    pub(crate) fn is_foreign(&self) -> bool {
        let is_a_copy = self.before.is_some()
            || self.release.as_ref().is_some_and(|release| has_entry_point(&self.scan, release));
        let has_foreign_files = !self.layout.backups.is_empty()
            || (!is_a_copy && self.layout.has_user_files(&self.scan));
        self.is_unrecorded && has_foreign_files
    }

    /// Whether this would remove a folder that we have no receipt for and cannot show to be ours.
    pub(crate) fn removes_unknown_folder(&self) -> bool {
        let is_unknown =
            self.before.is_none() || self.is_foreign() || self.scan.presence != Presence::Folder;
        self.release.is_none() && self.is_unrecorded && is_unknown
    }

    /// Returns how a report describes this change.
    pub(crate) fn action(&self) -> Action {
        let has_files = self
            .scan
            .found
            .iter()
            .any(|(path, found)| *found != Found::EmptyFolder && !self.scan.is_immovable(path));
        match (self.old_release(), self.new_release()) {
            (_, None) => Action::Removed,
            (None, _) if self.is_unrecorded && has_files => Action::Adopted,
            (None, _) => Action::Installed,
            (Some(old), Some(new)) if old.hash != new.hash => Action::Updated,
            _ if self.before.as_ref().is_some_and(|before| before.is_stray) => Action::Adopted,
            _ => Action::Restored,
        }
    }

    /// Returns the receipt that the folder will have after this change.
    pub(crate) fn receipt(&self) -> Receipt {
        let receipt = match &self.release {
            Some(release) => release.receipt(&self.name),
            None => Receipt::empty(&self.name),
        };
        Receipt {
            kept: self.layout.kept_edits.clone(),
            spared: self.layout.spared.clone(),
            ..receipt
        }
    }

    /// Returns this change as an entry of a report. The caller sets `has_declared_trigger`.
    pub(crate) fn to_change(&self) -> Change {
        let edits = self.layout.users_edits().map(|file| file.under(Path::new(self.name.as_str())));
        Change {
            name: self.name.clone(),
            action: self.action(),
            version: self.new_release().map(|new| new.version.clone()),
            previous_version: self.old_release().map(|old| old.version.clone()),
            triggers: self
                .release
                .iter()
                .flat_map(|release| TriggerCommand::all(&release.usage))
                .collect(),
            copies: self.layout.backups.iter().map(|(_, copy)| self.path_to(copy)).collect(),
            has_declared_trigger: false,
            edits_kept: edits.collect(),
        }
    }

    /// Turns a path inside the plugin's folder into one relative to the plugin directory.
    pub(crate) fn path_to(&self, path: &Path) -> PathBuf {
        Path::new(self.name.as_str()).join(path).components().collect()
    }

    /// Formats paths inside the plugin's folder for a message, as `NAME/PATH`.
    pub(crate) fn display_paths<'a>(
        &self,
        paths: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Vec<String> {
        paths.into_iter().map(|path| self.path_to(path).display().to_string()).collect()
    }

    /// Returns the user's files that this change would replace or delete.
    fn conflicts(&self) -> impl Iterator<Item = &PathBuf> {
        self.layout.backups.iter().map(|(path, _)| path)
    }

    /// Returns the conflicting files that differ from a shipped file only in their line endings.
    fn line_ending_conflicts(&self) -> impl Iterator<Item = &PathBuf> {
        let found = &self.scan.found;
        self.conflicts().filter(|path| found.get(*path).is_some_and(Found::differs_in_line_endings))
    }

    /// Returns the error for a foreign folder at `path`. It lists the conflicting files, or else the extra ones.
    fn foreign_error(&self, path: PathBuf) -> Error {
        let release = match self.old_release().or(self.new_release()) {
            Some(release) => format!("{}@{}", self.name, release.version),
            None => String::new(),
        };
        let files = if self.layout.backups.is_empty() {
            self.display_paths(&self.layout.user_files)
        } else {
            self.display_paths(self.conflicts())
        };
        let line_endings = self.display_paths(self.line_ending_conflicts());
        Error::Foreign { path, release, files, line_endings }
    }

    /// Returns the mounts that are at or above any of these paths, formatted for a message.
    fn mounts_over(&self, paths: &[PathBuf]) -> Vec<String> {
        let is_over = |mount: &&PathBuf| paths.iter().any(|path| path.starts_with(mount));
        self.display_paths(self.scan.immovable.iter().filter(is_over))
    }
}

/// Fails if a change would replace the user's files or take over a foreign folder, unless `overrides` allow that.
///
/// It also fails if a mount, a file or a link is in the way.
pub(crate) fn require_consent(
    changes: &[FolderChange],
    overrides: Overrides,
    plugin_dir: &Path,
) -> Result<(), Error> {
    for change in changes {
        let path = plugin_dir.join(change.name.as_str());
        if change.scan.presence == Presence::FileOrLink {
            return Err(Error::foreign_file(path));
        }
        let mounts = change.mounts_over(&change.layout.blocked);
        if !mounts.is_empty() {
            return Err(Error::Mounted { mounts, can_be_forced: false });
        }
        let mounts = change.mounts_over(&change.layout.hidden);
        if !mounts.is_empty() && !overrides.force {
            return Err(Error::Mounted { mounts, can_be_forced: true });
        }
        if change.is_foreign() && !overrides.adopt {
            return Err(change.foreign_error(path));
        }
    }
    let recorded = || changes.iter().filter(|change| !change.is_unrecorded);
    let files: Vec<String> =
        recorded().flat_map(|change| change.display_paths(change.conflicts())).collect();
    if files.is_empty() || overrides.force {
        return Ok(());
    }
    let line_endings = recorded()
        .flat_map(|change| change.display_paths(change.line_ending_conflicts()))
        .collect();
    Err(Error::Edited { files, line_endings })
}

/// Whether the scanned folder has anything at the path of the release's entry point.
fn has_entry_point(scan: &FolderScan, release: &Release) -> bool {
    scan.found.contains_key(&release.identity.entry_point.under(Path::new("")))
}
