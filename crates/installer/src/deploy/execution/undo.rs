//! Undoes a deploy that has failed, and finds out what is left changed.

use std::collections::BTreeSet;

use plugindex_database::{Aftermath, Rollout};
use plugindex_transport::Event;

use super::{Execution, Progress};
use crate::deploy::control::ModuleAction;
use crate::deploy::record::DEPLOYED;
use crate::directory::Rescued;
use crate::{Error, TriggerError};

impl Execution<'_> {
    /// Puts triggers and files back, in the reverse order, and then reads the server to see what is left changed.
    pub(super) fn undo(&mut self, error: &Error, rollout: &mut Rollout<'_>) -> Aftermath {
        self.session.context.client.notify(Event::Stage("undoing"));
        // A deploy that has taken the lease works from the state that it found, which must then be left alone.
        let is_superseded = matches!(error, Error::Trigger(TriggerError::LeaseLost))
            || self.session.undo_reach.control.has_lost_lease();
        let mut aftermath =
            if is_superseded { rollout.aftermath() } else { self.roll_back(rollout) };
        if self.progress == Progress::Swapping {
            self.report_files(&mut aftermath);
        }
        if !self.packages.is_empty() {
            self.report_packages(&mut aftermath);
        }
        if !self.observed.new_databases.is_empty() {
            self.report_databases(&mut aftermath);
        }
        aftermath
    }

    /// Stops the new triggers, and puts back the files, the record and the old triggers.
    ///
    /// It goes on after an error, since the server is read afterwards. Returns what is left changed of the triggers,
    /// with the edits that had to be moved aside.
    fn roll_back(&mut self, rollout: &mut Rollout<'_>) -> Aftermath {
        let (reach, reloads) = (&self.session.undo_reach, &self.plan.reloads);
        let mut rescued = Vec::new();
        // With no file to put back, there is no run to wait for, and the blocked calls can go on at once.
        if self.progress == Progress::CallsBlocked {
            let _ = reach.control.unblock_calls(reloads, ModuleAction::Restore);
        }
        rollout.withdraw();
        if self.progress == Progress::Swapping {
            let _ = self.block_calls(&*reach.control);
            let action = match self.swap_back(&mut rescued) {
                Ok(()) => ModuleAction::Restore,
                Err(_) => ModuleAction::ReloadIfStale,
            };
            let _ = reach.control.unblock_calls(reloads, action);
        }
        if self.has_recorded {
            let _ = self
                .observed
                .record()
                .to_json()
                .and_then(|text| self.store(&*reach.route, DEPLOYED, &text));
        }
        let mut aftermath = rollout.restore();
        for Rescued { old_path, new_path } in rescued {
            let (old, new) = (old_path.display(), new_path.display());
            aftermath
                .left
                .push(format!("the file {new}, with an edit of {old} that was made meanwhile"));
        }
        aftermath
    }

    /// Puts the old files back, on the server and then locally. The second is tried even if the first fails.
    fn swap_back(&mut self, rescued: &mut Vec<Rescued>) -> Result<(), Error> {
        let on_server = self.session.undo_reach.route.swap_back(&self.plan.files, rescued);
        if let Some(staged) = &mut self.staged {
            staged.undo(rescued)?;
        }
        on_server
    }

    /// Adds the databases that the deploy created to `aftermath`. They stay, since someone may have written to them.
    fn report_databases(&self, aftermath: &mut Aftermath) {
        let server = self.session.database.uncancellable().triggers();
        for name in &self.observed.new_databases {
            match &server {
                Ok(server) if !server.has_database(name) => {}
                Ok(_) => aftermath.left.push(format!("the database {name}, which is new")),
                Err(_) => aftermath.unknown.push(format!("the database {name}")),
            }
        }
    }

    /// Adds to `aftermath` the planned files that differ from before the deploy, or that cannot be read.
    fn report_files(&self, aftermath: &mut Aftermath) {
        let paths: Vec<_> = self.plan.files.paths().collect();
        if paths.is_empty() {
            return;
        }
        let now = self.session.undo_reach.route.hashes(self.goal, &self.plan.files);
        let describe = |path: &&str| format!("the file {path}");
        match now {
            Ok(now) => {
                let changed = paths
                    .iter()
                    .filter(|&&path| now.get(path) != self.observed.survey.files.get(path));
                aftermath.left.extend(changed.map(describe));
            }
            Err(_) => aftermath.unknown.extend(paths.iter().map(describe)),
        }
    }

    /// Adds to `aftermath` the packages whose versions differ from before the deploy, or that cannot be listed.
    ///
    /// Packages are not put back: pip cannot do that safely, and the new code was proved against the new ones.
    fn report_packages(&self, aftermath: &mut Aftermath) {
        let now = self
            .session
            .undo_reach
            .control
            .inventory()
            .ok()
            .flatten()
            .filter(|now| !now.is_installing);
        let (Some(before), Some(now)) = (&self.observed.inventory, now) else {
            aftermath.unknown.extend(
                self.plan.packages.iter().map(|requirement| format!("the package {requirement}")),
            );
            return;
        };
        let (before, now) = (before.versions(), now.versions());
        for name in BTreeSet::from_iter(before.keys().chain(now.keys())) {
            match (before.get(name), now.get(name)) {
                (old, new) if old == new => {}
                (None, Some(new)) => {
                    aftermath.left.push(format!("the package {name} {new}, which is new"))
                }
                (old, new) => aftermath.left.push(format!(
                    "the package {name}, which was {} and is {}",
                    old.unwrap_or(&"absent"),
                    new.unwrap_or(&"gone")
                )),
            }
        }
    }
}
