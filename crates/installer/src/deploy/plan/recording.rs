//! What a deploy writes into the server's record, before it changes anything and afterwards.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use plugindex_database::{Action, Definition, TriggerId};

use super::files::FileChanges;
use super::owners::{is_other_projects, is_other_targets, owned_as};
use super::proofs::digest;
use crate::ArgumentValue;
use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::{Claim, Note, Record};
use crate::python::Inventory;

pub(in crate::deploy) struct Recorder<'a> {
    pub(in crate::deploy) goal: &'a Goal,
    pub(in crate::deploy) seen: &'a Observation,
    pub(in crate::deploy) files: &'a FileChanges,
    pub(in crate::deploy) triggers: &'a plugindex_database::Plan,
}

impl Recorder<'_> {
    /// The record that stays true if the deploy is killed at any later point.
    ///
    /// It claims what is about to be made, and has no note on a trigger that is about to be replaced.
    pub(in crate::deploy) fn before(&self) -> Record {
        let mut record = self.with_claims();
        for step in self.triggers.steps() {
            if matches!(step.action, Action::Create | Action::Replace) {
                record.entry_mut(&step.id).note = None;
            }
        }
        record.retain(|_, _| true);
        record
    }

    /// The record of a finished deploy. `started` has the triggers that it started or gave new code.
    ///
    /// `inventory` is the server's afterwards. Only with `is_proved` do the plugins count as loaded.
    pub(in crate::deploy) fn after(
        &self,
        started: &BTreeMap<TriggerId, Instant>,
        inventory: Option<&Inventory>,
        is_proved: bool,
    ) -> Record {
        let mut record = self.with_claims();
        let actions: BTreeMap<_, _> =
            self.triggers.steps().iter().map(|it| (&it.id, it.action)).collect();
        for trigger in &self.goal.triggers {
            if self.is_anothers(record.claim_on(&trigger.id)) {
                continue;
            }
            let is_made =
                matches!(actions.get(&trigger.id), Some(Action::Create | Action::Replace));
            let note = self.note_for(trigger, is_made, started.get(&trigger.id));
            record.entry_mut(&trigger.id).note = Some(note);
        }
        record.retain(|id, _| actions.get(id) != Some(&Action::Delete));
        for (plugin, functions) in self.goal.running().into_iter().filter(|_| is_proved) {
            let digest = digest(plugin, &functions, self.goal, self.files, inventory);
            record.proved.insert(plugin.to_string(), digest);
        }
        record
    }

    /// The old record, with all that the project declares as its own, and the rest of its own released.
    fn with_claims(&self) -> Record {
        let (goal, server) = (self.goal, &self.seen.triggers);
        let ours = goal.owner().map(|owner| Claim { owner, is_released: false });
        let mut record = self.seen.record.clone();
        record.retain(|id, entry| {
            if let Some(claim) = &mut entry.claim {
                claim.is_released |= Some(&claim.owner) == goal.owner().as_ref();
            }
            server.get(id).is_some()
        });
        // All targets of a project have the same plugins.
        for claim in record.claims.values_mut() {
            claim.is_released |= Some(&claim.owner.project) == goal.config.project.as_ref();
        }
        for value in goal.declared.values().flat_map(|trigger| trigger.args.values()) {
            if let ArgumentValue::Env(variable) = value {
                record.variables.insert(variable.as_str().to_owned());
            }
        }

        for id in goal.declared.keys() {
            if !self.is_anothers(record.claim_on(id)) {
                record.entry_mut(id).claim.clone_from(&ours);
            }
        }
        let present: BTreeSet<_> = goal
            .files
            .all()
            .filter(|(path, _)| self.seen.has_on_server(path))
            .map(|(path, _)| owned_as(path, goal))
            .collect();
        for key in BTreeSet::from_iter(goal.files.all().map(|(path, _)| owned_as(path, goal))) {
            // What someone has deleted from the server is nobody's.
            if !record.claims.get(key).is_some_and(|claim| is_other_projects(claim, goal))
                || (self.seen.survey.is_some() && !present.contains(key))
            {
                match &ours {
                    Some(claim) => record.claims.insert(key.to_owned(), claim.clone()),
                    None => record.claims.remove(key),
                };
            }
        }
        record
    }

    /// A target takes over a trigger that the project made without one. The plan has refused to change it meanwhile.
    fn is_anothers(&self, claim: Option<&Claim>) -> bool {
        claim.is_some_and(|claim| {
            is_other_projects(claim, self.goal)
                || (is_other_targets(claim, self.goal) && claim.owner.target.is_some())
        })
    }

    fn note_for(&self, trigger: &Definition, is_made: bool, started: Option<&Instant>) -> Note {
        let old = self.seen.triggers.get(&trigger.id).and_then(|it| self.seen.record.note_on(it));
        let (since, table) = match (started, old) {
            // Without a new count of crashes, the old one is the better guess.
            (Some(&moment), Some(old)) if !is_made && !self.seen.has_counted_crashes() => {
                (Some(self.seen.server_time(moment)), old.table.clone())
            }
            (Some(&moment), _) => {
                (Some(self.seen.server_time(moment)), self.seen.table_note(trigger))
            }
            (None, Some(old)) => (old.since, old.table.clone()),
            (None, None) => (None, None),
        };
        let server = &self.seen.server;
        let (nodes, error_behavior) = match old {
            _ if is_made => (
                trigger.nodes.clone().filter(|_| server.is_cluster),
                trigger.error_behavior.filter(|_| !server.lists_error_behavior),
            ),
            Some(old) => (old.nodes.clone(), old.error_behavior),
            None => (None, None),
        };
        let named = self.goal.files_named_by(&trigger.id);
        let files =
            named.filter_map(|path| Some((path.clone(), *self.files.afterwards.get(path)?)));
        Note {
            path: trigger.path.clone(),
            spec: trigger.spec.clone(),
            since,
            nodes,
            error_behavior,
            table,
            files: files.collect(),
            secrets: self.goal.secret_arguments(&trigger.id),
        }
    }
}
