//! Finds the plugin for an imported trigger: an installed one, one in a registry, or a copy of the server's own code.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use plugindex_artifact::{FilePath, Listing};
use plugindex_authoring::{Draft, Plugin};
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{DatabaseVersion, Entry, PluginName};
use plugindex_internal::files;
use plugindex_internal::text::list;
use plugindex_manifest::FILE_NAME as MANIFEST;

use crate::directory::{Directory, Outlook, Release, Usage};
use crate::hashing::hash_file;
use crate::{Alias, Error, LockedPlugin, Report, Request, Spec};

/// The folder in the project that the server's own code is copied into.
const SOURCE_FOLDER: &str = "src";

/// Where a `gh:` path leads on a server without `--plugin-repo`, as a manifest's `repository` spells it.
const OFFICIAL_TREE: &str = "https://github.com/influxdata/influxdb3_plugins/tree/main";

/// The plugin behind a trigger's path.
#[derive(Clone)]
pub(super) enum Origin {
    Plugin(PluginName),
    /// There is no usable plugin. The text says why, and what to do.
    Unavailable(String),
}

/// Finds the plugins behind triggers' paths, and collects those that have to be installed.
pub(super) struct Origins<'a> {
    directory: &'a Directory,
    outlook: Outlook,
    /// Whether the server is known to fetch `gh:` paths from InfluxData's repository.
    uses_official_repository: bool,
    /// The result for each path that has been looked up.
    by_path: BTreeMap<String, Origin>,
    /// The plugins to install from registries.
    specs: Vec<Spec>,
    /// The folders that code was copied into, relative to the project. They are installed as path plugins.
    copies: Vec<String>,
}

impl<'a> Origins<'a> {
    /// Starts from the plugins that the directory will have after a sync.
    pub(super) fn new(
        directory: &'a Directory,
        uses_official_repository: bool,
    ) -> Result<Self, Error> {
        let outlook = Outlook::of(directory)?;
        Ok(Self {
            directory,
            outlook,
            uses_official_repository,
            by_path: BTreeMap::new(),
            specs: Vec::new(),
            copies: Vec::new(),
        })
    }

    /// Finds the plugin that a trigger's path refers to. This may copy its code into the project.
    pub(super) fn plugin_at(&mut self, path: &str) -> Result<Origin, Error> {
        if let Some(known) = self.by_path.get(path) {
            return Ok(known.clone());
        }
        let installed = self.outlook.usages.values().find(|usage| usage.path() == path);
        let found = match (installed, path.strip_prefix("gh:")) {
            (Some(usage), _) => Origin::Plugin(usage.name.clone()),
            (None, Some(remote)) => self.find_github_plugin(remote)?,
            (None, None) => self.find_local_plugin(path)?,
        };
        if let Origin::Plugin(name) = &found
            && (path.starts_with("gh:") || !self.can_read(path))
        {
            let message =
                format!("{path} is taken for the plugin {name}, and its code was not compared");
            let hint = "the next deploy runs the project's version in its place: check that this is what you want";
            self.directory
                .context
                .warn(&Diagnostic::new("trigger::code_not_compared", message).with_hint(hint));
        }
        self.by_path.insert(path.to_owned(), found.clone());
        Ok(found)
    }

    /// Installs the plugins that were found. Returns the report, and the folders that code was copied into.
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

    /// Whether the server's code at this path can be read from here.
    fn can_read(&self, path: &str) -> bool {
        let context = &self.directory.context;
        !context.is_work_folder && context.plugin_dir.join(path).exists()
    }

    /// Finds the plugin for a `gh:` path, given without that prefix, and queues it if it is not installed.
    ///
    /// A registry's plugin of the same name may be another author's. It counts only if its manifest names the folder
    /// that the server fetches from. A path plugin was put there by the user, so its names are enough.
    fn find_github_plugin(&mut self, path: &str) -> Result<Origin, Error> {
        let (folder, file) = path.rsplit_once('/').unwrap_or(("", path));
        let save = "save the file in a folder of the project, run `plugindex init` and `plugindex install` \
                    on that, and import again";
        for name in candidate_names(path) {
            let is_own = self
                .outlook
                .config()
                .plugins
                .get(&name)
                .is_some_and(|wanted| wanted.path.is_some());
            if is_own
                && self
                    .outlook
                    .usages
                    .get(&name)
                    .is_some_and(|own| own.release.entry_point.as_str() == file)
            {
                return Ok(Origin::Plugin(name));
            }
        }
        if !self.uses_official_repository {
            return Ok(Origin::Unavailable(format!(
                "the server may fetch gh:{path} from a --plugin-repo of its own: {save}"
            )));
        }
        let mut reason =
            format!("no registry has the plugin at gh:{path}: add one that does, or {save}");
        for name in candidate_names(path) {
            let spec: Spec = name.as_str().parse()?;
            match self.release_of(&spec) {
                Ok(Some(usage))
                    if usage.release.entry_point.as_str() == file
                        && self.is_from(&name, &usage, folder)? =>
                {
                    if !self.is_taken(&name) {
                        self.specs.push(spec);
                    }
                    return Ok(Origin::Plugin(name));
                }
                Ok(_) | Err(Error::NoSuchPlugin { .. }) => {}
                Err(Error::NoRegistries) => {
                    reason = format!(
                        "no registry is configured for gh:{path}: for InfluxData's plugins, \
                         run `plugindex registry add influxdata`, and import again"
                    );
                }
                Err(error) if error.is_outage() => return Err(error),
                Err(error) => reason = format!("{name} cannot be installed: {error}"),
            }
        }
        Ok(Origin::Unavailable(reason))
    }

    /// Whether a registry gives this folder of InfluxData's repository as the source of a release.
    fn is_from(&self, name: &PluginName, usage: &Usage, folder: &str) -> Result<bool, Error> {
        for (_, registry) in
            self.directory.registries().read_all(self.outlook.config(), Some(name))?
        {
            let mut entries = registry.index().versions(name).iter();
            let entry = entries.find(|entry| entry.hash() == usage.release.hash);
            if let Some(url) = entry.and_then(|entry| entry.metadata().repository.as_ref()) {
                return Ok(
                    url.as_str().trim_end_matches('/') == format!("{OFFICIAL_TREE}/{folder}")
                );
            }
        }
        Ok(false)
    }

    /// Returns the installed release of a plugin, or else the one that installing `spec` would choose.
    fn release_of(&self, spec: &Spec) -> Result<Option<Usage>, Error> {
        if let Some(usage) = self.outlook.usages.get(&spec.name) {
            return Ok(Some(usage.clone()));
        }
        let plan = self.directory.plan(&Request::install(std::slice::from_ref(spec), None))?;
        let change = plan.steps.into_iter().find(|change| change.name == spec.name);
        Ok(change.and_then(|change| Some(change.release?.usage)))
    }

    /// Finds the plugin for a path in the plugin directory: a release with the same code, or else a copy of the code.
    fn find_local_plugin(&mut self, path: &str) -> Result<Origin, Error> {
        let context = &self.directory.context;
        let code = path.parse::<FilePath>().ok().map(|path| path.under(&context.plugin_dir));
        let Some(code) = code.filter(|code| !context.is_work_folder && code.exists()) else {
            return Ok(Origin::Unavailable(format!(
                "{path} cannot be read from here: import on the server with --plugin-dir, or copy it \
                 to the same path in an empty folder, and give that as --plugin-dir"
            )));
        };
        for name in candidate_names(path) {
            if let Some(found) = self.find_release_with_code(&name, &code)? {
                return Ok(Origin::Plugin(found));
            }
        }
        match self.copy_into_project(path, &code) {
            Err(error) => {
                let diagnostic = error.diagnose();
                let problem = diagnostic.diagnostics.first().unwrap_or(&diagnostic);
                Ok(Origin::Unavailable(format!(
                    "{path} is not a valid plugin: {}",
                    problem.message
                )))
            }
            Ok(name) => Ok(Origin::Plugin(name)),
        }
    }

    /// Looks in the registries for a release of `name` with exactly this code, newest first.
    ///
    /// If there is one that is locked or can be installed, queues it as needed and returns the plugin's name.
    fn find_release_with_code(
        &mut self,
        name: &PluginName,
        code: &Path,
    ) -> Result<Option<PluginName>, Error> {
        let config = self.outlook.config();
        let limits = self.directory.context.limits();
        let locked = self.outlook.lockfile().0.get(name);
        for (alias, registry) in self.directory.registries().read_all(config, Some(name))? {
            let versions =
                registry.index().versions(name).iter().rev().filter(|entry| !entry.is_yanked());
            for entry in versions {
                if locked.is_some_and(|locked| locked.hash != entry.hash()) {
                    continue;
                }
                let release = Release::fetch(&registry, entry, None, limits)?;
                if !has_same_code(code, &release.identity.entry_point, &release.files) {
                    continue;
                }
                if locked.is_some() {
                    return Ok(Some(entry.name().clone()));
                }
                let Some(spec) = self.spec_that_installs(&alias, entry)? else { continue };
                let is_queued = self.specs.iter().any(|queued| {
                    queued.name == spec.name && queued.requirement == spec.requirement
                });
                if is_queued {
                    return Ok(Some(spec.name));
                }
                if !self.is_taken(name) {
                    self.specs.push(spec);
                    return Ok(Some(entry.name().clone()));
                }
            }
        }
        Ok(None)
    }

    /// Returns the spec that installs exactly this release. It has a version only if another would be chosen without.
    ///
    /// Returns `None` if the install would be refused, as when the plugin's folder exists and has other files.
    fn spec_that_installs(&self, alias: &Alias, entry: &Entry) -> Result<Option<Spec>, Error> {
        for version in [String::new(), format!("@{}", entry.version())] {
            let spec: Spec = format!("{alias}/{}{version}", entry.name()).parse()?;
            let plan = self.directory.plan(&Request::install(std::slice::from_ref(&spec), None));
            let is_release = |plugin: &LockedPlugin| plugin.hash == entry.hash();
            if plan.is_ok_and(|plan| plan.report().plugins.iter().any(is_release)) {
                return Ok(Some(spec));
            }
        }
        Ok(None)
    }

    /// Copies a file or a package into the project as a path plugin with a manifest. Returns its new, unused name.
    fn copy_into_project(
        &mut self,
        path: &str,
        code: &Path,
    ) -> Result<PluginName, plugindex_authoring::Error> {
        let context = &self.directory.context;
        let name = self.free_name(path);
        let draft_folder = tempfile::tempdir()?;
        let draft_plugin = draft_folder.path().join(name.as_str());
        let destination = if code.is_dir() {
            draft_plugin.clone()
        } else {
            draft_plugin.join(code.file_name().unwrap_or_default())
        };
        copy_files(code, &destination)?;
        if let Some(mut draft) = Draft::of(&draft_plugin, Some(&name), context.limits())? {
            // Packages guessed from imports are dropped: the import may be of the team's own module, and the
            // public package of that name a stranger's.
            if !draft_plugin.join("requirements.txt").exists() && !draft.python.value.is_empty() {
                let message = format!(
                    "{path} imports what may be Python packages: {}",
                    list(draft.python.value.drain(..))
                );
                let hint = format!(
                    "for other servers, list the real ones under `python` in {SOURCE_FOLDER}/{name}/{MANIFEST}"
                );
                context
                    .warn(&Diagnostic::new("trigger::packages_unknown", message).with_hint(hint));
            }
            draft.write()?;
        }
        // Only the files that `package` would ship are copied, so that no `.env` ends up in the repository.
        let plugin = Plugin::load(&draft_plugin, &[], context.limits())?;
        let folder = format!("{SOURCE_FOLDER}/{name}");
        for file in plugin.files() {
            copy_files(&file.source, &file.path.under(&context.project_dir.join(&folder)))?;
        }
        let is_copied =
            |file: &&PathBuf| plugin.files().iter().any(|copied| copied.path.under(code) == **file);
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

    /// Returns an unused plugin name for the code at this path.
    ///
    /// The old files stay where they are, so no folder in the plugin directory may have that name either.
    fn free_name(&self, path: &str) -> PluginName {
        let context = &self.directory.context;
        let file = path.rsplit('/').next().unwrap_or(path).trim_end_matches(".py");
        let stem = file.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        let is_free = |name: &PluginName| {
            !self.is_taken(name)
                && !context.plugin_dir.join(name.as_str()).exists()
                && !context.project_dir.join(SOURCE_FOLDER).join(name.as_str()).exists()
        };
        let mut candidates = vec![stem.clone(), format!("{stem}_own"), format!("plugin_{stem}")];
        loop {
            if let Some(name) = candidates.iter().filter_map(|text| text.parse().ok()).find(is_free)
            {
                return name;
            }
            candidates.push(format!("plugin_{}", candidates.len()));
        }
    }

    /// Whether a plugin of this name is installed, or queued to be.
    fn is_taken(&self, name: &PluginName) -> bool {
        self.outlook.usages.contains_key(name)
            || self.specs.iter().any(|spec| spec.name == *name)
            || self.copies.contains(&format!("{SOURCE_FOLDER}/{name}"))
    }
}

/// Returns the names that the plugin at this path may have in a registry: its folder's, and its file's.
fn candidate_names(path: &str) -> Vec<PluginName> {
    let mut parts = path.trim_end_matches(".py").rsplit('/');
    let (file, folder) = (parts.next(), parts.next());
    let mut names =
        Vec::from_iter(folder.into_iter().chain(file).filter_map(|part| part.parse().ok()));
    names.dedup();
    names
}

/// Whether `code` matches a release: as its entry point, or for a package, as a folder with all its Python files.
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

/// Returns the files and links under a folder, without bytecode. The list is empty if `folder` is a file.
fn files_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    if !folder.is_dir() {
        return Ok(files);
    }
    for entry in fs_err::read_dir(folder)? {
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
