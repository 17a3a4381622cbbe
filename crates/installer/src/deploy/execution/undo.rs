//! Undoes a deploy that has failed, and finds out what is left changed.

use std::collections::BTreeSet;

use plugindex_database::{Aftermath, Rollout};
use plugindex_transport::Event;

use super::{Execution, ModuleAction, local_hashes};
use crate::deploy::script::Script;
use crate::deploy::survey::Survey;
use crate::{Error, TriggerError};

impl Execution<'_> {
    /// Puts triggers and files back, in the reverse order, and then reads the server to see what is left changed.
    pub(super) fn undo(&mut self, error: &Error, rollout: &mut Rollout<'_>) -> Aftermath {
        let script = self.session.script.as_ref().map(Script::uncancellable);
        let script = script.as_ref();
        self.session.context.client.notify(Event::Stage("undoing"));
        // A deploy that has taken the lease works from the state that it found, which must then be left alone.
        let is_superseded = matches!(error, Error::Trigger(TriggerError::LeaseLost))
            || self.session.has_lost_lease();
        let mut aftermath =
            if is_superseded { rollout.aftermath() } else { self.roll_back(script, rollout) };
        if self.has_touched_files {
            self.report_files(script, &mut aftermath);
        }
        if !self.packages.is_empty() {
            self.report_packages(script, &mut aftermath);
        }
        if !self.observed.new_databases.is_empty() {
            self.report_databases(&mut aftermath);
        }
        aftermath
    }

    /// Stops the new triggers, and puts back the files, the record and the old triggers.
    ///
    /// It goes on after an error, since the server is read afterwards. Returns what is left changed of the triggers.
    fn roll_back(&mut self, script: Option<&Script>, rollout: &mut Rollout<'_>) -> Aftermath {
        rollout.withdraw();
        if self.has_touched_files {
            let _ = self.block_calls(script);
            let action = match self.transfer.swap_back(script) {
                Ok(()) => ModuleAction::Restore,
                Err(_) => ModuleAction::ReloadIfStale,
            };
            let _ = self.unblock_calls(script, action);
        }
        if self.has_recorded {
            let _ = self.send_record(&self.session.database.uncancellable(), &self.observed.record);
        }
        rollout.restore()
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
    fn report_files(&self, script: Option<&Script>, aftermath: &mut Aftermath) {
        let paths: Vec<_> = self.plan.files.paths().collect();
        let now = match script {
            _ if paths.is_empty() => return,
            Some(script) => Survey::of_files(script, paths.clone()).map(|survey| survey.files),
            None => Ok(local_hashes(self.session, self.plan)),
        };
        let describe = |path: &&str| format!("the file {path}");
        match now {
            Ok(now) => {
                let changed =
                    paths.iter().filter(|&&path| now.get(path) != self.files_before.get(path));
                aftermath.left.extend(changed.map(describe));
            }
            Err(_) => aftermath.unknown.extend(paths.iter().map(describe)),
        }
        aftermath.left.extend(
            self.transfer.uploaded_directly().iter().map(|path| format!("the new file {path}")),
        );
    }

    /// Adds to `aftermath` the packages whose versions differ from before the deploy, or that cannot be listed.
    ///
    /// Packages are not put back: pip cannot do that safely, and the new code was proved against the new ones.
    fn report_packages(&self, script: Option<&Script>, aftermath: &mut Aftermath) {
        let now =
            script.and_then(|script| script.inventory().ok()).filter(|now| !now.is_installing);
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
