//! What an upload sends beyond the plugins' code, what it holds back, and with which modes.

use std::path::Path;

use plugindex_artifact::hash_reader;
use plugindex_index_format::PluginName;
use plugindex_internal::secret_files::suspect;

use super::{LocalFiles, is_in_place, shipped_files};
use crate::directory::{Mode, Outlook, folder_of};
use crate::{Context, Error};

impl LocalFiles {
    /// Adds the user's own files in the plugins' folders, and notes each file's mode.
    ///
    /// Links that lead outside are withheld. So are likely secrets, unless a release ships or an argument names them.
    pub(in crate::deploy) fn prepare_upload(
        &mut self,
        outlook: &Outlook,
        context: &Context,
    ) -> Result<(), Error> {
        for usage in outlook.used() {
            if !is_in_place(&usage.name, outlook) {
                self.add_own_files(&usage.name, context)?;
            }
            self.note_shipped_modes(&usage.name, outlook, context)?;
        }
        for path in Vec::from_iter(self.all().map(|(path, _)| path.clone())) {
            let file = self.source_of(&path, context);
            if self.in_project.contains_key(&path) {
                self.modes.insert(path.clone(), Mode::of_file(&file));
                if leads_outside(&file, &context.project_dir) {
                    self.withhold(path, "a link that leads out of the project");
                }
            } else if !self.written.contains_key(&path) && leads_outside(&file, &context.plugin_dir)
            {
                self.withhold(path, "a link that leads out of the plugin directory");
            } else {
                self.modes.entry(path).or_insert_with(|| Mode::of_file(&file));
            }
        }
        Ok(())
    }

    /// Adds the files that the user has put in a plugin's folder. Fails if one that is to be sent cannot be read.
    fn add_own_files(&mut self, name: &PluginName, context: &Context) -> Result<(), Error> {
        for path in self.staying_files(name, &context.plugin_dir)? {
            let file = context.plugin_dir.join(&path);
            let is_asked_for = self.shipped.contains_key(&path) || self.named.contains_key(&path);
            if !self.in_project.contains_key(&path) && leads_outside(&file, &context.plugin_dir) {
                self.withhold(path, "a link that leads out of the plugin directory");
            } else if !is_asked_for && suspect(&path, &file).is_some() {
                self.withhold(path, "likely a secret");
            } else if self.content(&path).is_none() {
                let (hash, _) = hash_reader(fs_err::File::open(file)?)?;
                self.of_plugin.entry(name.clone()).or_default().insert(path, hash);
            }
        }
        Ok(())
    }

    /// Gives a release's files the modes that it ships them with, unless the user has made one private.
    ///
    /// An archive keeps no such mode, so it is read from a path plugin's source, or else from the installed copy.
    fn note_shipped_modes(
        &mut self,
        name: &PluginName,
        outlook: &Outlook,
        context: &Context,
    ) -> Result<(), Error> {
        let folder = match outlook.sync.draft.choice.sources.get(name) {
            Some(source) => folder_of(&source.path, context),
            None => context.plugin_dir.join(name.as_str()),
        };
        for (file, record) in shipped_files(name, outlook, context)? {
            let mode = Mode::of_record(&record).as_private_as_in(&folder, &file);
            self.modes.insert(format!("{name}/{file}"), mode);
        }
        Ok(())
    }

    /// Takes a file off those to send, so that the server's copy is left alone.
    fn withhold(&mut self, path: String, reason: &'static str) {
        self.named.remove(&path);
        for files in self.of_plugin.values_mut() {
            files.remove(&path);
        }
        self.withheld.insert(path, reason);
    }
}

/// Whether a file is outside `folder` once links are resolved. A path that cannot be resolved counts as outside.
fn leads_outside(file: &Path, folder: &Path) -> bool {
    match (file.canonicalize(), folder.canonicalize()) {
        (Ok(file), Ok(folder)) => !file.starts_with(folder),
        _ => true,
    }
}
