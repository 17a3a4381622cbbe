//! Gathers what there is to know, and hands it to the rules in [`decide`](super::decide).

use std::collections::BTreeSet;
use std::path::Path;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_internal::files::Ownership;
use plugindex_internal::parallel;
use plugindex_internal::text::{list, shell_word};

use super::Directory;
use crate::directory::choose::{Choice, Chooser};
use crate::directory::decide::{
    Edits, FolderChange, Layout, Scope, Task, advise, on_shared_plugins, require_consent,
};
use crate::directory::drift::{lacks_a_file, looks_untouched};
use crate::directory::guests::Carrying;
use crate::directory::look::{FolderScan, Mounts, Presence, Release, Snapshot};
use crate::directory::plan::Draft;
use crate::directory::registries::Registries;
use crate::project::{Demands, PackageLock};
use crate::{Error, LockedPlugin, Plan, PythonError, Report, Request, stored};

const DOWNLOAD_THREADS: usize = 8;
/// The warnings that mean nothing in a work folder, which no database reads.
const ABOUT_A_LIVE_DIRECTORY: [&str; 6] = [
    "host::entry_point_moved",
    "host::restart_needed",
    "host::stale_triggers",
    "install::files_kept",
    "install::out_of_sync",
    "install::stray_plugins",
];

impl Directory {
    /// Works out what a request would do, or fails as it would, and changes nothing in the directory.
    pub(crate) fn plan(&self, request: &Request) -> Result<Plan, Error> {
        let snapshot = Snapshot::read(&self.context)?;
        let is_interrupted = !snapshot.unfinished.is_empty();
        let mut registries = self.registries().rehearsing();
        let draft = self.draft(request, snapshot, &mut registries)?;
        let mut plan = self.complete(draft, registries, None)?;
        if is_interrupted {
            let message = "another run is under way or was interrupted, and is finished first";
            plan.warnings.push(Diagnostic::new("install::interrupted", message));
        }
        Ok(plan)
    }

    /// The plan of a sync that has nothing to do, if this is one. It reads no registry.
    pub(crate) fn idle_plan(&self, request: &Request) -> Option<Plan> {
        let (snapshot, mut registries) = (Snapshot::read(&self.context).ok()?, self.registries());
        let choice = self.chooser(&snapshot, &mut registries).unchanged(request)?;
        let draft = self.narrow(request, snapshot, choice).ok()?;
        if !draft.scope.tasks.is_empty() || !draft.carrying.is_empty() {
            return None;
        }
        if *request == Request::SyncLocked {
            draft.choice.review(self.context.limits(), &draft.snapshot, &registries).ok()?;
        }
        self.complete(draft, registries, None).ok()
    }

    pub(crate) fn chooser<'a>(
        &'a self,
        snapshot: &'a Snapshot,
        registries: &'a mut Registries,
    ) -> Chooser<'a> {
        Chooser::new(&self.context, self.database_version.as_ref(), snapshot, registries)
    }

    /// Chooses the versions and the directories to change, and opens the registries that those need.
    pub(super) fn draft(
        &self,
        request: &Request,
        snapshot: Snapshot,
        registries: &mut Registries,
    ) -> Result<Draft, Error> {
        let choice = self.chooser(&snapshot, registries).choose(request)?;
        match self.reviewed(request, snapshot.clone(), choice, registries) {
            Err(Error::LockDisagrees { .. }) if *request != Request::SyncLocked => {
                let chooser = self.chooser(&snapshot, registries).distrusting_lockfile();
                let choice = chooser.choose(request)?;
                self.reviewed(request, snapshot, choice, registries)
            }
            result => result,
        }
    }

    fn reviewed(
        &self,
        request: &Request,
        snapshot: Snapshot,
        choice: Choice,
        registries: &mut Registries,
    ) -> Result<Draft, Error> {
        let mut draft = self.narrow(request, snapshot, choice)?;
        let Draft { snapshot, choice, scope, .. } = &mut draft;
        for task in std::mem::take(&mut scope.tasks) {
            if let Some(wanted) = task.wanted.as_ref().filter(|wanted| wanted.path.is_none()) {
                let alias = Registries::alias_for(&choice.config, &wanted.id(), "plugins.lock")?;
                // An update is not held up by a repair that a registry which is down would be needed for.
                let is_down = registries.all_down().any(|url| *url == wanted.index_url);
                if is_down && matches!(request, Request::Update(_)) {
                    scope.behind.push(task.name);
                    continue;
                }
                registries.open(&choice.config, alias)?;
            }
            let presumed = task.presumed.as_ref().filter(|_| self.live(&task).exists());
            if let Some(alias) = presumed.and_then(|it| choice.config.alias_of(&it.index_url)) {
                registries.try_open(&choice.config, alias)?;
            }
            scope.tasks.push(task);
        }
        let yanks = choice.review(self.context.limits(), snapshot, registries)?;
        choice.warnings.extend(yanks);
        Ok(draft)
    }

    /// Drops the tasks whose directories are as they should be.
    fn narrow(
        &self,
        request: &Request,
        snapshot: Snapshot,
        mut choice: Choice,
    ) -> Result<Draft, Error> {
        let mut scope = Scope::new(request, self.overrides, &snapshot, &choice);
        let in_scope = BTreeSet::from_iter(scope.tasks.iter().map(|task| task.name.clone()));
        for plugin in choice.lockfile.0.values().filter(|it| !in_scope.contains(&it.name)) {
            let live = self.context.plugin_dir.join(plugin.name.as_str());
            if snapshot.receipt_of(plugin).is_some_and(|receipt| lacks_a_file(&live, receipt)) {
                scope.behind.push(plugin.name.clone());
            }
        }
        let (mounts, mut edited) =
            (std::cell::LazyCell::new(|| Mounts::within(&self.context.plugin_dir)), Vec::new());
        for task in std::mem::take(&mut scope.tasks) {
            let Some(receipt) = task.current() else {
                scope.tasks.push(task);
                continue;
            };
            let live = self.live(&task);
            if task.edits == Edits::Keep && !live.is_symlink() && looks_untouched(&live, receipt) {
                continue;
            }
            let scan = FolderScan::of(&live, &[&receipt.files], &mounts)?;
            let layout = Layout::new(&receipt.files, &scan, &receipt.files, task.edits);
            if layout.changes_files()
                || !layout.blocked.is_empty()
                || scan.presence != Presence::Folder
            {
                scope.tasks.push(task);
            } else {
                let undoable =
                    layout.edits.iter().filter(|it| !scan.is_fixed(Path::new(it.as_str())));
                edited.extend(undoable.map(|file| format!("{}/{file}", task.name)));
            }
        }
        self.require_sources_untouched(&scope, &snapshot, &choice)?;
        let (guests, context) = (&snapshot.guests, &self.context);
        let mut carrying = Carrying::new(guests, &choice.config, &choice.lockfile, context);
        if request.is_sync() {
            carrying.add_files(guests, &choice.config, context, self.overrides.force)?;
        }
        edited.extend(carrying.kept.keys().cloned());
        if !edited.is_empty() {
            let warning = Diagnostic::new(
                "install::edits_kept",
                format!("edited, and left so: {}", list(&edited)),
            );
            choice.warnings.push(warning.with_hint(
                "`plugindex sync --force` puts the originals back, and keeps each edit as NAME.orig",
            ));
        }
        choice.warnings.extend(self.on_roots_plugins(&snapshot, &scope));
        let writes_lockfile =
            *request != Request::SyncLocked && !choice.lockfile.is_same_as(&snapshot.lockfile);
        Ok(Draft { snapshot, choice, scope, carrying, overrides: self.overrides, writes_lockfile })
    }

    /// An earlier release, run as root, left plugins that the directory's owner may not be able to read.
    fn on_roots_plugins(&self, snapshot: &Snapshot, scope: &Scope) -> Option<Diagnostic> {
        let ownership =
            Ownership::of(&self.context.plugin_dir).ok().filter(Ownership::can_be_lost)?;
        let is_roots = |name: &&String| {
            let metadata = self.context.plugin_dir.join(name).symlink_metadata();
            metadata.is_ok_and(|it| ownership.is_lost_to_root_in(&it))
        };
        let is_left = |name: &&String| scope.tasks.iter().all(|task| task.name.as_str() != *name);
        let names = list(snapshot.receipts.keys().filter(is_roots).filter(is_left));
        let folder = self.context.plugin_dir.to_string_lossy();
        (!names.is_empty()).then(|| {
            Diagnostic::new(
                "install::owned_by_root",
                format!("root owns {names}, in another user's directory"),
            )
            .with_hint(format!(
                "so that its owner can read and update them, run `chown -R --from=0 \
                     --reference={0} {0}`",
                shell_word(&folder)
            ))
        })
    }

    /// Reads the archives, and then the directories: those last, as close to their change as can be.
    ///
    /// With a `staging` folder, each release is unpacked there as it is read.
    pub(super) fn complete(
        &self,
        draft: Draft,
        registries: Registries,
        staging: Option<&Path>,
    ) -> Result<Plan, Error> {
        let Draft { snapshot, choice, scope, carrying, overrides, .. } = &draft;
        let releases = parallel::try_map(&scope.tasks, DOWNLOAD_THREADS, |task| {
            self.context.client.config().cancellation.check()?;
            let into = staging.map(|staging| staging.join(task.name.as_str()));
            let wanted =
                task.wanted.as_ref().map(|wanted| match choice.sources.get(&wanted.name) {
                    Some(source) => source.release(into.as_deref(), self.context.limits()),
                    None => self.fetch(&registries, wanted, into.as_deref()),
                });
            // Without this one the directory only counts as unknown, which is safe.
            let presumed = task.presumed.as_ref().filter(|_| self.live(task).exists());
            let presumed = presumed.and_then(|it| self.fetch(&registries, it, None).ok());
            Ok::<_, Error>((presumed, wanted.transpose()?))
        })?;

        let (files, mut warnings, mut steps) = (draft.files(), choice.warnings.clone(), Vec::new());
        let is_idle = scope.tasks.is_empty() && files.is_empty();
        let mounts =
            if is_idle { Mounts::default() } else { Mounts::within(&self.context.plugin_dir) };
        for (task, (presumed, wanted)) in scope.tasks.iter().zip(releases) {
            let fetched = presumed.iter().chain(&wanted).map(|release| &release.files);
            let shipped: Vec<_> = fetched.chain(task.receipt.iter().map(|it| &it.files)).collect();
            let scan = FolderScan::of(&self.live(task), &shipped, &mounts)?;
            let step = FolderChange::new(task, presumed, wanted, scan);
            if !step.is_removal_of_the_unknown() {
                steps.push(step);
            } else if step.scan.presence != Presence::Absent {
                let message = format!(
                    "{} stays, because it is not known to be as it was installed",
                    task.name
                );
                warnings.push(
                    Diagnostic::new("install::files_kept", message).with_hint("delete it yourself"),
                );
            }
        }
        // Nothing can be renamed out of a mounted `.plugindex`.
        let records = (!steps.is_empty()).then_some(Path::new(stored::FOLDER));
        mounts.require_none_at(records)?;
        if !files.is_empty() {
            Mounts::within(&self.context.project_dir)
                .require_none_at(files.iter().map(|file| &**file))?;
        }
        require_consent(&steps, *overrides, &self.context.plugin_dir)?;

        // Filling a work folder again is no news.
        if !self.context.is_private || draft.writes_lockfile {
            let database = choice.config.database_version.as_ref();
            warnings.extend(advise(scope, &steps, &snapshot.receipts, database));
        }
        if self.context.is_private {
            warnings.retain(|warning| !ABOUT_A_LIVE_DIRECTORY.contains(&warning.code));
        }
        warnings.extend(on_shared_plugins(&steps, &snapshot.others_plugins));
        for file in &carrying.files {
            if let Some(copy) = &file.copy {
                let message = format!(
                    "{} had to make way, and your file is now {}",
                    file.path,
                    copy.display()
                );
                warnings.push(Diagnostic::new("install::file_rescued", message));
            }
        }
        if !is_idle
            && let Err(outdated) = Demands::new(&choice.lockfile, &choice.config)
                .and_then(|it| PackageLock::fitting(&it, &self.context))
            && matches!(outdated, Error::Python(PythonError::LockOutdated { .. }))
        {
            warnings.push(outdated.diagnose());
        }
        steps.sort_by(|a, b| {
            a.name.cmp(&b.name).then(a.release.is_some().cmp(&b.release.is_some()))
        });
        let mut changes: Vec<_> = steps.iter().map(FolderChange::change).collect();
        for change in &mut changes {
            change.has_declared_trigger =
                choice.config.triggers.values().any(|trigger| trigger.plugin == change.name);
        }
        if self.context.is_private {
            changes = changes.into_iter().filter_map(|it| it.in_lock(&snapshot.lockfile)).collect();
        }
        let plugins = choice.lockfile.0.values().cloned().collect();
        let carried = carrying.files.iter().map(|file| file.path.under(Path::new(""))).collect();
        let report = Report { changes, plugins, files, carried };
        Ok(Plan { draft, registries, steps, report, warnings })
    }

    fn fetch(
        &self,
        registries: &Registries,
        plugin: &LockedPlugin,
        into: Option<&Path>,
    ) -> Result<Release, Error> {
        let (registry, entry) = registries.locked_entry(plugin)?;
        Release::fetch(registry, entry, into, self.context.limits())
    }

    pub(super) fn live(&self, task: &Task) -> std::path::PathBuf {
        self.context.plugin_dir.join(task.name.as_str())
    }
}
