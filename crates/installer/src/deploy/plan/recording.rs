//! What a deploy writes into the server's record, before it changes anything and afterwards.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use plugindex_database::{Action, Definition, TriggerId};

use super::files::FileChanges;
use super::owners::{is_anothers, owned_as};
use super::proofs::digest;
use crate::ArgumentValue;
use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::{Note, Owner, Record};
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
            if record.owner_of(&trigger.id).is_some_and(|owner| is_anothers(owner, self.goal)) {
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
            record.proved.extend(digest.map(|digest| (plugin.to_string(), digest)));
        }
        record
    }

    /// The old record, with all that the project declares as its own, and the rest of its own released.
    fn with_claims(&self) -> Record {
        let (goal, server) = (self.goal, &self.seen.triggers);
        let ours = goal.config.project.clone().map(|project| Owner { project, is_released: false });
        let release = |owner: &mut Owner| {
            owner.is_released |= Some(&owner.project) == goal.config.project.as_ref()
        };
        let mut record = self.seen.record.clone();
        record.retain(|id, entry| {
            entry.owner.iter_mut().for_each(release);
            server.get(id).is_some()
        });
        record.owners.values_mut().for_each(release);
        for value in goal.declared.values().flat_map(|trigger| trigger.args.values()) {
            if let ArgumentValue::Env(variable) = value {
                record.variables.insert(variable.as_str().to_owned());
            }
        }

        let is_free = |owner: Option<&Owner>| !owner.is_some_and(|owner| is_anothers(owner, goal));
        for id in goal.declared.keys() {
            if is_free(record.owner_of(id)) {
                record.entry_mut(id).owner.clone_from(&ours);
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
            if is_free(record.owners.get(key))
                || (self.seen.survey.is_some() && !present.contains(key))
            {
                match &ours {
                    Some(owner) => record.owners.insert(key.to_owned(), owner.clone()),
                    None => record.owners.remove(key),
                };
            }
        }
        record
    }

    fn note_for(&self, trigger: &Definition, is_made: bool, started: Option<&Instant>) -> Note {
        let old = self.seen.triggers.get(&trigger.id).and_then(|it| self.seen.record.note_on(it));
        let (since, table) = match (started, old) {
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
