//! A sync in two steps, staging and committing, so that a deploy can test the new files in between and undo them after.

use plugindex_internal::files;

use super::act::{Rescued, Transaction};
use super::config_copies::ConfigCopies;
use super::decide::{Edits, FolderChange, Role, Task};
use super::look::{FolderScan, Mounts, Release, Usage};
use super::receipts::Receipt;
use super::{Action, Directory, Plan, Report};
use crate::Error;
use crate::project::{LOCK_FILE, Lockfile};

/// The folder of the staged releases, relative to the plugin directory. Each is under its plugin's name.
pub(crate) const STAGING_FOLDER: &str = ".plugindex/staging";

/// A plan whose releases are unpacked and ready to commit. It holds the directory's lock until it is dropped.
pub(crate) struct Staged<'a> {
    directory: &'a Directory,
    /// `None` once the commit has begun.
    plan: Option<Plan>,
    changes: Vec<FolderChange>,
    config_copies: ConfigCopies,
    old_lockfile: OldLockfile,
    new_lockfile: Lockfile,
    transaction: Transaction<'a>,
}

/// What an undo has to restore `plugins.lock` to.
enum OldLockfile {
    /// The plan does not write the file.
    Unchanged,
    /// There was no such file.
    Absent,
    Text(String),
}

impl<'a> Staged<'a> {
    /// Locks the directory and unpacks the plan's releases. Fails if the plan is stale.
    pub(crate) fn new(directory: &'a Directory, plan: Plan) -> Result<Self, Error> {
        let (plan, transaction) = directory.stage_again(plan)?;
        let old_lockfile = match &plan.draft.snapshot.lockfile_source {
            _ if !plan.draft.writes_lockfile => OldLockfile::Unchanged,
            Some(text) => OldLockfile::Text(text.clone()),
            None => OldLockfile::Absent,
        };
        Ok(Self {
            directory,
            changes: plan.steps.clone(),
            config_copies: plan.draft.config_copies.clone(),
            new_lockfile: plan.draft.choice.lockfile.clone(),
            plan: Some(plan),
            old_lockfile,
            transaction,
        })
    }

    /// Puts the new releases in place, and saves the old files for [`undo`](Self::undo). A second call does nothing.
    pub(crate) fn commit(&mut self) -> Result<Report, Error> {
        if let Some(plan) = &self.plan {
            // This check comes before the commit begins, or an undo would overwrite the edit that it found.
            let context = &self.directory.context;
            plan.draft.snapshot.require_same_files(context.limits())?;
            self.config_copies.require_unchanged(context)?;
            for change in &self.changes {
                self.keep_old_files(change)?;
            }
        }
        match self.plan.take() {
            Some(plan) => self.directory.commit(plan, &self.transaction),
            None => Ok(Report::default()),
        }
    }

    /// Restores the old releases, config files and `plugins.lock`, even after a commit that failed halfway.
    ///
    /// A plugin that was only repaired or adopted stays so. Before a commit, this does nothing. A file that was edited
    /// since the commit and is in the way becomes a backup, and is added to `rescued`.
    pub(crate) fn undo(&mut self, rescued: &mut Vec<Rescued>) -> Result<(), Error> {
        if self.plan.is_some() {
            return Ok(());
        }
        self.transaction.reverse_failed_merges()?;
        self.transaction.recover()?;
        let copies_result = self.config_copies.undo(&self.directory.context, rescued);
        let lockfile_result = self.restore_lockfile();
        self.restore_plugins(rescued).and(lockfile_result)?;
        Ok(copies_result?)
    }

    /// Puts `plugins.lock` back, unless someone else has written it since the commit.
    fn restore_lockfile(&self) -> Result<(), Error> {
        if matches!(self.old_lockfile, OldLockfile::Unchanged) {
            return Ok(());
        }
        let context = &self.directory.context;
        let _project_lock = self.directory.lock_project()?;
        let is_ours = Lockfile::read_source(&context.project_dir, context.limits())?
            .and_then(|source| Lockfile::parse(&context.project_dir, &source).ok())
            .is_some_and(|current| current.is_same_as(&self.new_lockfile));
        let path = context.project_dir.join(LOCK_FILE);
        match &self.old_lockfile {
            OldLockfile::Text(text) if is_ours => files::write(&path, text.as_bytes())?,
            OldLockfile::Absent if is_ours => fs_err::remove_file(path)?,
            _ => {}
        }
        Ok(())
    }

    /// Reinstalls the old release of each plugin whose release was changed, with its old receipt.
    fn restore_plugins(&self, rescued: &mut Vec<Rescued>) -> Result<(), Error> {
        let mut receipts = self.transaction.journal().receipts()?;
        let hash = |receipt: Option<&Receipt>| Some(receipt?.release.as_ref()?.hash);
        let mut reversals = Vec::new();
        let mut old_receipts = Vec::new();
        for change in self.changes.iter().filter(|change| change.action() != Action::Adopted) {
            let current = receipts.remove(change.name.as_str());
            if hash(current.as_ref()) != hash(change.before.as_ref()) {
                reversals.push(self.stage_reversal(change, current)?);
                if let Some(receipt) = &change.before {
                    old_receipts.push(receipt);
                }
            }
        }
        if reversals.is_empty() {
            return Ok(());
        }
        self.transaction.prepare(&reversals)?;
        for (change, files) in reversals.iter().zip(self.transaction.commit(&reversals)?) {
            for file in files.iter().filter(|file| file.old_path != file.new_path) {
                let [old_path, new_path] =
                    [&file.old_path, &file.new_path].map(|path| change.path_to(path));
                rescued.push(Rescued { old_path, new_path });
            }
        }
        for receipt in old_receipts {
            self.transaction.write_receipt(receipt)?;
        }
        Ok(())
    }

    /// Hard-links or copies a plugin's installed files into the journal's `previous` folder.
    fn keep_old_files(&self, change: &FolderChange) -> Result<(), Error> {
        let journal = self.transaction.journal();
        let live = journal.places(&change.name).live;
        let kept = journal.previous.join(change.name.as_str());
        for file in change.before.iter().flat_map(|before| before.placed().into_keys()) {
            let (source, target) = (file.under(&live), file.under(&kept));
            if source.is_file() {
                files::create_folder_for(&target)?;
                if source.is_symlink() || std::fs::hard_link(&source, &target).is_err() {
                    fs_err::copy(source, target)?;
                }
            }
        }
        Ok(())
    }

    /// Stages a plugin's saved files, and returns the change that restores them. `current` is its receipt now.
    fn stage_reversal(
        &self,
        change: &FolderChange,
        current: Option<Receipt>,
    ) -> Result<FolderChange, Error> {
        let journal = self.transaction.journal();
        let name = &change.name;
        let staging = self.transaction.staging()?.join(name.as_str());
        let mut release = None;
        if let (Some(before), Some(identity)) = (&change.before, change.old_release()) {
            let previous = journal.previous.join(name.as_str());
            files::create_folder(&previous)?;
            fs_err::rename(previous, &staging)?;
            let mut files = before.placed();
            files.retain(|file, _| file.under(&staging).is_file());
            let usage = Usage::new(name, identity, Vec::new(), files.keys(), |_| None);
            release = Some(Release { identity: identity.clone(), files, usage, source: None });
        }
        let current = current.unwrap_or_else(|| Receipt::empty(name));
        let shipped: Vec<_> =
            release.iter().map(|old| &old.files).chain([&current.files, &current.spared]).collect();
        let mounts = Mounts::within(journal.plugin_dir);
        let scan = FolderScan::of(&journal.places(name).live, &shipped, &mounts)?;
        // The triggers that needed the new release's files are being taken back too.
        let mut roles = change.roles.clone();
        roles.retain(|_, role| *role != Role::Needed);
        let task = Task {
            name: name.clone(),
            receipt: Some(current),
            presumed: None,
            wanted: None,
            edits: Edits::KeepUnlessCode,
            roles,
            is_new_in_place: false,
        };
        Ok(FolderChange::new(&task, None, release, scan))
    }
}
