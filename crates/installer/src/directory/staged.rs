//! A sync in two halves, for a deploy that proves the new files in between, and may have to undo them.

use plugindex_internal::files;

use super::act::Transaction;
use super::decide::{Edits, FolderChange, Task};
use super::guests::Carrying;
use super::look::{FolderScan, Mounts, Release, Usage};
use super::receipts::Receipt;
use super::{Action, Directory, Plan, Report};
use crate::Error;
use crate::project::LOCK_FILE;

/// Where the new releases are meanwhile, from the plugin directory. Each is under its plugin's name.
pub(crate) const STAGING_FOLDER: &str = ".plugindex/staging";

/// A plan whose releases are unpacked and ready. It holds the directory's turn until it is dropped.
pub(crate) struct Staged<'a> {
    directory: &'a Directory,
    /// Until it is committed.
    plan: Option<Plan>,
    steps: Vec<FolderChange>,
    carrying: Carrying,
    /// The text that `plugins.lock` had, or nothing if there was none, if the plan writes that file.
    old_lockfile: Option<Option<String>>,
    transaction: Transaction<'a>,
}

impl<'a> Staged<'a> {
    pub(crate) fn new(directory: &'a Directory, plan: Plan) -> Result<Self, Error> {
        let (plan, transaction) = directory.stage_again(plan)?;
        let old_lockfile =
            plan.draft.writes_lockfile.then(|| plan.draft.snapshot.lockfile_source.clone());
        Ok(Self {
            directory,
            steps: plan.steps.clone(),
            carrying: plan.draft.carrying.clone(),
            plan: Some(plan),
            old_lockfile,
            transaction,
        })
    }

    /// Puts the new releases in place, and keeps the old files aside.
    pub(crate) fn commit(&mut self) -> Result<Report, Error> {
        for step in &self.steps {
            self.keep_old_files(step)?;
        }
        match self.plan.take() {
            Some(plan) => self.directory.commit(plan, &self.transaction),
            None => Ok(Report::default()),
        }
    }

    /// Brings back the old releases and the old `plugins.lock`, also after a commit that failed halfway.
    ///
    /// A plugin that was only repaired or adopted stays so.
    pub(crate) fn undo(&mut self) -> Result<(), Error> {
        if self.plan.is_some() {
            return Ok(());
        }
        self.transaction.recover()?;
        self.carrying.undo(&self.directory.context)?;
        let lockfile = self.directory.context.project_dir.join(LOCK_FILE);
        match &self.old_lockfile {
            Some(Some(text)) => files::write(&lockfile, text.as_bytes())?,
            Some(None) if lockfile.exists() => fs_err::remove_file(lockfile)?,
            _ => {}
        }

        let (mut receipts, mut steps) = (self.transaction.journal().receipts()?, Vec::new());
        let hash = |receipt: Option<&Receipt>| Some(receipt?.release.as_ref()?.hash);
        for step in self.steps.iter().filter(|step| step.action() != Action::Adopted) {
            let current = receipts.remove(step.name.as_str());
            if hash(current.as_ref()) != hash(step.before.as_ref()) {
                steps.push((self.step_back(step, current)?, &step.before));
            }
        }
        if steps.is_empty() {
            return Ok(());
        }
        let (steps, old_receipts): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
        self.transaction.seal(&steps)?;
        self.transaction.commit(&steps)?;
        old_receipts.into_iter().flatten().try_for_each(|receipt| self.transaction.record(receipt))
    }

    fn keep_old_files(&self, step: &FolderChange) -> Result<(), Error> {
        let journal = self.transaction.journal();
        let (live, kept) =
            (journal.places(&step.name).live, journal.previous.join(step.name.as_str()));
        for file in step.before.iter().flat_map(|before| before.files.keys()) {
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

    /// Stages a plugin's old files, and returns the step from its current release back to those.
    fn step_back(
        &self,
        step: &FolderChange,
        current: Option<Receipt>,
    ) -> Result<FolderChange, Error> {
        let (journal, name) = (self.transaction.journal(), &step.name);
        let staging = self.transaction.staging()?.join(name.as_str());
        let mut release = None;
        if let (Some(before), Some(identity)) = (&step.before, step.old()) {
            let previous = journal.previous.join(name.as_str());
            files::create_folder(&previous)?;
            fs_err::rename(previous, &staging)?;
            let mut files = before.files.clone();
            files.retain(|file, _| file.under(&staging).is_file());
            let usage = Usage::new(name, identity, Vec::new(), files.keys(), |_| None);
            release = Some(Release { identity: identity.clone(), files, usage });
        }
        let current = current.unwrap_or_else(|| Receipt::empty(name));
        let shipped: Vec<_> =
            release.iter().map(|old| &old.files).chain([&current.files]).collect();
        let mounts = Mounts::within(journal.plugin_dir);
        let scan = FolderScan::of(&journal.places(name).live, &shipped, &mounts)?;
        let task = Task {
            name: name.clone(),
            receipt: Some(current),
            presumed: None,
            wanted: None,
            edits: Edits::KeepUnlessCode,
            is_new_in_place: false,
        };
        Ok(FolderChange::new(&task, None, release, scan))
    }
}

impl Drop for Staged<'_> {
    fn drop(&mut self) {
        self.transaction.discard(&self.transaction.journal().previous);
    }
}
