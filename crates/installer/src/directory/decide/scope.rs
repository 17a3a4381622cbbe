//! Which plugins a run may touch: those that it was asked about, and those whose lock it changes.

use std::collections::BTreeSet;

use plugindex_index_format::PluginName;

use super::Edits;
use crate::directory::choose::Choice;
use crate::directory::look::Snapshot;
use crate::directory::receipts::Receipt;
use crate::{LockedPlugin, Request};

/// What the user allows that would otherwise stop a run.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Overrides {
    pub(crate) force: bool,
    pub(crate) adopt: bool,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Scope {
    pub(crate) tasks: Vec<Task>,
    /// Plugins that are not as `plugins.lock` says, and are none of this run's business.
    pub(crate) behind: Vec<PluginName>,
    /// Installed plugins that no lockfile accounts for, because it was lost.
    pub(crate) strays: Vec<Receipt>,
}

/// One directory that may have to change.
#[derive(Debug, Clone)]
pub(crate) struct Task {
    pub(crate) name: PluginName,
    /// What we put there, if there is a record of that.
    pub(crate) receipt: Option<Receipt>,
    /// Without a record, the other release that `plugins.lock` says should be there.
    pub(crate) presumed: Option<LockedPlugin>,
    /// What is to be there, or nothing for a removal.
    pub(crate) wanted: Option<LockedPlugin>,
    pub(crate) edits: Edits,
    /// The folder has become a path plugin's source, and our record still claims its files.
    pub(crate) is_new_in_place: bool,
}

impl Task {
    /// The receipt, if it is already that of the wanted release.
    pub(crate) fn current(&self) -> Option<&Receipt> {
        let receipt = self.receipt.as_ref().filter(|it| !it.is_stray && !self.is_new_in_place)?;
        (receipt.release.as_ref()?.hash == self.wanted.as_ref()?.hash).then_some(receipt)
    }
}

impl Scope {
    pub(crate) fn new(
        request: &Request,
        overrides: Overrides,
        snapshot: &Snapshot,
        choice: &Choice,
    ) -> Self {
        let (old, new) = (&choice.earlier.0, &choice.lockfile.0);
        let asked = asked_about(request, choice);
        // The code of a path plugin is not locked.
        let locked = |plugin: &LockedPlugin| {
            (plugin.version.clone(), plugin.path.clone().ok_or(plugin.hash))
        };
        let is_in_scope = |name: &PluginName| {
            asked.as_ref().is_none_or(|asked| asked.contains(name))
                || snapshot.unfinished.contains(name)
                || old.get(name).map(locked) != new.get(name).map(locked)
        };
        // What has only dropped out of plugins.toml waits for a sync: that may have been a slip.
        let removed = if let Request::Remove(names) = request { &names[..] } else { &[] };
        let removable =
            choice.earlier.with_dependencies(choice.config.plugins.keys().chain(removed));
        let may_remove = |name: &PluginName| {
            request.is_sync()
                || removed.contains(name)
                || removable.contains(name)
                || snapshot.unfinished.contains(name)
        };
        let task = |name: &PluginName, wanted: Option<&LockedPlugin>| {
            let receipt = snapshot.receipts.get(name.as_str()).cloned();
            let is_other = |locked: &&LockedPlugin| wanted.is_none_or(|it| it.hash != locked.hash);
            let mut task = Task {
                name: name.clone(),
                presumed: old
                    .get(name)
                    .filter(is_other)
                    .filter(|it| it.path.is_none() && receipt.is_none())
                    .cloned(),
                receipt,
                wanted: wanted.cloned(),
                edits: Edits::KeepUnlessCode,
                is_new_in_place: false,
            };
            // Whatever was installed there before, all of it is the user's source from now on.
            if wanted.is_some() && choice.sources.get(name).is_some_and(|source| source.is_in_place)
            {
                let release = task.receipt.take().and_then(|receipt| receipt.release);
                (task.receipt, task.presumed) =
                    (Some(Receipt { release, ..Receipt::empty(name) }), None);
                task.is_new_in_place =
                    snapshot.receipts.get(name.as_str()).is_some_and(|it| !it.files.is_empty());
            }
            if task.current().is_some() {
                task.edits = edits_where_the_version_stays(name, request, overrides);
            }
            task
        };

        let mut scope = Self::default();
        for plugin in new.values() {
            if is_in_scope(&plugin.name) {
                scope.tasks.push(task(&plugin.name, Some(plugin)));
            } else if snapshot.receipt_of(plugin).is_none() {
                scope.behind.push(plugin.name.clone());
            }
        }
        // A directory's name is its registry's spelling, so another spelling is another directory.
        let is_locked =
            |name: &PluginName| new.get(name).is_some_and(|it| it.name.as_str() == name.as_str());
        for receipt in snapshot.receipts.values().filter(|it| it.release.is_some()) {
            let is_named = removed.contains(&receipt.name);
            if is_locked(&receipt.name) || snapshot.others_plugins.contains(&receipt.name) {
                continue;
            } else if (receipt.is_stray || !snapshot.has_lockfile()) && !is_named {
                scope.strays.push(receipt.clone());
            } else if may_remove(&receipt.name) {
                scope.tasks.push(task(&receipt.name, None));
            } else {
                scope.behind.push(receipt.name.clone());
            }
        }
        let has_no_receipt = |name: &&PluginName| !snapshot.receipts.contains_key(name.as_str());
        let dropped = old.values().filter(|it| it.path.is_none()).map(|it| &it.name);
        let dropped = dropped.filter(|name| !new.contains_key(name)).filter(has_no_receipt);
        scope.tasks.extend(dropped.filter(|name| may_remove(name)).map(|name| task(name, None)));
        scope
    }
}

/// The plugins that the request names, with what they need to run. Nothing means all of them.
fn asked_about(request: &Request, choice: &Choice) -> Option<BTreeSet<PluginName>> {
    match request {
        Request::Sync | Request::SyncLocked => None,
        Request::Update(names) if names.is_empty() => None,
        Request::Update(names) => Some(choice.lockfile.with_dependencies(names)),
        Request::Install { specs, folders, .. } => {
            let own = choice.sources.keys().filter(|_| !folders.is_empty());
            Some(choice.lockfile.with_dependencies(specs.iter().map(|spec| &spec.name).chain(own)))
        }
        Request::Remove(names) => Some(names.iter().cloned().collect()),
        Request::MoveRegistry { .. } => Some(BTreeSet::new()),
    }
}

fn edits_where_the_version_stays(
    name: &PluginName,
    request: &Request,
    overrides: Overrides,
) -> Edits {
    match request {
        Request::Sync | Request::SyncLocked if overrides.force => Edits::Undo,
        Request::SyncLocked => Edits::KeepUnlessCode,
        Request::Install { specs, .. }
            if overrides.force && specs.iter().any(|it| it.name == *name) =>
        {
            Edits::KeepUnlessCode
        }
        Request::Update(names) if overrides.force && names.contains(name) => Edits::KeepUnlessCode,
        _ => Edits::Keep,
    }
}
