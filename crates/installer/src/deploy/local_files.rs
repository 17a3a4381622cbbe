//! The files of the plugins in use, as this plugin directory will have them after a sync.

mod upload;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use plugindex_artifact::{FilePath, Listing};
use plugindex_index_format::{ArchiveHash, PluginName};
use plugindex_internal::backups::is_backup;
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::record::{Hashes, first_component};
use crate::context::real_path;
use crate::directory::{
    Content, FolderScan, Mode, Mounts, NEW_COPIES, Outlook, STAGING_FOLDER, as_listed, in_project,
    is_bytecode, is_code,
};
use crate::hashing::hash_file;
use crate::project::FileKind;
use crate::{Context, Error};

/// The files that the server needs, and what the sync does to them. All paths are relative to the plugin directory.
#[derive(Debug, Default)]
pub(super) struct LocalFiles {
    /// The files of each plugin in use: the release's, with any edits, and the user's own code or files to upload.
    pub(super) of_plugin: BTreeMap<PluginName, Hashes>,
    /// The same plugins' files as their releases ship them.
    pub(super) shipped: Hashes,
    /// The files that triggers' arguments name.
    pub(super) named: Hashes,
    /// The paths that a plugin writes to, as the names of the arguments say.
    pub(super) outputs: BTreeSet<String>,
    /// The files that the sync writes, in any plugin.
    pub(super) written: Hashes,
    /// The files that the sync deletes.
    pub(super) deleted: Vec<String>,
    /// The user's files that an upload does not send, each with the reason.
    pub(super) withheld: BTreeMap<String, &'static str>,
    /// The named files that come from a separate project folder, each with its path there.
    in_project: BTreeMap<String, PathBuf>,
    /// Those of them that the sync copies into the plugin directory.
    copied: BTreeSet<String>,
    /// The modes to upload files with. Any other file has the default.
    modes: BTreeMap<String, Mode>,
}

impl LocalFiles {
    /// Lists and hashes the files. Of the user's own in a plugin's folder, only code counts.
    pub(super) fn of(outlook: &Outlook, context: &Context) -> Result<Self, Error> {
        let mut files = Self::default();
        files.add_changes_of_sync(outlook);
        for usage in outlook.used() {
            files.add_plugin(&usage.name, outlook, context)?;
        }
        for (path, kind) in outlook.config().named_files() {
            files.add_named(&path, context);
            if kind == FileKind::Output {
                files.outputs.insert(path.to_string());
            }
        }
        Ok(files)
    }

    /// Every file that the server needs, with its hash. A named file in a plugin's folder comes twice.
    pub(super) fn all(&self) -> impl Iterator<Item = (&String, &ArchiveHash)> {
        self.of_plugin.values().flatten().chain(&self.named)
    }

    /// Returns our version of a file that the server needs.
    pub(super) fn content(&self, path: &str) -> Option<Content> {
        let in_plugin = || self.of_plugin.get(&first_component(path).parse().ok()?)?.get(path);
        let hash = *self.named.get(path).or_else(in_plugin)?;
        Some(Content { hash, mode: self.modes.get(path).copied().unwrap_or_default() })
    }

    /// Whether the project or a release has this file, which then is not just found in the plugin directory.
    pub(super) fn supplies(&self, path: &str) -> bool {
        self.in_project.contains_key(path) || self.shipped.contains_key(path)
    }

    /// Returns the files that come from the project's working tree, each with its place there.
    ///
    /// `sources` has the folder of each path plugin. A registry's files come from the lock, unless they were edited.
    pub(super) fn in_working_tree(
        &self,
        sources: &BTreeMap<String, PathBuf>,
        context: &Context,
    ) -> BTreeMap<String, PathBuf> {
        let mut files = BTreeMap::new();
        for (path, hash) in self.all() {
            let in_source =
                path.split_once('/').and_then(|(name, file)| Some(sources.get(name)?.join(file)));
            let file = match self.in_project.get(path) {
                Some(file) => Some(file.clone()),
                None if self.shipped.get(path) == Some(hash) => in_source,
                None if context.has_separate_project() => None,
                None => Some(context.project_dir.join(path)),
            };
            if let Some(file) = file.filter(|_| !self.outputs.contains(path)) {
                files.insert(path.clone(), real_path(&file));
            }
        }
        files
    }

    /// Returns where the sync stages a file that it writes.
    pub(super) fn staged_path(&self, path: &str) -> String {
        let folder = if self.copied.contains(path) { NEW_COPIES } else { STAGING_FOLDER };
        format!("{folder}/{path}")
    }

    /// Returns where our version of a file is on this machine, once the sync has been staged.
    pub(super) fn source_of(&self, path: &str, context: &Context) -> PathBuf {
        match self.in_project.get(path) {
            Some(file) => file.clone(),
            None if self.written.contains_key(path) => {
                context.plugin_dir.join(self.staged_path(path))
            }
            None => context.plugin_dir.join(path),
        }
    }

    /// Reads our version of each of these files that has at most `largest` bytes. The sync need not be staged.
    pub(super) fn read(
        &self,
        paths: &BTreeSet<&str>,
        largest: u64,
        outlook: &Outlook,
        context: &Context,
    ) -> Result<BTreeMap<String, Vec<u8>>, Error> {
        let is_in_archive =
            |path: &str| self.written.contains_key(path) && !self.in_project.contains_key(path);
        let is_wanted =
            |path: &str, size| paths.contains(path) && is_in_archive(path) && size <= largest;
        let mut contents = outlook.coming_contents(is_wanted, context.limits())?;
        for &path in paths.iter().filter(|path| !is_in_archive(path)) {
            let file = self.source_of(path, context);
            if fs_err::metadata(&file)?.len() <= largest {
                contents.insert(path.to_owned(), fs_err::read(file)?);
            }
        }
        Ok(contents)
    }

    /// Fills in `written`, `deleted` and `copied` from the sync's plan.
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
        for file in &outlook.sync.draft.config_copies.files {
            self.written.insert(file.path.to_string(), file.hash);
            self.copied.insert(file.path.to_string());
        }
        // A file that a release drops and the project then supplies is only replaced.
        self.deleted.retain(|path| !self.copied.contains(path));
    }

    /// Adds one plugin's files to `shipped` and `of_plugin`.
    fn add_plugin(
        &mut self,
        name: &PluginName,
        outlook: &Outlook,
        context: &Context,
    ) -> Result<(), Error> {
        for (file, record) in shipped_files(name, outlook, context)? {
            self.shipped.insert(format!("{name}/{file}"), record.hash);
        }
        // A path plugin that runs from its source folder has just the files that a release of it would have.
        let is_in_place = is_in_place(name, outlook);
        let known = if is_in_place { &self.shipped } else { &self.written };
        let mut hashes = known.clone();
        hashes.retain(|path, _| first_component(path) == name.as_str());
        if !is_in_place {
            for path in self.staying_files(name, &context.plugin_dir)? {
                let file = context.plugin_dir.join(&path);
                if (self.shipped.contains_key(&path) || is_code(&file))
                    && let Some(hash) = hash_file(&file)
                {
                    hashes.insert(path, hash);
                }
            }
        }
        self.of_plugin.insert(name.clone(), hashes);
        Ok(())
    }

    /// Returns the files in a plugin's folder that the sync leaves as they are, without backups.
    fn staying_files(&self, name: &PluginName, plugin_dir: &Path) -> Result<Vec<String>, Error> {
        let scan = FolderScan::of(&plugin_dir.join(name.as_str()), &[], &Mounts::default())?;
        let mut paths = Vec::new();
        for file in scan.found.keys() {
            let path = format!("{name}/{}", as_listed(file));
            if plugin_dir.join(&path).is_dir() {
                // A shipped folder may have been replaced by a link, which the scan does not enter.
                let prefix = format!("{path}/");
                paths.extend(
                    self.shipped.keys().filter(|shipped| shipped.starts_with(&prefix)).cloned(),
                );
            } else if self.shipped.contains_key(&path) || !is_backup(&path) {
                paths.push(path);
            }
        }
        paths.retain(|path| {
            !self.written.contains_key(path)
                && !self.deleted.contains(path)
                && plugin_dir.join(path).is_file()
        });
        Ok(paths)
    }

    /// Adds a named file, if there is one. The project's copy wins over one that a plugin ships at that path.
    fn add_named(&mut self, path: &FilePath, context: &Context) {
        let file = in_project(path, context);
        let path = path.to_string();
        let hash = match (&file, self.written.get(&path)) {
            (Some(file), _) if !self.copied.contains(&path) => hash_file(file),
            (_, Some(hash)) => Some(*hash),
            _ if self.deleted.contains(&path) => None,
            _ => hash_file(&context.plugin_dir.join(&path)),
        };
        let Some(hash) = hash else { return };
        for own in self.of_plugin.values_mut().filter_map(|files| files.get_mut(&path)) {
            *own = hash;
        }
        self.named.insert(path.clone(), hash);
        if let Some(file) = file {
            self.in_project.insert(path, file);
        }
    }
}

/// Whether a path is Python code or a plugin's manifest. Those files tell one release from another.
pub(super) fn is_release_code(path: &str) -> bool {
    is_code(Path::new(path)) || path.split_once('/').is_some_and(|(_, file)| file == MANIFEST)
}

/// Whether this is a path plugin that runs from its source folder.
fn is_in_place(name: &PluginName, outlook: &Outlook) -> bool {
    outlook.sync.draft.choice.sources.get(name).is_some_and(|source| source.is_in_place)
}

/// Returns the files of the plugin's release that the sync would install, or else of the installed one.
fn shipped_files(
    name: &PluginName,
    outlook: &Outlook,
    context: &Context,
) -> Result<Listing, Error> {
    let draft = &outlook.sync.draft;
    let mut steps = outlook.sync.steps.iter().filter(|step| step.name == *name);
    let mut files =
        match (draft.choice.sources.get(name), steps.find_map(|step| step.release.as_ref())) {
            (Some(source), _) if source.is_in_place => source.files(context.limits())?,
            (_, Some(release)) => release.files.clone(),
            _ => draft
                .snapshot
                .receipts
                .get(name.as_str())
                .map(|receipt| receipt.files.clone())
                .unwrap_or_default(),
        };
    files.retain(|file, _| !is_bytecode(file));
    Ok(files)
}
