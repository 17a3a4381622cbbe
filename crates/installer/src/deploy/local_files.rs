//! The files of the plugins in use, as this plugin directory will have them after a sync.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use plugindex_artifact::{Listing, hash_reader};
use plugindex_index_format::{ArchiveHash, PluginName};
use plugindex_internal::backups::is_backup;
use plugindex_internal::secret_files::suspect;
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::record::{Hashes, top_of};
use crate::directory::{
    Carried, FolderScan, Mounts, Outlook, as_listed, in_project, is_bytecode, is_code,
};
use crate::hashing::{hash_bytes, hash_file};
use crate::{Context, Error, TriggerConfig};

/// All paths start at the plugin directory.
#[derive(Debug, Default)]
pub(super) struct LocalFiles {
    /// Each plugin's files: the release's, with any edits, and the user's own that matter.
    pub(super) of_plugin: BTreeMap<PluginName, Hashes>,
    /// The same plugins' files as their releases ship them.
    pub(super) shipped: Hashes,
    /// The files that triggers' arguments name.
    pub(super) named: Hashes,
    /// When each of those was last written, if it is here already.
    pub(super) modified_at: BTreeMap<String, SystemTime>,
    /// The files that the sync writes, in any plugin.
    pub(super) written: Hashes,
    /// The files that it deletes.
    pub(super) deleted: Vec<String>,
    /// Those of the named files that are in a project apart, each with its place there.
    pub(super) in_project: BTreeMap<String, PathBuf>,
    /// Those that the sync copies into the plugin directory.
    pub(super) carried: BTreeMap<String, Carried>,
    /// Those that stay as they were edited in the plugin directory.
    pub(super) kept: Hashes,
    /// The user's files that are never sent, each with the reason.
    pub(super) withheld: BTreeMap<String, &'static str>,
}

impl LocalFiles {
    /// Of the user's own files in a plugin's folder, only code is read, unless all are `for_upload`.
    pub(super) fn of(
        outlook: &Outlook,
        context: &Context,
        for_upload: bool,
    ) -> Result<Self, Error> {
        let (plugin_dir, mut files) = (&context.plugin_dir, Self::default());
        let draft = &outlook.sync.draft;
        for step in &outlook.sync.steps {
            let shipped = step.release.iter().flat_map(|release| &release.files);
            for (file, record) in shipped.filter(|(file, _)| !is_bytecode(file)) {
                if step.layout.write.contains(file) {
                    files.written.insert(format!("{}/{file}", step.name), record.hash);
                }
            }
            files
                .deleted
                .extend(step.layout.delete.iter().map(|file| format!("{}/{file}", step.name)));
        }
        for file in &draft.carrying.files {
            files.written.insert(file.path.to_string(), hash_bytes(&file.content));
            files.carried.insert(file.path.to_string(), file.clone());
        }
        files.kept.clone_from(&draft.carrying.kept);
        for usage in outlook.used() {
            if let Some(source) = draft.choice.sources.get(&usage.name).filter(|it| it.is_in_place)
            {
                let chosen = source.files(context.limits())?.into_iter();
                let hashes: Hashes =
                    chosen.map(|(file, it)| (format!("{}/{file}", usage.name), it.hash)).collect();
                files.shipped.extend(hashes.clone());
                files.of_plugin.insert(usage.name.clone(), hashes);
                continue;
            }
            let shipped = shipped_files(outlook, &usage.name).into_iter().flatten();
            let shipped = shipped.filter(|(file, _)| !is_bytecode(file));
            files
                .shipped
                .extend(shipped.map(|(file, it)| (format!("{}/{file}", usage.name), it.hash)));
            let hashes = files.read_plugin(plugin_dir, &usage.name, for_upload)?;
            files.of_plugin.insert(usage.name.clone(), hashes);
        }
        for path in outlook.config().triggers.values().flat_map(TriggerConfig::possible_files) {
            match in_project(&path, context) {
                Some(file) => files.read_in_project(path.as_str(), file, context, for_upload),
                None => files.read_named(plugin_dir, path.as_str(), for_upload),
            }
        }
        Ok(files)
    }

    /// Every file that the server needs.
    pub(super) fn all(&self) -> impl Iterator<Item = (&String, &ArchiveHash)> {
        self.of_plugin.values().flatten().chain(&self.named)
    }

    fn read_plugin(
        &mut self,
        plugin_dir: &Path,
        name: &PluginName,
        for_upload: bool,
    ) -> Result<Hashes, Error> {
        let written = self.written.iter().filter(|(path, _)| top_of(path) == name.as_str());
        let mut hashes: Hashes = written.map(|(path, hash)| (path.clone(), *hash)).collect();
        let is_shipped_folder =
            |file: &str| self.shipped.keys().any(|it| it.starts_with(&format!("{file}/")));
        let mut paths = Vec::new();
        for file in
            FolderScan::of(&plugin_dir.join(name.as_str()), &[], &Mounts::default())?.found.keys()
        {
            let path = format!("{name}/{}", as_listed(file));
            // A shipped folder may have been replaced by a link, which the scan does not enter.
            if plugin_dir.join(&path).is_dir() && is_shipped_folder(&path) {
                paths.extend(
                    self.shipped.keys().filter(|it| it.starts_with(&format!("{path}/"))).cloned(),
                );
            } else {
                paths.push(path);
            }
        }
        for path in paths {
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
            } else {
                hashes.extend(hash_file(&local).map(|hash| (path, hash)));
            }
        }
        Ok(hashes)
    }

    /// The project's copy counts, also in place of one that a plugin ships.
    fn read_in_project(&mut self, path: &str, file: PathBuf, context: &Context, for_upload: bool) {
        if for_upload && leads_outside(&file, &context.project_dir) {
            self.withheld.insert(path.to_owned(), "a link that leads out of the project");
            return;
        }
        let planned = self.written.get(path).filter(|_| self.carried.contains_key(path));
        let Some(hash) = planned.copied().or_else(|| hash_file(&file)) else { return };
        for own in self.of_plugin.values_mut().filter_map(|files| files.get_mut(path)) {
            *own = hash;
        }
        self.named.insert(path.to_owned(), hash);
        self.in_project.insert(path.to_owned(), file);
    }

    /// A file that an argument names is needed even if it holds a secret.
    fn read_named(&mut self, plugin_dir: &Path, path: &str, for_upload: bool) {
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
            let modified = local.metadata().and_then(|metadata| metadata.modified());
            self.modified_at.extend(modified.ok().map(|time| (path.to_owned(), time)));
        }
    }
}

/// Whether a file tells one release from another: Python code, or the manifest.
pub(super) fn is_release_code(path: &str) -> bool {
    is_code(Path::new(path)) || path.split_once('/').is_some_and(|(_, file)| file == MANIFEST)
}

fn leads_outside(file: &Path, plugin_dir: &Path) -> bool {
    match (file.canonicalize(), plugin_dir.canonicalize()) {
        (Ok(file), Ok(plugin_dir)) => !file.starts_with(plugin_dir),
        _ => true,
    }
}

/// The files of the release that is installed, or that a sync would install.
fn shipped_files<'a>(outlook: &'a Outlook, name: &PluginName) -> Option<&'a Listing> {
    let steps = outlook.sync.steps.iter().filter(|step| step.name == *name);
    let coming =
        steps.filter_map(|step| step.release.as_ref()).map(|release| &release.files).next();
    coming.or_else(|| Some(&outlook.sync.draft.snapshot.receipts.get(name.as_str())?.files))
}
