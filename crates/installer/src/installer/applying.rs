//! Carries a plan out, once it has checked that what was read still holds.

use plugindex_base::Diagnostic;
use plugindex_index_format::PluginName;
use plugindex_internal::files::{self, AtomicFile};

use super::Installer;
use crate::act::{Rescued, Transaction};
use crate::journal::Journal;
use crate::look::Snapshot;
use crate::plan::Draft;
use crate::receipts::Receipt;
use crate::registries::Registries;
use crate::{Error, Plan, Report, Request};

impl Installer {
    /// Plans and applies a request, and lets no other run come between the two.
    pub fn run(&self, request: &Request) -> Result<Report, Error> {
        // With nothing to do it takes no turn, so that it works on a read-only directory. Another
        // run may then be changing things under us, so nothing else is believed.
        if request.is_sync()
            && !Journal::new(&self.plugin_dir, self.client.limits()).is_interrupted()
            && let Some(plan) = self.idle_plan(request)
        {
            return Ok(self.announce(plan));
        }
        if matches!(request, Request::Install { .. }) {
            files::create_folder(&self.plugin_dir)?;
        } else {
            self.existing()?;
        }
        let transaction = Transaction::begin(&self.plugin_dir, &self.client)?;
        let unfinished = transaction.journal().unfinished();
        self.recover(&transaction)?;

        let mut registries = Registries::new(self);
        let draft =
            self.draft(request, Snapshot { unfinished, ..self.snapshot()? }, &mut registries)?;
        let plan = self.stage(draft, registries, &transaction)?;
        self.commit(plan, &transaction)
    }

    /// Carries out a plan that was made for this directory, with the consents that it was made with.
    ///
    /// It fails with [`Error::Stale`], and changes nothing, if it would no longer do just what the plan shows.
    /// Files that the user has added since are kept, like any others.
    pub fn apply(&self, plan: Plan) -> Result<Report, Error> {
        let Plan { draft, registries, report: shown, .. } = plan;
        let registries = registries.taken_over_by(self);
        if draft.snapshot.config.plugin_dir != self.plugin_dir {
            return Err(Error::Stale { what: "the plugin directory".to_owned() });
        }
        files::create_folder(&self.plugin_dir)?;
        let transaction = Transaction::begin(&self.plugin_dir, &self.client)?;
        self.recover(&transaction)?;
        draft.snapshot.require_same_files(self.client.limits())?;
        draft.snapshot.require_same_plugins(&transaction.journal().receipts()?)?;
        registries.require_newest(&draft.choice.config)?;

        let plan = self.stage(draft, registries, &transaction)?;
        let (now, then) = (&plan.report.changes, &shown.changes);
        let mut differing =
            now.iter().chain(then).filter(|it| !now.contains(it) || !then.contains(it));
        if let Some(change) = differing.next() {
            return Err(Error::Stale { what: format!("a file of {}", change.name) });
        }
        self.commit(plan, &transaction)
    }

    fn recover(&self, transaction: &Transaction<'_>) -> Result<(), Error> {
        transaction.recover()?.iter().for_each(|(name, file)| self.warn_of_rescue(name, file));
        Ok(())
    }

    fn stage(
        &self,
        draft: Draft,
        registries: Registries,
        transaction: &Transaction<'_>,
    ) -> Result<Plan, Error> {
        let staging = (!draft.scope.tasks.is_empty()).then(|| transaction.staging()).transpose()?;
        self.complete(draft, registries, staging)
    }

    fn commit(&self, mut plan: Plan, transaction: &Transaction<'_>) -> Result<Report, Error> {
        let Draft { snapshot, choice, scope, writes_lockfile, .. } = &plan.draft;
        if !plan.steps.is_empty() {
            transaction.seal(&plan.steps)?;
        }
        let config = choice.config.prepare()?;
        let lockfile =
            writes_lockfile.then(|| choice.lockfile.prepare(&self.plugin_dir)).transpose()?;
        plan.registries.remember(&choice.config)?;
        self.client.config().cancellation.check()?;
        snapshot.require_same_files(self.client.limits())?;

        // From here on, whatever is left undone is done by the next run.
        for stray in scope.strays.iter().filter(|stray| *writes_lockfile && !stray.is_stray) {
            transaction.record(&Receipt { is_stray: true, ..stray.clone() })?;
        }
        config.into_iter().chain(lockfile).try_for_each(AtomicFile::commit_durably)?;
        if plan.steps.is_empty() {
            return Ok(self.announce(plan));
        }
        let rescued = transaction.commit(&plan.steps)?;
        for ((step, change), rescued) in
            plan.steps.iter().zip(&mut plan.report.changes).zip(rescued)
        {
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

    fn announce(&self, plan: Plan) -> Report {
        plan.warnings.iter().for_each(|warning| self.client.warn(warning));
        plan.report
    }

    fn warn_of_rescue(&self, name: &PluginName, (path, now): &Rescued) {
        if path != now {
            let (path, now) = (path.display(), now.display());
            let message =
                format!("{name}/{path} had to make way, and your file is now {name}/{now}");
            self.client.warn(&Diagnostic::new("install::file_rescued", message));
        }
    }
}
