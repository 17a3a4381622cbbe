//! What a deploy writes into the server's record, before it changes anything and afterwards.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use plugindex_database::{Action, Definition, TriggerId};

use super::claims::{claim_key, is_held_by_other_project, is_held_by_other_target};
use super::configs::will_parse;
use super::files::FileChanges;
use super::history::{going_back, predecessors};
use super::proofs::digest;
use super::protection::protected_by;
use super::triggers::is_leftover;
use crate::ArgumentValue;
use crate::deploy::goal::Goal;
use crate::deploy::live::LastDeploy;
use crate::deploy::observation::Observation;
use crate::deploy::record::{Claim, Note, Record};
use crate::python::Inventory;

/// Builds the two records of one deploy from the server's old record.
pub(in crate::deploy) struct Recorder<'a> {
    pub(in crate::deploy) goal: &'a Goal,
    pub(in crate::deploy) observed: &'a Observation,
    pub(in crate::deploy) files: &'a FileChanges,
    pub(in crate::deploy) triggers: &'a plugindex_database::Plan,
    pub(in crate::deploy) changes_server: bool,
    pub(in crate::deploy) has_uncommitted_changes: bool,
}

impl Recorder<'_> {
    /// Returns the record to write before any change. It stays true if the deploy is killed at any later point.
    ///
    /// It claims and marks what is about to be created, and has no note on a trigger that is about to be replaced.
    pub(in crate::deploy) fn before(&self) -> Record {
        let mut record = self.with_claims();
        for step in self.triggers.steps() {
            if matches!(step.action, Action::Create | Action::Replace) {
                let entry = record.entry_mut(&step.id);
                (entry.note, entry.is_being_created) = (None, true);
            }
            // Once its files are gone, nothing else would show that a trigger without an owner is ours to prune.
            if step.action == Action::Delete {
                let claim = self.goal.owner().map(|owner| Claim { owner, is_released: true });
                record.entry_mut(&step.id).claim = claim;
            }
        }
        record.remove_empty_entries();
        self.add_deploy(&mut record, false, self.observed.inventory.as_ref());
        record
    }

    /// Returns the record of a finished deploy. `started` has the triggers that it started or gave new code.
    ///
    /// `inventory` has the server's packages afterwards.
    pub(in crate::deploy) fn after(
        &self,
        started: &BTreeMap<TriggerId, Instant>,
        inventory: Option<&Inventory>,
    ) -> Record {
        let mut record = self.with_claims();
        let actions: BTreeMap<_, _> =
            self.triggers.steps().iter().map(|step| (&step.id, step.action)).collect();
        for trigger in &self.goal.triggers {
            if self.is_claimed_by_another(record.claim_on(&trigger.id)) {
                continue;
            }
            let is_created =
                matches!(actions.get(&trigger.id), Some(Action::Create | Action::Replace));
            let note = self.note_for(trigger, is_created, started.get(&trigger.id));
            let entry = record.entry_mut(&trigger.id);
            (entry.note, entry.is_being_created) = (Some(note), false);
        }
        record.retain(|id, _| actions.get(id) != Some(&Action::Delete));
        if self.observed.script_refusal.is_none() {
            for (plugin, functions) in self.goal.running_plugins() {
                let digest = digest(plugin, &functions, self.goal, self.files, inventory);
                record.proved.insert(plugin.to_string(), digest);
            }
        }
        self.add_deploy(&mut record, true, inventory);
        record
    }

    /// Enters this deploy in place of the ones that it succeeds.
    ///
    /// One that changes nothing is entered only if it has news: another protection, or a later and clean commit.
    fn add_deploy(&self, record: &mut Record, is_finished: bool, inventory: Option<&Inventory>) {
        let Self { goal, observed, .. } = *self;
        let deleted = |id: &TriggerId| self.triggers.steps().iter().any(|step| step.id == *id);
        let leftovers = observed
            .triggers
            .iter()
            .filter(|trigger| is_leftover(trigger, goal, observed) && !deleted(&trigger.id));
        let leftovers = Vec::from_iter(leftovers.map(|trigger| trigger.path.as_str()));
        let new = LastDeploy {
            owner: goal.deployer.clone(),
            commit: goal.checkout.commit.clone(),
            has_uncommitted_changes: self.has_uncommitted_changes,
            by: goal.checkout.user.clone(),
            at: observed.server_time(Instant::now()),
            is_finished,
            protected: protected_by(goal, &leftovers, inventory),
        };
        let earlier = Vec::from_iter(predecessors(goal, observed));
        if let [old] = earlier[..]
            && !self.changes_server
            && (&old.owner, old.is_finished, &old.protected) == (&new.owner, true, &new.protected)
        {
            let is_clean_successor =
                !new.has_uncommitted_changes && going_back(old, goal, observed).is_none();
            if !is_clean_successor || (old.commit == new.commit && !old.has_uncommitted_changes) {
                return;
            }
        }
        record.deploys.retain(|last| !earlier.contains(&last));
        record.deploys.push(new);
    }

    /// Returns the old record, in which the project claims what it declares and has released the rest.
    ///
    /// The names of the variables that arguments use are added too, and the outputs that have appeared.
    fn with_claims(&self) -> Record {
        let mut record = self.observed.record().clone();
        record.damaged_text = None;
        record.outputs.retain(|path| !self.goal.files.supplies(path));
        record.outputs.extend(self.observed.outputs.difference(&self.goal.files.outputs).cloned());
        self.release_our_claims(&mut record);
        for value in self.goal.declared.values().flat_map(|trigger| trigger.args.values()) {
            if let ArgumentValue::Env(variable) = value {
                record.variables.insert(variable.as_str().to_owned());
            }
        }

        let ours = self.goal.owner().map(|owner| Claim { owner, is_released: false });
        for id in self.goal.declared.keys() {
            if !self.is_claimed_by_another(record.claim_on(id)) {
                record.entry_mut(id).claim.clone_from(&ours);
            }
        }
        self.claim_files(&mut record, ours.as_ref());
        record
    }

    /// Marks all of our claims as released, and drops the entries of triggers that the server no longer has.
    fn release_our_claims(&self, record: &mut Record) {
        let owner = self.goal.owner();
        record.retain(|id, entry| {
            if let Some(claim) = &mut entry.claim {
                claim.is_released |= Some(&claim.owner) == owner.as_ref();
            }
            self.observed.triggers.get(id).is_some()
        });
        // All targets of a project have the same plugins, so for files only the project is compared.
        for claim in record.claims.values_mut() {
            claim.is_released |= Some(&claim.owner.project) == self.goal.config.project.as_ref();
        }
    }

    /// Claims the goal's plugins and named files, except those that another project holds.
    ///
    /// `ours` is `None` for a project without a name, which leaves them with no owner.
    fn claim_files(&self, record: &mut Record, ours: Option<&Claim>) {
        let goal = self.goal;
        let present: BTreeSet<_> = goal
            .files
            .all()
            .filter(|(path, _)| self.observed.has_on_server(path))
            .map(|(path, _)| claim_key(path, goal))
            .collect();
        for key in BTreeSet::from_iter(goal.files.all().map(|(path, _)| claim_key(path, goal))) {
            let is_held =
                record.claims.get(key).is_some_and(|claim| is_held_by_other_project(claim, goal));
            // A claim on what has been deleted from the server no longer counts.
            let is_gone = !present.contains(key);
            if !is_held || is_gone {
                match ours {
                    Some(claim) => record.claims.insert(key.to_owned(), claim.clone()),
                    None => record.claims.remove(key),
                };
            }
        }
    }

    /// Whether a trigger is claimed by another project or another named target, so that its entry must be left alone.
    ///
    /// A target does take over a trigger that was deployed without a target. The plan has refused any change to it.
    fn is_claimed_by_another(&self, claim: Option<&Claim>) -> bool {
        claim.is_some_and(|claim| {
            is_held_by_other_project(claim, self.goal)
                || (is_held_by_other_target(claim, self.goal) && claim.owner.target.is_some())
        })
    }

    /// Returns the note to record for a wanted trigger. What this deploy did not change is kept from the old note.
    ///
    /// `is_created` says that the deploy created or replaced it. `started` is when the deploy started it or gave it
    /// new code, if it did.
    fn note_for(&self, trigger: &Definition, is_created: bool, started: Option<&Instant>) -> Note {
        let old = self
            .observed
            .triggers
            .get(&trigger.id)
            .and_then(|listed| self.observed.record().note_on(listed));
        let (since, table) = match (started, old) {
            // Without a new count of crashes, the old one is the better guess.
            (Some(&moment), Some(old)) if !is_created && !self.observed.has_counted_crashes() => {
                (Some(self.observed.server_time(moment)), old.table.clone())
            }
            (Some(&moment), _) => {
                (Some(self.observed.server_time(moment)), self.observed.table_note(trigger))
            }
            (None, Some(old)) => (old.since, old.table.clone()),
            (None, None) => (None, None),
        };
        let server = &self.observed.server;
        let (nodes, error_behavior) = match old {
            _ if is_created => (
                if server.is_cluster { trigger.nodes.clone() } else { None },
                if server.lists_error_behavior { None } else { trigger.error_behavior },
            ),
            Some(old) => (old.nodes.clone(), old.error_behavior),
            None => (None, None),
        };
        let (mut files, mut parsed) = (BTreeMap::new(), BTreeSet::new());
        for path in self.goal.files_named_by(&trigger.id) {
            if let Some(hash) = self.files.afterwards.get(path)
                && !self.observed.outputs.contains(path)
            {
                files.insert(path.clone(), *hash);
                if will_parse(path, self.observed, self.files) == Some(true) {
                    parsed.insert(path.clone());
                }
            }
        }
        Note {
            path: trigger.path.clone(),
            spec: trigger.spec.clone(),
            since,
            nodes,
            error_behavior,
            table,
            files,
            parsed,
            secrets: self.goal.secret_arguments(&trigger.id),
        }
    }
}
