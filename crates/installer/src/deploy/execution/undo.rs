//! Undoes a deploy that has failed, and finds out what is left changed.

use std::collections::BTreeSet;

use plugindex_database::{Aftermath, Rollout};
use plugindex_transport::Event;

use super::{Execution, local_hashes};
use crate::deploy::script::Script;
use crate::deploy::survey::Survey;
use crate::{Error, TriggerError};

impl Execution<'_> {
    /// Puts triggers and files back, in the reverse order, and then reads the server to see what is left changed.
    pub(super) fn undo(&mut self, error: &Error, rollout: &mut Rollout<'_>) -> Aftermath {
        let script = self.session.script.as_ref().map(Script::uncancellable);
        let script = script.as_ref();
        self.session.context.client.notify(Event::Stage("undoing"));
        // Another deploy is at work now, from the state that it found, and must not be crossed.
        let is_superseded = |error: &Error| matches!(error, Error::Trigger(TriggerError::TurnLost));
        let mut aftermath = if is_superseded(error)
            || self.require_turn(script).is_err_and(|it| is_superseded(&it))
        {
            rollout.aftermath()
        } else {
            rollout.withdraw();
            if self.has_touched_files {
                let _ = self.hold(script);
                let way = if self.travel.swap_back(script).is_ok() { "restore" } else { "renew" };
                let _ = self.release(script, way);
            }
            if self.has_recorded {
                let _ = self.send_record(&self.session.database.uncancellable(), &self.seen.record);
            }
            rollout.restore()
        };
        if self.has_touched_files {
            self.compare_files(script, &mut aftermath);
        }
        if !self.packages.is_empty() {
            self.compare_packages(script, &mut aftermath);
        }
        if !self.seen.new_databases.is_empty() {
            self.compare_databases(&mut aftermath);
        }
        aftermath
    }

    /// A new database is never deleted, because someone may have written to it already.
    fn compare_databases(&self, aftermath: &mut Aftermath) {
        let server = self.session.database.uncancellable().triggers();
        for name in &self.seen.new_databases {
            match &server {
                Ok(server) if !server.has_database(name) => {}
                Ok(_) => aftermath.left.push(format!("the database {name}, which is new")),
                Err(_) => aftermath.unknown.push(format!("the database {name}")),
            }
        }
    }

    fn compare_files(&self, script: Option<&Script>, aftermath: &mut Aftermath) {
        let paths: Vec<_> = self.plan.files.paths().collect();
        let now = match script {
            _ if paths.is_empty() => return,
            Some(script) => Survey::of_files(script, paths.clone()).map(|survey| survey.files),
            None => Ok(local_hashes(self.session, self.plan)),
        };
        let named = |path: &&str| format!("the file {path}");
        match now {
            Ok(now) => {
                let changed =
                    paths.iter().filter(|&&path| now.get(path) != self.files_before.get(path));
                aftermath.left.extend(changed.map(named));
            }
            Err(_) => aftermath.unknown.extend(paths.iter().map(named)),
        }
        aftermath
            .left
            .extend(self.travel.sent_unseen().iter().map(|path| format!("the new file {path}")));
    }

    /// Packages are not put back: pip cannot do that safely, and every plugin was proved against the new ones.
    fn compare_packages(&self, script: Option<&Script>, aftermath: &mut Aftermath) {
        let (Some(before), Some(Ok(now))) = (&self.seen.inventory, script.map(Script::inventory))
        else {
            aftermath
                .unknown
                .extend(self.plan.packages.iter().map(|it| format!("the package {it}")));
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
