//! Which plugin a server's trigger runs: an installed one, a registry's, or a copy of the server's own code.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use plugindex_artifact::{FilePath, Listing};
use plugindex_authoring::{Draft, Plugin};
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{DatabaseVersion, PluginName};
use plugindex_internal::files;
use plugindex_internal::text::list;
use plugindex_manifest::FILE_NAME as MANIFEST;

use crate::directory::{Directory, Outlook, Release};
use crate::hashing::hash_file;
use crate::{Error, Report, Request, Spec};

/// Where the copies go, from the project.
const SOURCE_FOLDER: &str = "src";

/// A plugin, or why a trigger has none and what to do.
type Found = Result<PluginName, String>;

pub(super) struct Origins<'a> {
    directory: &'a Directory,
    outlook: Outlook,
    by_path: BTreeMap<String, Found>,
    /// What is to be installed.
    specs: Vec<Spec>,
    copies: Vec<String>,
}

impl<'a> Origins<'a> {
    pub(super) fn new(directory: &'a Directory) -> Result<Self, Error> {
        let outlook = Outlook::of(directory)?;
        Ok(Self {
            directory,
            outlook,
            by_path: BTreeMap::new(),
            specs: Vec::new(),
            copies: Vec::new(),
        })
    }

    /// The plugin that a trigger's path stands for. This may copy its code into the project.
    pub(super) fn plugin_at(&mut self, path: &str) -> Result<Found, Error> {
        if let Some(known) = self.by_path.get(path) {
            return Ok(known.clone());
        }
        let installed = self.outlook.usages.values().find(|usage| usage.path() == path);
        let found = match (installed, path.strip_prefix("gh:")) {
            (Some(usage), _) => Ok(usage.name.clone()),
            (None, Some(remote)) => self.fetched_from(remote)?,
            (None, None) => self.on_disk(path)?,
        };
        self.by_path.insert(path.to_owned(), found.clone());
        Ok(found)
    }

    /// Installs the plugins that were found, and returns the folders of the copies too.
    pub(super) fn install(self, server: &DatabaseVersion) -> Result<(Report, Vec<String>), Error> {
        if self.specs.is_empty() && self.copies.is_empty() {
            return Ok(Default::default());
        }
        let version = self.outlook.config().database_version.as_ref().unwrap_or(server).clone();
        let directory = Directory { database_version: Some(version), ..self.directory.clone() };
        let folders = self.copies.iter().map(|path| directory.context.project_dir.join(path));
        let report = directory.run(&Request::install_with_folders(&self.specs, None, folders))?;
        Ok((report, self.copies))
    }

    /// A name alone may be another author's, so the file must be the plugin's entry point too.
    fn fetched_from(&mut self, path: &str) -> Result<Found, Error> {
        let file = path.rsplit('/').next().unwrap_or(path);
        let mut reason = format!(
            "no registry has the plugin at gh:{path}: add one that does, or save the file in the \
             project and run `plugindex init` and `plugindex install` on it"
        );
        for name in names_for(path) {
            let spec: Spec = name.as_str().parse()?;
            let entry_point = match self.outlook.usages.get(&name) {
                Some(usage) => Some(usage.release.entry_point.clone()),
                None => {
                    match self.directory.plan(&Request::install(std::slice::from_ref(&spec), None))
                    {
                        Ok(plan) => {
                            let step = plan.steps.iter().find(|step| step.name == name);
                            step.and_then(|step| Some(step.next()?.entry_point.clone()))
                        }
                        Err(Error::NoSuchPlugin { .. }) => None,
                        Err(Error::NoRegistries) => {
                            reason = format!(
                                "no registry is configured for gh:{path}: for InfluxData's plugins, \
                             run `plugindex registry add influxdata`, and import again"
                            );
                            None
                        }
                        Err(error) if error.is_outage() => return Err(error),
                        Err(error) => {
                            reason = format!("{name} cannot be installed: {error}");
                            None
                        }
                    }
                }
            };
            if entry_point.is_some_and(|entry_point| entry_point.as_str() == file) {
                if !self.is_taken(&name) {
                    self.specs.push(spec);
                }
                return Ok(Ok(name));
            }
        }
        Ok(Err(reason))
    }

    fn on_disk(&mut self, path: &str) -> Result<Found, Error> {
        let context = &self.directory.context;
        let code = path.parse::<FilePath>().ok().map(|path| path.under(&context.plugin_dir));
        let Some(code) = code.filter(|code| !context.is_private && code.exists()) else {
            return Ok(Err(format!(
                "{path} cannot be read from here: import on the server with --plugin-dir, or copy it \
                 to the same path in an empty folder, and give that as --plugin-dir"
            )));
        };
        for name in names_for(path) {
            if let Some(found) = self.released(&name, &code)? {
                return Ok(Ok(found));
            }
        }
        match self.copy(path, &code) {
            Err(error) => {
                let diagnostic = error.diagnose();
                let problem = diagnostic.diagnostics.first().unwrap_or(&diagnostic);
                Ok(Err(format!("{path} is no valid plugin: {}", problem.message)))
            }
            Ok(name) => Ok(Ok(name)),
        }
    }

    /// The plugin of this name, if one of its releases has just this code. The newest such is to be installed.
    fn released(&mut self, name: &PluginName, code: &Path) -> Result<Option<PluginName>, Error> {
        let (config, limits) = (self.outlook.config(), self.directory.context.limits());
        let locked = self.outlook.lockfile().0.get(name);
        for (alias, registry) in self.directory.registries().read_all(config, Some(name))? {
            let versions =
                registry.index().versions(name).iter().rev().filter(|it| !it.is_yanked());
            for (age, entry) in versions.enumerate() {
                if locked.is_some_and(|locked| locked.hash != entry.hash()) {
                    continue;
                }
                let release = Release::fetch(&registry, entry, None, limits)?;
                if !has_same_code(code, &release.identity.entry_point, &release.files) {
                    continue;
                }
                let exactly =
                    if age == 0 { String::new() } else { format!("@{}", entry.version()) };
                let spec: Spec = format!("{alias}/{}{exactly}", entry.name()).parse()?;
                if locked.is_some()
                    || self
                        .specs
                        .iter()
                        .any(|it| it.name == spec.name && it.requirement == spec.requirement)
                {
                    return Ok(Some(spec.name));
                }
                // The folder that it would go to may have other files of its names.
                let request = Request::install(std::slice::from_ref(&spec), None);
                if !self.is_taken(name) && self.directory.plan(&request).is_ok() {
                    self.specs.push(spec);
                    return Ok(Some(entry.name().clone()));
                }
            }
        }
        Ok(None)
    }

    /// Makes a path plugin of a file or a package, under a name that nothing else has.
    fn copy(&mut self, path: &str, code: &Path) -> Result<PluginName, plugindex_authoring::Error> {
        let context = &self.directory.context;
        let name = self.free_name(path);
        let draft_folder = tempfile::tempdir()?;
        let own = draft_folder.path().join(name.as_str());
        copy_files(
            code,
            &if code.is_dir() {
                own.clone()
            } else {
                own.join(code.file_name().unwrap_or_default())
            },
        )?;
        if let Some(mut draft) = Draft::of(&own, Some(&name), context.limits())? {
            // An import may be of the team's own module, and a package of that name a stranger's.
            if !own.join("requirements.txt").exists() && !draft.python.value.is_empty() {
                let message = format!(
                    "{path} imports what may be Python packages: {}",
                    list(draft.python.value.drain(..))
                );
                let hint = format!(
                    "for other servers, put those that are under `python` in {SOURCE_FOLDER}/{name}/{MANIFEST}"
                );
                context
                    .warn(&Diagnostic::new("trigger::packages_unknown", message).with_hint(hint));
            }
            draft.write()?;
        }
        // Only what a package would ship goes on, so that no `.env` ends up in the repository.
        let plugin = Plugin::load(&own, &[], context.limits())?;
        let folder = format!("{SOURCE_FOLDER}/{name}");
        for file in plugin.files() {
            copy_files(&file.source, &file.path.under(&context.project_dir.join(&folder)))?;
        }
        let is_copied =
            |file: &&PathBuf| plugin.files().iter().any(|it| it.path.under(code) == **file);
        let left = files_in(code)?;
        let left = list(left.iter().filter(|file| !is_copied(file)).map(|file| file.display()));
        if !left.is_empty() {
            let message = format!("not copied to {folder}, as no package would have them: {left}");
            let hint = "if the plugin reads any of them, bring that over before you deploy";
            context.warn(&Diagnostic::new("trigger::files_left", message).with_hint(hint));
        }
        self.copies.push(folder);
        Ok(name)
    }

    /// The old files stay where they are, so the new plugin may not have the name of their folder.
    fn free_name(&self, path: &str) -> PluginName {
        let context = &self.directory.context;
        let file = path.rsplit('/').next().unwrap_or(path).trim_end_matches(".py");
        let stem = file.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        let is_free = |name: &PluginName| {
            !self.is_taken(name)
                && !context.plugin_dir.join(name.as_str()).exists()
                && !context.project_dir.join(SOURCE_FOLDER).join(name.as_str()).exists()
        };
        let mut texts = vec![stem.clone(), format!("{stem}_own"), format!("plugin_{stem}")];
        loop {
            if let Some(name) = texts.iter().filter_map(|text| text.parse().ok()).find(is_free) {
                return name;
            }
            texts.push(format!("plugin_{}", texts.len()));
        }
    }

    fn is_taken(&self, name: &PluginName) -> bool {
        self.outlook.usages.contains_key(name)
            || self.specs.iter().any(|spec| spec.name == *name)
            || self.copies.contains(&format!("{SOURCE_FOLDER}/{name}"))
    }
}

/// The names that the plugin at this path may have in a registry: its folder's, and its file's.
fn names_for(path: &str) -> Vec<PluginName> {
    let mut parts = path.trim_end_matches(".py").rsplit('/');
    let (file, folder) = (parts.next(), parts.next());
    let mut names = Vec::from_iter(folder.into_iter().chain(file).filter_map(|it| it.parse().ok()));
    names.dedup();
    names
}

/// Whether a file is a release's entry point, or a folder has every Python file of it.
fn has_same_code(code: &Path, entry_point: &FilePath, shipped: &Listing) -> bool {
    let is_shipped_as = |file: PathBuf, path: &FilePath| {
        let hash = hash_file(&file);
        hash == shipped.get(path).map(|record| record.hash)
    };
    if !entry_point.is_package_entry_point() {
        return is_shipped_as(code.to_owned(), entry_point);
    }
    let mut modules = shipped.keys().filter(|path| path.as_str().ends_with(".py"));
    modules.all(|path| is_shipped_as(path.under(code), path))
}

/// The files and links under a folder, without bytecode. A file has none.
fn files_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in
        folder.is_dir().then(|| fs_err::read_dir(folder)).transpose()?.into_iter().flatten()
    {
        let entry = entry?;
        if !entry.file_type()?.is_dir() {
            files.push(entry.path());
        } else if entry.file_name() != "__pycache__" {
            files.extend(files_in(&entry.path())?);
        }
    }
    Ok(files)
}

/// Copies a file, or a folder without its links, hidden entries, bytecode and manifest.
fn copy_files(source: &Path, target: &Path) -> std::io::Result<()> {
    if !source.is_dir() {
        files::create_folder_for(target)?;
        return fs_err::copy(source, target).map(drop);
    }
    for entry in fs_err::read_dir(source)? {
        let entry = entry?;
        let (name, kind) = (entry.file_name(), entry.file_type()?);
        let is_left_out =
            name.as_encoded_bytes().starts_with(b".") || name == "__pycache__" || name == MANIFEST;
        if !is_left_out && (kind.is_file() || kind.is_dir()) {
            copy_files(&entry.path(), &target.join(name))?;
        }
    }
    Ok(())
}
