//! Carries a plan out, once it has checked that what was read still holds.

use plugindex_base::Diagnostic;
use plugindex_index_format::PluginName;
use plugindex_internal::files::{self, AtomicFile};

use super::Directory;
use crate::directory::act::{Rescued, Transaction};
use crate::directory::journal::Journal;
use crate::directory::look::{Mounts, Snapshot};
use crate::directory::plan::Draft;
use crate::directory::receipts::Receipt;
use crate::directory::registries::Registries;
use crate::project::{CONFIG_FILE, Config};
use crate::{Change, Error, Plan, Report, Request};

impl Directory {
    /// Plans and applies a request, and lets no other run come between the two.
    pub(crate) fn run(&self, request: &Request) -> Result<Report, Error> {
        // With nothing to do it takes no turn, so that it works on a read-only directory. Another
        // run may then be changing things under us, so nothing else is believed.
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
        let draft = self.draft(
            request,
            Snapshot { unfinished, ..Snapshot::read(&self.context)? },
            &mut registries,
        )?;
        let plan = self.stage(draft, registries, &transaction)?;
        self.commit(plan, &transaction)
    }

    /// Carries out an earlier plan, unless it would no longer do just what it shows.
    pub(crate) fn apply(&self, plan: Plan) -> Result<Report, Error> {
        let (plan, transaction) = self.stage_again(plan)?;
        self.commit(plan, &transaction)
    }

    /// Takes the turn and stages an earlier plan, unless it would no longer do just what it shows.
    pub(super) fn stage_again(&self, plan: Plan) -> Result<(Plan, Transaction<'_>), Error> {
        let Plan { draft, registries, report: shown, .. } = plan;
        let registries = registries.taken_over_by(&self.context);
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
            now.iter().chain(then).filter(|it| !now.contains(it) || !then.contains(it));
        if let Some(change) = differing.next() {
            return Err(Error::Stale { what: format!("a file of {}", change.name) });
        }
        Ok((plan, transaction))
    }

    /// Writes an edited `plugins.toml`. The caller has the directory's turn.
    pub(crate) fn save(&self, mut config: Config) -> Result<(), Error> {
        if let Some(version) = &self.database_version {
            config.set_database_version(version);
        }
        if config.is_edited() {
            Mounts::within(&self.context.project_dir).require_none_at([CONFIG_FILE.as_ref()])?;
        }
        Ok(config.prepare()?.map_or(Ok(()), AtomicFile::commit_durably)?)
    }

    /// Waits for the sole right to change the directory.
    pub(crate) fn begin(&self) -> Result<Transaction<'_>, Error> {
        if self.context.is_apart() {
            files::create_folder(&self.context.plugin_dir)?;
        }
        Transaction::begin(&self.context.plugin_dir, &self.context.client)
    }

    fn recover(&self, transaction: &Transaction<'_>) -> Result<(), Error> {
        transaction.recover()?.iter().for_each(|(name, file)| self.warn_of_rescue(name, file));
        transaction.discard(&transaction.journal().previous);
        Ok(())
    }

    fn stage(
        &self,
        draft: Draft,
        registries: Registries,
        transaction: &Transaction<'_>,
    ) -> Result<Plan, Error> {
        let staging = (!draft.scope.tasks.is_empty()).then(|| transaction.staging()).transpose()?;
        let plan = self.complete(draft, registries, staging)?;
        if !plan.steps.is_empty() {
            transaction.seal(&plan.steps)?;
        }
        Ok(plan)
    }

    pub(super) fn commit(
        &self,
        mut plan: Plan,
        transaction: &Transaction<'_>,
    ) -> Result<Report, Error> {
        let Draft { snapshot, choice, scope, carrying, writes_lockfile, .. } = &plan.draft;
        let config = choice.config.prepare()?;
        let lockfile =
            writes_lockfile.then(|| choice.lockfile.prepare(&choice.config)).transpose()?;
        plan.registries.remember(&choice.config)?;
        self.context.client.config().cancellation.check()?;
        snapshot.require_same_files(self.context.limits())?;
        carrying.require_unchanged(&self.context)?;

        // From here on, whatever is left undone is done by the next run.
        for stray in scope.strays.iter().filter(|stray| *writes_lockfile && !stray.is_stray) {
            transaction.record(&Receipt { is_stray: true, ..stray.clone() })?;
        }
        config.into_iter().chain(lockfile).try_for_each(AtomicFile::commit_durably)?;
        let rescued =
            if plan.steps.is_empty() { Vec::new() } else { transaction.commit(&plan.steps)? };
        carrying.commit(&self.context)?;
        for (step, rescued) in plan.steps.iter().zip(rescued) {
            let is_its = |change: &&mut Change| change.name.as_str() == step.name.as_str();
            let Some(change) = plan.report.changes.iter_mut().find(is_its) else { continue };
            for file @ (path, copy) in &rescued {
                // A copy gets another name than was planned if that one has been taken since.
                match step.layout.set_aside.iter().position(|(planned, _)| planned == path) {
                    Some(at) => change.copies[at] = step.path_to(copy),
                    None => self.warn_of_rescue(&step.name, file),
                }
            }
        }
        Ok(self.announce(plan))
    }

    pub(crate) fn announce(&self, plan: Plan) -> Report {
        plan.warnings.iter().for_each(|warning| self.context.warn(warning));
        plan.report
    }

    fn warn_of_rescue(&self, name: &PluginName, (path, now): &Rescued) {
        if path != now {
            let (path, now) = (path.display(), now.display());
            let message =
                format!("{name}/{path} had to make way, and your file is now {name}/{now}");
            self.context.warn(&Diagnostic::new("install::file_rescued", message));
        }
    }
}
