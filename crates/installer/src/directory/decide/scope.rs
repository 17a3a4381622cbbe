//! Decides which plugins a run may touch: those that the request names, and those whose locked release changes.

use std::collections::BTreeSet;

use plugindex_index_format::PluginName;

use super::{Edits, Roles};
use crate::directory::choose::Choice;
use crate::directory::look::Snapshot;
use crate::directory::receipts::Receipt;
use crate::{LockedPlugin, Request};

/// The `--force` and `--adopt` flags, which allow what would otherwise stop a run.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Overrides {
    pub(crate) force: bool,
    pub(crate) adopt: bool,
}

/// The plugin folders that a run works on, and those that it only warns about.
#[derive(Debug, Clone, Default)]
pub(crate) struct Scope {
    pub(crate) tasks: Vec<Task>,
    /// Plugins that do not match `plugins.lock`, but that this run was not asked to touch.
    pub(crate) out_of_sync: Vec<PluginName>,
    /// Installed plugins that no lock lists, because the lock that had them was lost.
    pub(crate) strays: Vec<Receipt>,
}

/// One plugin folder that may have to change.
#[derive(Debug, Clone)]
pub(crate) struct Task {
    pub(crate) name: PluginName,
    /// Our record of what was installed there, if we have one.
    pub(crate) receipt: Option<Receipt>,
    /// If there is no receipt, the release that was locked before, unless it is the wanted one.
    pub(crate) presumed: Option<LockedPlugin>,
    /// The release to install, or `None` for a removal.
    pub(crate) wanted: Option<LockedPlugin>,
    pub(crate) edits: Edits,
    /// Who else uses the folder's files. The paths are relative to it.
    pub(crate) roles: Roles,
    /// The folder has become a path plugin's source, and the stored receipt still lists its files as ours.
    pub(crate) is_new_in_place: bool,
}

impl Task {
    /// Returns the receipt if it shows that the wanted release is already installed.
    pub(crate) fn up_to_date_receipt(&self) -> Option<&Receipt> {
        let receipt = self.receipt.as_ref()?;
        if receipt.is_stray || self.is_new_in_place {
            return None;
        }
        (receipt.release.as_ref()?.hash == self.wanted.as_ref()?.hash).then_some(receipt)
    }
}

impl Scope {
    /// Compares the chosen plugins with the receipts, and makes a task for each folder that the request may touch.
    ///
    /// The paths in `roles` are relative to the plugin directory.
    pub(crate) fn new(
        request: &Request,
        overrides: Overrides,
        snapshot: &Snapshot,
        choice: &Choice,
        roles: &Roles,
    ) -> Self {
        let mut builder =
            ScopeBuilder { request, overrides, snapshot, choice, roles, scope: Self::default() };
        builder.add_locked_plugins();
        builder.add_unlocked_plugins();
        builder.scope
    }
}

/// A [`Scope`] that is being filled, with its inputs.
struct ScopeBuilder<'a> {
    request: &'a Request,
    overrides: Overrides,
    snapshot: &'a Snapshot,
    choice: &'a Choice,
    roles: &'a Roles,
    scope: Scope,
}

impl ScopeBuilder<'_> {
    /// Adds a task for each plugin in the new lock that the run may touch, and notes the others that are out of sync.
    fn add_locked_plugins(&mut self) {
        let Self { request, snapshot, choice, .. } = *self;
        let requested = requested_plugins(request, choice);
        for plugin in choice.lockfile.0.values() {
            let name = &plugin.name;
            let is_in_scope = requested.as_ref().is_none_or(|requested| requested.contains(name))
                || snapshot.unfinished.contains(name)
                || !choice.earlier.0.get(name).is_some_and(|old| is_same_release(old, plugin));
            if is_in_scope {
                self.add_task(name, Some(plugin));
            } else if snapshot.receipt_of(plugin).is_none() {
                self.scope.out_of_sync.push(name.clone());
            }
        }
    }

    /// Handles the plugins that are installed or were locked, and that the new lock lacks.
    ///
    /// Each gets a removal task, or stays as a stray, as out of sync, or because another project needs it.
    fn add_unlocked_plugins(&mut self) {
        let Self { request, snapshot, choice, .. } = *self;
        let (old, new) = (&choice.earlier.0, &choice.lockfile.0);
        // A plugin that was deleted from plugins.toml by hand waits for a sync, since that may be a mistake.
        let removed = if let Request::Remove(names) = request { &names[..] } else { &[] };
        let removable =
            choice.earlier.with_dependencies(choice.config.plugins.keys().chain(removed));
        let may_remove = |name: &PluginName| {
            request.is_sync()
                || removed.contains(name)
                || removable.contains(name)
                || snapshot.unfinished.contains(name)
        };
        // A folder has the registry's spelling of the name, so another spelling is another folder.
        let is_locked = |name: &PluginName| {
            new.get(name).is_some_and(|plugin| plugin.name.as_str() == name.as_str())
        };

        for receipt in snapshot.receipts.values().filter(|receipt| receipt.release.is_some()) {
            let name = &receipt.name;
            if is_locked(name) || snapshot.others_plugins.contains(name) {
                continue;
            }
            if (receipt.is_stray || !snapshot.has_lockfile()) && !removed.contains(name) {
                self.scope.strays.push(receipt.clone());
            } else if may_remove(name) {
                self.add_task(name, None);
            } else {
                self.scope.out_of_sync.push(name.clone());
            }
        }
        // A plugin that leaves the lock may have a folder even though it has no receipt.
        for plugin in old.values().filter(|plugin| plugin.path.is_none()) {
            let name = &plugin.name;
            let has_receipt = snapshot.receipts.contains_key(name.as_str());
            if !new.contains_key(name) && !has_receipt && may_remove(name) {
                self.add_task(name, None);
            }
        }
    }

    /// Adds the task of installing `wanted` in the folder `name`, or for `None`, of removing that plugin.
    fn add_task(&mut self, name: &PluginName, wanted: Option<&LockedPlugin>) {
        let receipt = self.snapshot.receipts.get(name.as_str());
        let folder = format!("{name}/");
        let within =
            |(path, role): (&String, &_)| Some((path.strip_prefix(&folder)?.to_owned(), *role));
        let mut task = Task {
            name: name.clone(),
            receipt: receipt.cloned(),
            presumed: None,
            wanted: wanted.cloned(),
            edits: Edits::KeepUnlessCode,
            roles: self.roles.iter().filter_map(within).collect(),
            is_new_in_place: false,
        };
        let is_in_place = self.choice.sources.get(name).is_some_and(|source| source.is_in_place);
        if wanted.is_some() && is_in_place {
            // Whatever was installed there before, all of it is the user's source from now on.
            let release = receipt.and_then(|receipt| receipt.release.clone());
            task.receipt = Some(Receipt { release, ..Receipt::empty(name) });
            task.is_new_in_place = receipt.is_some_and(|receipt| !receipt.files.is_empty());
        } else if receipt.is_none()
            && let Some(old) = self.choice.earlier.0.get(name)
            && old.path.is_none()
            && wanted.is_none_or(|wanted| wanted.hash != old.hash)
        {
            task.presumed = Some(old.clone());
        }
        if task.up_to_date_receipt().is_some() {
            task.edits = edits_where_the_version_stays(name, self.request, self.overrides);
        }
        self.scope.tasks.push(task);
    }
}

/// Whether two lock entries have the same version and hash. Path plugins have no locked hash, so their paths count.
fn is_same_release(old: &LockedPlugin, new: &LockedPlugin) -> bool {
    old.version == new.version
        && old.path == new.path
        && (new.path.is_some() || old.hash == new.hash)
}

/// Returns the plugins that the request names, with their dependencies unless it is a removal. `None` means all.
fn requested_plugins(request: &Request, choice: &Choice) -> Option<BTreeSet<PluginName>> {
    match request {
        Request::Sync | Request::SyncLocked => None,
        Request::Update(names) if names.is_empty() => None,
        Request::Update(names) => Some(choice.lockfile.with_dependencies(names)),
        Request::Install { specs, .. } => {
            let names = specs.iter().map(|spec| &spec.name).chain(&choice.named_sources);
            Some(choice.lockfile.with_dependencies(names))
        }
        Request::Remove(names) => Some(names.iter().cloned().collect()),
        Request::MoveRegistry { .. } => Some(BTreeSet::new()),
    }
}

/// Returns what to do with the user's edits in a plugin whose installed release is already the wanted one.
fn edits_where_the_version_stays(
    name: &PluginName,
    request: &Request,
    overrides: Overrides,
) -> Edits {
    match request {
        Request::Sync | Request::SyncLocked if overrides.force => Edits::Undo,
        Request::SyncLocked => Edits::KeepUnlessCode,
        Request::Install { specs, .. }
            if overrides.force && specs.iter().any(|spec| spec.name == *name) =>
        {
            Edits::KeepUnlessCode
        }
        Request::Update(names) if overrides.force && names.contains(name) => Edits::KeepUnlessCode,
        _ => Edits::Keep,
    }
}
