//! One directory's change, and whether it needs the user's consent.

use std::path::{Path, PathBuf};

use plugindex_artifact::Listing;
use plugindex_index_format::PluginName;

use super::{Edits, Layout, Overrides, Task};
use crate::directory::look::{FolderScan, Found, Presence, Release};
use crate::directory::receipts::{InstalledRelease, Receipt};
use crate::{Action, Change, Error, TriggerCommand};

#[derive(Debug, Clone)]
pub(crate) struct FolderChange {
    pub(crate) name: PluginName,
    /// What was shipped before, by our record or else by `plugins.lock`.
    pub(crate) before: Option<Receipt>,
    /// Whether we have no record of the directory.
    pub(crate) is_unrecorded: bool,
    /// What is shipped now, or nothing for a removal.
    pub(crate) release: Option<Release>,
    pub(crate) scan: FolderScan,
    pub(crate) layout: Layout,
}

impl FolderChange {
    /// `presumed` and `release` are the contents of the task's presumed and wanted releases.
    pub(crate) fn new(
        task: &Task,
        presumed: Option<Release>,
        release: Option<Release>,
        scan: FolderScan,
    ) -> Self {
        let is_unrecorded = task.receipt.is_none();
        // The lockfile is believed only as far as the directory bears it out.
        let presumed = presumed.filter(|presumed| has_entry_point(&scan, presumed));
        let before = task.receipt.clone().or_else(|| Some(presumed?.receipt(&task.name)));
        // Without a record, nobody can tell an edit from a file of some other version.
        let edits = if is_unrecorded { Edits::Undo } else { task.edits };
        let nothing = Listing::new();
        let layout = Layout::new(
            before.as_ref().map_or(&nothing, |before| &before.files),
            &scan,
            release.as_ref().map_or(&nothing, |release| &release.files),
            edits,
        );
        Self { name: task.name.clone(), before, is_unrecorded, release, scan, layout }
    }

    pub(crate) fn old(&self) -> Option<&InstalledRelease> {
        self.before.as_ref()?.release.as_ref()
    }

    pub(crate) fn next(&self) -> Option<&InstalledRelease> {
        Some(&self.release.as_ref()?.identity)
    }

    /// Whether the directory may be someone else's: we have no record of it, and it is no copy of a release.
    pub(crate) fn is_foreign(&self) -> bool {
        let is_a_copy = self.before.is_some()
            || self.release.as_ref().is_some_and(|it| has_entry_point(&self.scan, it));
        let has_strange_files = !self.layout.set_aside.is_empty()
            || (!is_a_copy && self.layout.has_own_files(&self.scan));
        self.is_unrecorded && has_strange_files
    }

    /// Whether this would remove a directory that we cannot tell from the user's own.
    pub(crate) fn is_removal_of_the_unknown(&self) -> bool {
        let is_unknown =
            self.before.is_none() || self.is_foreign() || self.scan.presence != Presence::Folder;
        self.release.is_none() && self.is_unrecorded && is_unknown
    }

    pub(crate) fn action(&self) -> Action {
        let has_files = self
            .scan
            .found
            .iter()
            .any(|(path, found)| *found != Found::EmptyFolder && !self.scan.is_fixed(path));
        match (self.old(), self.next()) {
            (_, None) => Action::Removed,
            (None, _) if self.is_unrecorded && has_files => Action::Adopted,
            (None, _) => Action::Installed,
            (Some(old), Some(next)) if old.hash != next.hash => Action::Updated,
            _ if self.before.as_ref().is_some_and(|before| before.is_stray) => Action::Adopted,
            _ => Action::Restored,
        }
    }

    /// The record of the directory once this is done.
    pub(crate) fn receipt(&self) -> Receipt {
        Receipt {
            kept: self.layout.edits.clone(),
            ..self
                .release
                .as_ref()
                .map_or_else(|| Receipt::empty(&self.name), |it| it.receipt(&self.name))
        }
    }

    pub(crate) fn change(&self) -> Change {
        let edits = self.layout.edits.iter().map(|file| file.under(Path::new(self.name.as_str())));
        Change {
            name: self.name.clone(),
            action: self.action(),
            version: self.next().map(|next| next.version.clone()),
            previous_version: self.old().map(|old| old.version.clone()),
            triggers: self.release.iter().flat_map(|it| TriggerCommand::all(&it.usage)).collect(),
            copies: self.layout.set_aside.iter().map(|(_, copy)| self.path_to(copy)).collect(),
            has_declared_trigger: false,
            edits_kept: edits.collect(),
        }
    }

    /// A path in the plugin, from the plugin directory.
    pub(crate) fn path_to(&self, path: &Path) -> PathBuf {
        Path::new(self.name.as_str()).join(path).components().collect()
    }

    pub(crate) fn shown<'a>(&self, paths: impl IntoIterator<Item = &'a PathBuf>) -> Vec<String> {
        paths.into_iter().map(|path| self.path_to(path).display().to_string()).collect()
    }

    fn conflicts(&self) -> impl Iterator<Item = &PathBuf> {
        self.layout.set_aside.iter().map(|(path, _)| path)
    }

    fn line_ending_conflicts(&self) -> impl Iterator<Item = &PathBuf> {
        let found = &self.scan.found;
        self.conflicts().filter(|path| found.get(*path).is_some_and(Found::differs_in_line_endings))
    }

    /// The mounts over these paths.
    fn mounts_over(&self, paths: &[PathBuf]) -> Vec<String> {
        let is_over = |mount: &&PathBuf| paths.iter().any(|path| path.starts_with(mount));
        self.shown(self.scan.fixed.iter().filter(is_over))
    }
}

/// Refuses steps that would take what is the user's, unless the user has allowed that.
pub(crate) fn require_consent(
    steps: &[FolderChange],
    overrides: Overrides,
    plugin_dir: &Path,
) -> Result<(), Error> {
    for step in steps {
        let path = plugin_dir.join(step.name.as_str());
        if step.scan.presence == Presence::FileOrLink {
            return Err(Error::foreign_file(path));
        }
        let mounts = step.mounts_over(&step.layout.blocked);
        if !mounts.is_empty() {
            return Err(Error::Mounted { mounts, can_be_forced: false });
        }
        let mounts = step.mounts_over(&step.layout.hidden);
        if !mounts.is_empty() && !overrides.force {
            return Err(Error::Mounted { mounts, can_be_forced: true });
        }
        if step.is_foreign() && !overrides.adopt {
            let differing = step.conflicts().next().is_some();
            return Err(Error::Foreign {
                path,
                release: step
                    .old()
                    .or(step.next())
                    .map(|it| format!("{}@{}", step.name, it.version))
                    .unwrap_or_default(),
                files: if differing {
                    step.shown(step.conflicts())
                } else {
                    step.shown(&step.layout.own)
                },
                line_endings: step.shown(step.line_ending_conflicts()),
            });
        }
    }
    let recorded = || steps.iter().filter(|step| !step.is_unrecorded);
    let files: Vec<String> = recorded().flat_map(|step| step.shown(step.conflicts())).collect();
    if files.is_empty() || overrides.force {
        return Ok(());
    }
    let line_endings =
        recorded().flat_map(|step| step.shown(step.line_ending_conflicts())).collect();
    Err(Error::Edited { files, line_endings })
}

/// Whether the directory has a file where the release has its entry point.
fn has_entry_point(scan: &FolderScan, release: &Release) -> bool {
    scan.found.contains_key(&release.identity.entry_point.under(Path::new("")))
}
