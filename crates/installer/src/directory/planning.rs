//! Makes a [`Plan`]: reads the directory and the archives, and hands them to the rules in [`decide`](super::decide).

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_internal::files::Ownership;
use plugindex_internal::parallel;
use plugindex_internal::text::{list, shell_word};

use super::Directory;
use crate::directory::choose::{Choice, Chooser};
use crate::directory::config_copies::ConfigCopies;
use crate::directory::decide::{
    Edits, FolderChange, Layout, Role, Roles, Scope, Task, plan_warnings, require_consent,
    shared_plugins_warning,
};
use crate::directory::drift::{lacks_a_file, looks_untouched};
use crate::directory::look::{FolderScan, Mounts, Presence, Release, Snapshot};
use crate::directory::plan::Draft;
use crate::directory::registries::Registries;
use crate::directory::uploads::Uploads;
use crate::project::{Config, Demands, PackageLock};
use crate::{Action, Error, LockedPlugin, Plan, PythonError, Report, Request, stored};

const DOWNLOAD_THREADS: usize = 8;
/// The codes of the warnings that do not apply to a work folder, which no database reads.
const LIVE_DIRECTORY_WARNINGS: [&str; 6] = [
    "host::entry_point_moved",
    "host::restart_needed",
    "host::stale_triggers",
    "install::files_kept",
    "install::out_of_sync",
    "install::stray_plugins",
];

/// The content of a [`Task`]'s presumed and wanted releases.
struct TaskReleases {
    presumed: Option<Release>,
    wanted: Option<Release>,
}

impl Directory {
    /// Works out what a request would do, or fails as it would, and changes nothing in the directory.
    pub(crate) fn plan(&self, request: &Request) -> Result<Plan, Error> {
        let snapshot = Snapshot::read(&self.context)?;
        let is_interrupted = !snapshot.unfinished.is_empty();
        let mut registries = self.registries().dry_run();
        let draft = self.draft(request, snapshot, &mut registries)?;
        let mut plan = self.complete_plan(draft, registries, None)?;
        if is_interrupted {
            let message = "another run is under way or was interrupted, and is finished first";
            plan.warnings.push(Diagnostic::new("install::interrupted", message));
        }
        Ok(plan)
    }

    /// Returns the plan of a sync that has nothing to do. It reads no registry.
    ///
    /// Returns `None` if there is work to do, or on any error.
    pub(crate) fn idle_plan(&self, request: &Request) -> Option<Plan> {
        let snapshot = Snapshot::read(&self.context).ok()?;
        let mut registries = self.registries();
        let choice = self.chooser(&snapshot, &mut registries).unchanged(request)?;
        let draft = self.local_draft(request, snapshot, choice).ok()?;
        if !draft.scope.tasks.is_empty() || !draft.config_copies.is_empty() {
            return None;
        }
        if *request == Request::SyncLocked {
            draft
                .choice
                .check_lockfile(self.context.limits(), &draft.snapshot, &registries)
                .ok()?;
        }
        self.complete_plan(draft, registries, None).ok()
    }

    /// Returns a version chooser with this run's settings.
    pub(crate) fn chooser<'a>(
        &'a self,
        snapshot: &'a Snapshot,
        registries: &'a mut Registries,
    ) -> Chooser<'a> {
        Chooser::new(&self.context, self.database_version.as_ref(), snapshot, registries)
    }

    /// Chooses the versions and the folders to change, and opens the registries that those need.
    ///
    /// If the lock turns out to misstate a release, it resolves again, unless the request is `sync --locked`.
    pub(super) fn draft(
        &self,
        request: &Request,
        snapshot: Snapshot,
        registries: &mut Registries,
    ) -> Result<Draft, Error> {
        let choice = self.chooser(&snapshot, registries).choose(request)?;
        match self.checked_draft(request, snapshot.clone(), choice, registries) {
            Err(Error::LockDisagrees { .. }) if *request != Request::SyncLocked => {
                let chooser = self.chooser(&snapshot, registries).distrusting_lockfile();
                let choice = chooser.choose(request)?;
                self.checked_draft(request, snapshot, choice, registries)
            }
            result => result,
        }
    }

    /// Makes the draft for a choice, opens the registries that its tasks need, and checks the lock against them.
    fn checked_draft(
        &self,
        request: &Request,
        snapshot: Snapshot,
        choice: Choice,
        registries: &mut Registries,
    ) -> Result<Draft, Error> {
        let mut draft = self.local_draft(request, snapshot, choice)?;
        let Draft { snapshot, choice, scope, .. } = &mut draft;
        for task in std::mem::take(&mut scope.tasks) {
            if let Some(wanted) = task.wanted.as_ref().filter(|wanted| wanted.path.is_none()) {
                let alias = Registries::alias_for(&choice.config, &wanted.id(), "plugins.lock")?;
                // An update skips a repair whose registry is down, and goes on with the other plugins.
                let is_down = registries.all_down().any(|url| *url == wanted.index_url);
                if is_down && matches!(request, Request::Update(_)) {
                    scope.out_of_sync.push(task.name);
                    continue;
                }
                registries.open(&choice.config, alias)?;
            }
            if let Some(presumed) = self.presumed_release(&task)
                && let Some(alias) = choice.config.alias_of(&presumed.index_url)
            {
                registries.try_open(&choice.config, alias)?;
            }
            scope.tasks.push(task);
        }
        let yanks = choice.check_lockfile(self.context.limits(), snapshot, registries)?;
        choice.warnings.extend(yanks);
        Ok(draft)
    }

    /// Makes the draft for a choice: the folders that need work, and the config files to copy. It reads no registry.
    fn local_draft(
        &self,
        request: &Request,
        snapshot: Snapshot,
        mut choice: Choice,
    ) -> Result<Draft, Error> {
        let projects = &snapshot.projects;
        let mut config_copies =
            ConfigCopies::new(projects, &choice.config, &choice.lockfile, &self.context);
        if request.is_sync() {
            config_copies.add_files(
                projects,
                &snapshot.receipts,
                &choice.config,
                &self.context,
                self.overrides.force,
            )?;
        }
        let roles = self.roles(&choice.config, &config_copies);
        let mut scope = Scope::new(request, self.overrides, &snapshot, &choice, &roles);
        self.note_missing_files(&mut scope, &snapshot, &choice);
        let mut edited = self.drop_needless_tasks(&mut scope)?;
        self.require_sources_untouched(&scope, &snapshot, &choice)?;

        edited.extend_from_slice(&config_copies.kept);
        if !edited.is_empty() {
            let message = format!("these edited files were kept: {}", list(&edited));
            let hint = "`plugindex sync --force` puts the originals back, and keeps each edit as NAME.orig";
            choice.warnings.push(Diagnostic::new("install::edits_kept", message).with_hint(hint));
        }
        if let Some(warning) = self.root_owned_warning(&snapshot, &scope) {
            choice.warnings.push(warning);
        }
        let writes_lockfile =
            *request != Request::SyncLocked && !choice.lockfile.is_same_as(&snapshot.lockfile);
        Ok(Draft {
            snapshot,
            choice,
            scope,
            config_copies,
            overrides: self.overrides,
            writes_lockfile,
        })
    }

    /// Returns who else uses each file of the plugin directory: a trigger, or the project with a copy of its own.
    fn roles(&self, config: &Config, config_copies: &ConfigCopies) -> Roles {
        let mut roles = Roles::new();
        // No trigger reads a work folder, and a file that stayed there would be uploaded as the user's own.
        if self.context.is_work_folder {
            return roles;
        }
        roles.extend(self.needed.iter().map(|path| (path.clone(), Role::Needed)));
        for (path, kind) in config.named_files() {
            roles.insert(path.to_string(), Role::of_named(kind));
        }
        roles.extend(config_copies.supplied.iter().map(|path| (path.clone(), Role::Reserved)));
        roles
    }

    /// Marks as out of sync each locked plugin that has no task and lacks an installed file.
    fn note_missing_files(&self, scope: &mut Scope, snapshot: &Snapshot, choice: &Choice) {
        let in_scope = BTreeSet::from_iter(scope.tasks.iter().map(|task| &task.name));
        for plugin in choice.lockfile.0.values().filter(|plugin| !in_scope.contains(&plugin.name)) {
            let live = self.context.plugin_dir.join(plugin.name.as_str());
            if snapshot.receipt_of(plugin).is_some_and(|receipt| lacks_a_file(&live, receipt)) {
                scope.out_of_sync.push(plugin.name.clone());
            }
        }
    }

    /// Drops each task whose folder has the wanted release already, with no edits but those that may stay.
    ///
    /// Returns those edited files, as `NAME/PATH`.
    fn drop_needless_tasks(&self, scope: &mut Scope) -> Result<Vec<String>, Error> {
        let mounts = LazyCell::new(|| Mounts::within(&self.context.plugin_dir));
        let mut edited = Vec::new();
        for task in std::mem::take(&mut scope.tasks) {
            let Some(receipt) = task.up_to_date_receipt() else {
                scope.tasks.push(task);
                continue;
            };
            let live = self.live_folder(&task);
            if task.edits == Edits::Keep && !live.is_symlink() && looks_untouched(&live, receipt) {
                continue;
            }
            let scan = FolderScan::of(&live, &[&receipt.files], &mounts)?;
            let layout =
                Layout::new(&receipt.files, &scan, &receipt.files, task.edits, &task.roles);
            if layout.changes_files()
                || !layout.blocked.is_empty()
                || scan.presence != Presence::Folder
            {
                scope.tasks.push(task);
            } else {
                let undoable = layout
                    .users_edits()
                    .filter(|file| !scan.is_immovable(Path::new(file.as_str())));
                edited.extend(undoable.map(|file| format!("{}/{file}", task.name)));
            }
        }
        Ok(edited)
    }

    /// Fails if the run would give a protected target another release or config file. A repair is allowed.
    fn require_unprotected(&self, draft: &Draft, changes: &[FolderChange]) -> Result<(), Error> {
        if self.protected.is_empty() {
            return Ok(());
        }
        // After an upload, a receipt no longer says what is live.
        let uploads = Uploads::read(&self.context.plugin_dir)?;
        let is_new = |change: &&FolderChange| {
            let folder = format!("{}/", change.name);
            let is_uploaded = uploads.files.keys().any(|path| path.starts_with(&folder));
            change.layout.changes_files() && (is_uploaded || change.action() != Action::Restored)
        };
        let folders = changes.iter().filter(is_new).map(|change| change.name.to_string());
        let copies = draft.config_copies.files.iter().filter(|copy| copy.is_new_version);
        for path in folders.chain(copies.map(|copy| copy.path.to_string())) {
            if let Some(owner) = self.protected.get(&path) {
                return Err(owner.protects(vec![path]).into());
            }
        }
        Ok(())
    }

    /// Returns a warning if root owns plugins that this run leaves alone, in another user's plugin directory.
    ///
    /// An older plugindex left them so under `sudo`, and the directory's owner may be unable to read them.
    fn root_owned_warning(&self, snapshot: &Snapshot, scope: &Scope) -> Option<Diagnostic> {
        let ownership =
            Ownership::of(&self.context.plugin_dir).ok().filter(Ownership::can_be_lost)?;
        let is_roots = |name: &&String| {
            let metadata = self.context.plugin_dir.join(name).symlink_metadata();
            metadata.is_ok_and(|metadata| ownership.is_lost_to_root_in(&metadata))
        };
        let has_no_task =
            |name: &&String| scope.tasks.iter().all(|task| task.name.as_str() != *name);
        let names = list(snapshot.receipts.keys().filter(is_roots).filter(has_no_task));
        if names.is_empty() {
            return None;
        }
        let message = format!("root owns {names}, in another user's directory");
        let hint = format!(
            "so that its owner can read and update them, run `chown -R --from=0 --reference={0} {0}`",
            shell_word(&self.context.plugin_dir.to_string_lossy())
        );
        Some(Diagnostic::new("install::owned_by_root", message).with_hint(hint))
    }

    /// Turns a draft into a plan: reads the archives, scans the folders, and fails if a change is not allowed.
    ///
    /// The folders are scanned last, as close to their change as possible. With a `staging` folder, each release
    /// is unpacked there as it is read.
    pub(super) fn complete_plan(
        &self,
        draft: Draft,
        registries: Registries,
        staging: Option<&Path>,
    ) -> Result<Plan, Error> {
        let tasks = &draft.scope.tasks;
        let releases = parallel::try_map(tasks, DOWNLOAD_THREADS, |task| {
            self.read_releases(task, &draft.choice, &registries, staging)
        })?;

        let mounts = if draft.is_idle() {
            Mounts::default()
        } else {
            Mounts::within(&self.context.plugin_dir)
        };
        let mut warnings = draft.choice.warnings.clone();
        warnings.extend(draft.choice.config.raised_version_warning());
        let mut changes = Vec::new();
        for (task, TaskReleases { presumed, wanted }) in tasks.iter().zip(releases) {
            let fetched = presumed.iter().chain(&wanted).map(|release| &release.files);
            let recorded =
                task.receipt.iter().flat_map(|receipt| [&receipt.files, &receipt.spared]);
            let shipped: Vec<_> = fetched.chain(recorded).collect();
            let scan = FolderScan::of(&self.live_folder(task), &shipped, &mounts)?;
            let change = FolderChange::new(task, presumed, wanted, scan);
            if !change.removes_unknown_folder() {
                changes.push(change);
            } else if change.scan.presence != Presence::Absent {
                let message =
                    format!("{} was not deleted, because it may have been changed", task.name);
                warnings.push(
                    Diagnostic::new("install::files_kept", message).with_hint("delete it yourself"),
                );
            }
        }
        if !changes.is_empty() {
            // Nothing can be renamed out of a mounted `.plugindex`.
            mounts.require_none_at([Path::new(stored::FOLDER)])?;
        }
        let files = draft.files();
        if !files.is_empty() {
            Mounts::within(&self.context.project_dir)
                .require_none_at(files.iter().map(PathBuf::as_path))?;
        }
        self.require_unprotected(&draft, &changes)?;
        require_consent(&changes, draft.overrides, &self.context.plugin_dir)?;

        self.add_warnings(&draft, &changes, &mut warnings);
        // Where a name changes its spelling, the old folder is removed before the new one is installed.
        changes.sort_by(|a, b| {
            a.name.cmp(&b.name).then(a.release.is_some().cmp(&b.release.is_some()))
        });
        let report = self.report_for(&draft, &changes);
        Ok(Plan { draft, registries, steps: changes, report, warnings })
    }

    /// Reads a task's releases. With a `staging` folder, the wanted one is unpacked there under the plugin's name.
    fn read_releases(
        &self,
        task: &Task,
        choice: &Choice,
        registries: &Registries,
        staging: Option<&Path>,
    ) -> Result<TaskReleases, Error> {
        self.context.client.config().cancellation.check()?;
        let into = staging.map(|staging| staging.join(task.name.as_str()));
        let wanted = task.wanted.as_ref().map(|wanted| match choice.sources.get(&wanted.name) {
            Some(source) => source.release(into.as_deref(), self.context.limits()),
            None => self.fetch(registries, wanted, into.as_deref()),
        });
        // If the presumed release cannot be fetched, the folder counts as unknown, which is safe.
        let presumed = self
            .presumed_release(task)
            .and_then(|plugin| self.fetch(registries, plugin, None).ok());
        Ok(TaskReleases { presumed, wanted: wanted.transpose()? })
    }

    /// Adds the warnings about a plan's changes to `warnings`. For a work folder, it drops those that do not apply.
    fn add_warnings(
        &self,
        draft: &Draft,
        changes: &[FolderChange],
        warnings: &mut Vec<Diagnostic>,
    ) {
        let Draft { snapshot, choice, scope, config_copies, .. } = draft;
        // Refilling a work folder from an unchanged lock is not worth a warning.
        if !self.context.is_work_folder || draft.writes_lockfile {
            let database = choice.config.database_version.as_ref();
            warnings.extend(plan_warnings(scope, changes, &snapshot.receipts, database));
        }
        if self.context.is_work_folder {
            warnings.retain(|warning| !LIVE_DIRECTORY_WARNINGS.contains(&warning.code));
        }
        if let Some(warning) = shared_plugins_warning(changes, &snapshot.others_plugins) {
            warnings.push(warning);
        }
        for file in &config_copies.files {
            if let Some(copy) = &file.backup {
                let message =
                    format!("{} was in the way, so your file is now {}", file.path, copy.display());
                warnings.push(Diagnostic::new("install::file_rescued", message));
            }
        }
        if !draft.is_idle()
            && let Ok(demands) = Demands::new(&choice.lockfile, &choice.config)
            && let Err(outdated) = PackageLock::load_current(&demands, &self.context)
            && matches!(outdated, Error::Python(PythonError::LockOutdated { .. }))
        {
            warnings.push(outdated.diagnose());
        }
    }

    /// Builds the report of a plan. For a work folder, it lists only the changes of locked versions.
    fn report_for(&self, draft: &Draft, folder_changes: &[FolderChange]) -> Report {
        let Draft { snapshot, choice, config_copies, .. } = draft;
        let mut changes: Vec<_> = folder_changes.iter().map(FolderChange::to_change).collect();
        for change in &mut changes {
            change.has_declared_trigger =
                choice.config.triggers.values().any(|trigger| trigger.plugin == change.name);
        }
        if self.context.is_work_folder {
            changes = changes
                .into_iter()
                .filter_map(|change| change.relative_to_lock(&snapshot.lockfile))
                .collect();
        }
        let plugins = choice.lockfile.0.values().cloned().collect();
        let config_files =
            config_copies.files.iter().map(|file| file.path.under(Path::new(""))).collect();
        Report { changes, plugins, files: draft.files(), config_files }
    }

    /// Returns the release that a task's folder is presumed to hold, or `None` if the folder does not exist.
    fn presumed_release<'t>(&self, task: &'t Task) -> Option<&'t LockedPlugin> {
        let presumed = task.presumed.as_ref()?;
        self.live_folder(task).exists().then_some(presumed)
    }

    /// Downloads and verifies a locked plugin from its open registry, and unpacks it `into` a folder if one is given.
    fn fetch(
        &self,
        registries: &Registries,
        plugin: &LockedPlugin,
        into: Option<&Path>,
    ) -> Result<Release, Error> {
        let (registry, entry) = registries.locked_entry(plugin)?;
        Release::fetch(registry, entry, into, self.context.limits())
    }

    /// Returns the path of a task's folder in the plugin directory.
    pub(super) fn live_folder(&self, task: &Task) -> PathBuf {
        self.context.plugin_dir.join(task.name.as_str())
    }
}
