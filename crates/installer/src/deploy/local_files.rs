//! The files of the plugins in use, as this plugin directory will have them after a sync.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use plugindex_artifact::{Listing, hash_reader};
use plugindex_index_format::{ArchiveHash, PluginName};
use plugindex_internal::backups::is_backup;
use plugindex_internal::secret_files::suspect;
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::record::{Hashes, first_component};
use crate::directory::{
    ConfigCopy, FolderScan, Mounts, Outlook, as_listed, in_project, is_bytecode, is_code,
};
use crate::hashing::{hash_bytes, hash_file};
use crate::{Context, Error, TriggerConfig};

/// The files that the server needs, and what the sync does to them. All paths are relative to the plugin directory.
#[derive(Debug, Default)]
pub(super) struct LocalFiles {
    /// The files of each plugin in use: the release's, with any edits, and the user's own code or files to upload.
    pub(super) of_plugin: BTreeMap<PluginName, Hashes>,
    /// The same plugins' files as their releases ship them.
    pub(super) shipped: Hashes,
    /// The files that triggers' arguments name.
    pub(super) named: Hashes,
    /// When each named file was last modified, if it is in the plugin directory already.
    pub(super) modified_at: BTreeMap<String, SystemTime>,
    /// The files that the sync writes, in any plugin.
    pub(super) written: Hashes,
    /// The files that the sync deletes.
    pub(super) deleted: Vec<String>,
    /// The named files that come from a separate project folder, each with its path there.
    pub(super) in_project: BTreeMap<String, PathBuf>,
    /// The named files that the sync copies from the project into the plugin directory.
    pub(super) copied: BTreeMap<String, ConfigCopy>,
    /// The named files that the sync leaves alone, because they were edited in the plugin directory.
    pub(super) kept: Hashes,
    /// The user's files that an upload does not send, each with the reason.
    pub(super) withheld: BTreeMap<String, &'static str>,
}

impl LocalFiles {
    /// Lists and hashes the files. Of the user's own in a plugin's folder, only code counts, unless it is `for_upload`.
    pub(super) fn of(
        outlook: &Outlook,
        context: &Context,
        for_upload: bool,
    ) -> Result<Self, Error> {
        let mut files = Self::default();
        files.add_changes_of_sync(outlook);
        for usage in outlook.used() {
            files.add_plugin(&usage.name, outlook, context, for_upload)?;
        }
        for path in outlook.config().triggers.values().flat_map(TriggerConfig::possible_files) {
            match in_project(&path, context) {
                Some(file) => {
                    files.add_named_from_project(path.as_str(), file, context, for_upload)
                }
                None => {
                    files.add_named_from_plugin_dir(&context.plugin_dir, path.as_str(), for_upload)
                }
            }
        }
        Ok(files)
    }

    /// Every file that the server needs, with its hash. A named file in a plugin's folder comes twice.
    pub(super) fn all(&self) -> impl Iterator<Item = (&String, &ArchiveHash)> {
        self.of_plugin.values().flatten().chain(&self.named)
    }

    /// Fills in `written`, `deleted`, `copied` and `kept` from the sync's plan.
    fn add_changes_of_sync(&mut self, outlook: &Outlook) {
        for step in &outlook.sync.steps {
            if let Some(release) = &step.release {
                for (file, record) in &release.files {
                    if !is_bytecode(file) && step.layout.write.contains(file) {
                        self.written.insert(format!("{}/{file}", step.name), record.hash);
                    }
                }
            }
            self.deleted
                .extend(step.layout.delete.iter().map(|file| format!("{}/{file}", step.name)));
        }
        let config_copies = &outlook.sync.draft.config_copies;
        for file in &config_copies.files {
            self.written.insert(file.path.to_string(), hash_bytes(&file.content));
            self.copied.insert(file.path.to_string(), file.clone());
        }
        self.kept.clone_from(&config_copies.kept);
    }

    /// Adds one plugin's files to `shipped` and `of_plugin`.
    fn add_plugin(
        &mut self,
        name: &PluginName,
        outlook: &Outlook,
        context: &Context,
        for_upload: bool,
    ) -> Result<(), Error> {
        // A path plugin that runs from its source folder has just the files that a release of it would have.
        if let Some(source) = outlook.sync.draft.choice.sources.get(name)
            && source.is_in_place
        {
            let files = source.files(context.limits())?.into_iter();
            let hashes: Hashes =
                files.map(|(file, record)| (format!("{name}/{file}"), record.hash)).collect();
            self.shipped.extend(hashes.clone());
            self.of_plugin.insert(name.clone(), hashes);
            return Ok(());
        }
        if let Some(shipped) = shipped_files(outlook, name) {
            for (file, record) in shipped.iter().filter(|(file, _)| !is_bytecode(file)) {
                self.shipped.insert(format!("{name}/{file}"), record.hash);
            }
        }
        let hashes = self.hash_plugin(&context.plugin_dir, name, for_upload)?;
        self.of_plugin.insert(name.clone(), hashes);
        Ok(())
    }

    /// Returns the hashes of a plugin's files as they will be after the sync.
    ///
    /// For an upload, likely secrets and links that lead outside are left out, and added to `withheld`.
    fn hash_plugin(
        &mut self,
        plugin_dir: &Path,
        name: &PluginName,
        for_upload: bool,
    ) -> Result<Hashes, Error> {
        let written =
            self.written.iter().filter(|(path, _)| first_component(path) == name.as_str());
        let mut hashes: Hashes = written.map(|(path, hash)| (path.clone(), *hash)).collect();
        for path in self.paths_on_disk(plugin_dir, name)? {
            let local = plugin_dir.join(&path);
            let is_shipped = self.shipped.contains_key(&path);
            let matters = is_shipped || (!is_backup(&path) && (for_upload || is_code(&local)));
            if !matters
                || !local.is_file()
                || hashes.contains_key(&path)
                || self.deleted.contains(&path)
            {
                continue;
            }
            if for_upload && leads_outside(&local, plugin_dir) {
                self.withheld.insert(path, "a link that leads out of the plugin directory");
            } else if for_upload && !is_shipped && suspect(&path, &local).is_some() {
                self.withheld.insert(path, "likely a secret");
            } else if for_upload {
                hashes.insert(path, hash_reader(fs_err::File::open(local)?)?.0);
            } else if let Some(hash) = hash_file(&local) {
                hashes.insert(path, hash);
            }
        }
        Ok(hashes)
    }

    /// Returns the paths of what is in a plugin's folder now.
    fn paths_on_disk(&self, plugin_dir: &Path, name: &PluginName) -> Result<Vec<String>, Error> {
        let scan = FolderScan::of(&plugin_dir.join(name.as_str()), &[], &Mounts::default())?;
        let mut paths = Vec::new();
        for file in scan.found.keys() {
            let path = format!("{name}/{}", as_listed(file));
            let prefix = format!("{path}/");
            let shipped_inside =
                || self.shipped.keys().filter(|shipped| shipped.starts_with(&prefix));
            // A shipped folder may have been replaced by a link, which the scan does not enter.
            if plugin_dir.join(&path).is_dir() && shipped_inside().next().is_some() {
                paths.extend(shipped_inside().cloned());
            } else {
                paths.push(path);
            }
        }
        Ok(paths)
    }

    /// Adds a named file that the project has at `file`. That copy wins over one that a plugin ships at `path`.
    fn add_named_from_project(
        &mut self,
        path: &str,
        file: PathBuf,
        context: &Context,
        for_upload: bool,
    ) {
        if for_upload && leads_outside(&file, &context.project_dir) {
            self.withheld.insert(path.to_owned(), "a link that leads out of the project");
            return;
        }
        let planned = if self.copied.contains_key(path) { self.written.get(path) } else { None };
        let Some(hash) = planned.copied().or_else(|| hash_file(&file)) else { return };
        for own in self.of_plugin.values_mut().filter_map(|files| files.get_mut(path)) {
            *own = hash;
        }
        self.named.insert(path.to_owned(), hash);
        self.in_project.insert(path.to_owned(), file);
    }

    /// Adds a named file that is in the plugin directory, or that the sync writes there.
    ///
    /// An upload sends it even if it looks like a secret, since the trigger needs it.
    fn add_named_from_plugin_dir(&mut self, plugin_dir: &Path, path: &str, for_upload: bool) {
        let local = plugin_dir.join(path);
        if self.named.contains_key(path) || self.deleted.iter().any(|deleted| deleted == path) {
            return;
        }
        if let Some(hash) = self.written.get(path) {
            self.named.insert(path.to_owned(), *hash);
        } else if for_upload && local.is_file() && leads_outside(&local, plugin_dir) {
            self.withheld.insert(path.to_owned(), "a link that leads out of the plugin directory");
        } else if let Some(hash) = hash_file(&local) {
            self.withheld.remove(path);
            self.named.insert(path.to_owned(), hash);
            if let Ok(time) = local.metadata().and_then(|metadata| metadata.modified()) {
                self.modified_at.insert(path.to_owned(), time);
            }
        }
    }
}

/// Whether a path is Python code or a plugin's manifest. Those files tell one release from another.
pub(super) fn is_release_code(path: &str) -> bool {
    is_code(Path::new(path)) || path.split_once('/').is_some_and(|(_, file)| file == MANIFEST)
}

/// Whether a file is outside `folder` once links are resolved. A path that cannot be resolved counts as outside.
fn leads_outside(file: &Path, folder: &Path) -> bool {
    match (file.canonicalize(), folder.canonicalize()) {
        (Ok(file), Ok(folder)) => !file.starts_with(folder),
        _ => true,
    }
}

/// Returns the files of the plugin's release that the sync would install, or else of the installed one.
fn shipped_files<'a>(outlook: &'a Outlook, name: &PluginName) -> Option<&'a Listing> {
    let steps = outlook.sync.steps.iter().filter(|step| step.name == *name);
    let coming =
        steps.filter_map(|step| step.release.as_ref()).map(|release| &release.files).next();
    coming.or_else(|| Some(&outlook.sync.draft.snapshot.receipts.get(name.as_str())?.files))
}
