//! Carries out a plan, after checking that nothing it was based on has changed.

use plugindex_base::Diagnostic;
use plugindex_index_format::PluginName;
use plugindex_internal::files;
use plugindex_transport::Turn;

use super::Directory;
use crate::directory::act::{Rescued, Transaction};
use crate::directory::decide::FolderChange;
use crate::directory::journal::Journal;
use crate::directory::look::{Mounts, Snapshot};
use crate::directory::plan::Draft;
use crate::directory::receipts::Receipt;
use crate::directory::registries::Registries;
use crate::project::{CONFIG_FILE, Config};
use crate::{Change, Context, Error, Plan, Report, Request};

impl Directory {
    /// Plans and applies a request under the directory's lock, so that no other run comes between the two.
    pub(crate) fn run(&self, request: &Request) -> Result<Report, Error> {
        // A sync with nothing to do takes no lock, so that it works on a read-only directory. Another run may be
        // changing things meanwhile, so any other outcome is worked out again under the lock.
        if request.is_sync()
            && !Journal::new(&self.context.plugin_dir, self.context.limits()).is_interrupted()
            && let Some(plan) = self.idle_plan(request)
        {
            return Ok(self.announce(plan));
        }
        if matches!(request, Request::Install { .. }) {
            files::create_folder(&self.context.plugin_dir)?;
        } else {
            Snapshot::existing(&self.context)?;
        }
        let transaction = self.begin()?;
        let unfinished = transaction.journal().unfinished();
        self.recover(&transaction)?;

        let mut registries = self.registries();
        let snapshot = Snapshot { unfinished, ..Snapshot::read(&self.context)? };
        let draft = self.draft(request, snapshot, &mut registries)?;
        let plan = self.stage(draft, registries, &transaction)?;
        self.commit(plan, &transaction)
    }

    /// Carries out an earlier plan. Fails with [`Error::Stale`] if it would no longer do exactly what it shows.
    pub(crate) fn apply(&self, plan: Plan) -> Result<Report, Error> {
        let (plan, transaction) = self.stage_again(plan)?;
        self.commit(plan, &transaction)
    }

    /// Locks the directory and stages an earlier plan's releases. Returns the refreshed plan, and the transaction.
    ///
    /// Fails with [`Error::Stale`] if the plan would no longer do exactly what it shows.
    pub(super) fn stage_again(&self, plan: Plan) -> Result<(Plan, Transaction<'_>), Error> {
        let Plan { draft, registries, report: shown, .. } = plan;
        let registries = registries.with_context(&self.context);
        if draft.snapshot.plugin_dir != self.context.plugin_dir
            || draft.snapshot.config.project_dir != self.context.project_dir
        {
            return Err(Error::Stale { what: "the plugin directory".to_owned() });
        }
        files::create_folder(&self.context.plugin_dir)?;
        let transaction = self.begin()?;
        self.recover(&transaction)?;
        draft.snapshot.require_same_files(self.context.limits())?;
        draft.snapshot.require_same_plugins(&transaction.journal().receipts()?)?;
        registries.require_newest(&draft.choice.config)?;

        let plan = self.stage(draft, registries, &transaction)?;
        let (now, then) = (&plan.report.changes, &shown.changes);
        let mut differing =
            now.iter().chain(then).filter(|change| !now.contains(change) || !then.contains(change));
        if let Some(change) = differing.next() {
            return Err(Error::Stale { what: format!("a file of {}", change.name) });
        }
        Ok((plan, transaction))
    }

    /// Writes `plugins.toml` if it was edited, with the run's database version. The caller must hold the locks of
    /// [`begin_edit`](Self::begin_edit).
    pub(crate) fn save(&self, mut config: Config) -> Result<(), Error> {
        if let Some(version) = &self.database_version {
            config.set_database_version(version);
        }
        if config.is_edited() {
            Mounts::within(&self.context.project_dir).require_none_at([CONFIG_FILE.as_ref()])?;
        }
        if let Some(file) = config.prepare()? {
            file.commit_durably()?;
        }
        if let Some(warning) = config.raised_version_warning() {
            self.context.warn(&warning);
        }
        Ok(())
    }

    /// Waits for the directory's lock, which the returned transaction holds until it is dropped.
    pub(crate) fn begin(&self) -> Result<Transaction<'_>, Error> {
        if self.context.has_separate_project() {
            files::create_folder(&self.context.plugin_dir)?;
        }
        Transaction::begin(&self.context.plugin_dir, &self.context.client)
    }

    /// Like [`begin`](Self::begin), for a run that reads `plugins.toml` in order to edit it.
    pub(crate) fn begin_edit(&self) -> Result<(Transaction<'_>, Option<Turn>), Error> {
        Ok((self.begin()?, self.lock_project()?))
    }

    /// Waits for the lock of a separate project, which runs for other plugin directories may be editing too.
    ///
    /// Only a run that writes there takes it, so that a project may be read-only.
    pub(super) fn lock_project(&self) -> Result<Option<Turn>, Error> {
        let Context { project_dir, plugin_dir, client, .. } = &self.context;
        files::create_folder(project_dir)?;
        // One folder may be mounted at both paths, and a second lock on it would never be granted.
        if files::is_same_entry(project_dir, plugin_dir) {
            return Ok(None);
        }
        Ok(Some(client.take_turn(project_dir)?))
    }

    /// Finishes what a killed run had begun, warns of rescued files, and deletes the old files that a deploy left.
    fn recover(&self, transaction: &Transaction<'_>) -> Result<(), Error> {
        for (name, file) in transaction.recover()? {
            self.warn_of_rescue(&name, &file);
        }
        transaction.discard_undo_files();
        Ok(())
    }

    /// Completes a draft, and stages its releases and config files, ready to commit.
    fn stage(
        &self,
        draft: Draft,
        registries: Registries,
        transaction: &Transaction<'_>,
    ) -> Result<Plan, Error> {
        let staging =
            if draft.scope.tasks.is_empty() { None } else { Some(transaction.staging()?) };
        let plan = self.complete_plan(draft, registries, staging)?;
        if !plan.steps.is_empty() {
            transaction.prepare(&plan.steps)?;
        }
        plan.draft.config_copies.stage(&self.context)?;
        Ok(plan)
    }

    /// Writes `plugins.toml` and `plugins.lock`, puts the staged folders in place, and copies the config files.
    ///
    /// Fails before any of that if one of those files has changed since it was read.
    pub(super) fn commit(
        &self,
        mut plan: Plan,
        transaction: &Transaction<'_>,
    ) -> Result<Report, Error> {
        let Draft { snapshot, choice, scope, config_copies, writes_lockfile, .. } = &plan.draft;
        let writes_project = choice.config.is_edited() || *writes_lockfile;
        let _project_lock = if writes_project { self.lock_project()? } else { None };
        let config = choice.config.prepare()?;
        let lockfile =
            if *writes_lockfile { Some(choice.lockfile.prepare(&choice.config)?) } else { None };
        plan.registries.save_seen(&choice.config)?;
        self.context.client.config().cancellation.check()?;
        snapshot.require_same_files(self.context.limits())?;
        config_copies.require_unchanged(&self.context)?;

        // From here on, whatever is left undone is done by the next run.
        if *writes_lockfile {
            for stray in scope.strays.iter().filter(|stray| !stray.is_stray) {
                transaction.write_receipt(&Receipt { is_stray: true, ..stray.clone() })?;
            }
        }
        for file in [config, lockfile].into_iter().flatten() {
            file.commit_durably()?;
        }
        let rescued =
            if plan.steps.is_empty() { Vec::new() } else { transaction.commit(&plan.steps)? };
        config_copies.commit(&self.context)?;
        for (folder_change, rescued) in plan.steps.iter().zip(rescued) {
            self.report_rescues(folder_change, &rescued, &mut plan.report);
        }
        Ok(self.announce(plan))
    }

    /// Puts the actual path of each planned backup into the report, and warns of any backup that was not planned.
    fn report_rescues(
        &self,
        folder_change: &FolderChange,
        rescued: &[Rescued],
        report: &mut Report,
    ) {
        let FolderChange { name, layout, .. } = folder_change;
        let is_same_folder = |change: &&mut Change| change.name.as_str() == name.as_str();
        let Some(change) = report.changes.iter_mut().find(is_same_folder) else { return };
        for file in rescued {
            // A backup gets another name than was planned if that one has been taken since.
            match layout.backups.iter().position(|(planned, _)| *planned == file.old_path) {
                Some(at) => change.copies[at] = folder_change.path_to(&file.new_path),
                None => self.warn_of_rescue(name, file),
            }
        }
    }

    /// Sends the plan's warnings to the observer, and returns its report.
    pub(crate) fn announce(&self, plan: Plan) -> Report {
        for warning in &plan.warnings {
            self.context.warn(warning);
        }
        plan.report
    }

    /// Warns that a file of the user's was renamed. Does nothing if it kept its path.
    fn warn_of_rescue(&self, name: &PluginName, file: &Rescued) {
        if file.old_path != file.new_path {
            let (old, new) = (file.old_path.display(), file.new_path.display());
            let message = format!("{name}/{old} was in the way, so your file is now {name}/{new}");
            self.context.warn(&Diagnostic::new("install::file_rescued", message));
        }
    }
}
