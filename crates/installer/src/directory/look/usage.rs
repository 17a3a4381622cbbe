//! Works out how a plugin is started: its trigger path, its kinds of trigger, its arguments and its examples.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use plugindex_artifact::FilePath;
use plugindex_base::{Limit, Limits};
use plugindex_database::TriggerSpec;
use plugindex_index_format::{PluginName, Trigger};
use plugindex_manifest::{Argument, Declaration, FILE_NAME as MANIFEST};

use super::examples::{Example, examples_in};
use super::imports::imports_in;
use crate::arguments::names_a_file;
use crate::directory::receipts::InstalledRelease;

pub(crate) type Usages = BTreeMap<PluginName, Usage>;

/// What is needed to make a trigger for one release of a plugin.
#[derive(Debug, Clone)]
pub(crate) struct Usage {
    pub(crate) name: PluginName,
    pub(crate) release: InstalledRelease,
    pub(crate) kinds: Vec<Trigger>,
    /// The top-level names of the modules that it imports, apart from itself.
    pub(crate) imports: BTreeSet<String>,
    /// The arguments that the entry point's docstring declares.
    pub(crate) declaration: Declaration,
    examples: Vec<Example>,
    files: BTreeSet<FilePath>,
}

impl Usage {
    /// Whether [`new`](Self::new) or its caller may need this file: the manifest, the README or a module.
    pub(crate) fn needs_file(file: &FilePath) -> bool {
        let name = file.as_str();
        name == MANIFEST || file.is_readme() || name.ends_with(".py")
    }

    /// Builds it from the release's modules and README, which `read` supplies. An unreadable file counts as empty.
    pub(crate) fn new<'a>(
        name: &PluginName,
        release: &InstalledRelease,
        kinds: Vec<Trigger>,
        files: impl Iterator<Item = &'a FilePath>,
        read: impl Fn(&str) -> Option<Vec<u8>>,
    ) -> Self {
        let text = |file: &FilePath| {
            String::from_utf8_lossy(&read(file.as_str()).unwrap_or_default()).into_owned()
        };
        let files: BTreeSet<_> = files.cloned().collect();
        let readme = files.iter().find(|file| file.is_readme()).map(text).unwrap_or_default();
        let source = text(&release.entry_point);
        let mut imports = imports_in(&source);
        if release.is_package() {
            for module in files.iter().filter(|file| file.as_str().ends_with(".py")) {
                imports.extend(imports_in(&text(module)));
            }
        }
        imports.remove(name.as_str());
        Self {
            name: name.clone(),
            imports,
            release: release.clone(),
            kinds,
            declaration: Declaration::read(&source),
            examples: examples_in(&readme, &release.trigger_path(name)),
            files,
        }
    }

    /// Returns a `read` function for [`new`](Self::new) that reads the files in a folder.
    pub(crate) fn folder_reader(
        folder: &Path,
        limits: &Limits,
    ) -> impl Fn(&str) -> Option<Vec<u8>> {
        move |file| {
            let path = folder.join(file);
            if !path.is_file() {
                return None;
            }
            plugindex_transport::read_file(&path, Limit::ManifestSize, limits).ok()?
        }
    }

    /// Returns the value for a trigger's `--path`.
    pub(crate) fn path(&self) -> String {
        self.release.trigger_path(&self.name)
    }

    /// Returns the spec that the README shows for this kind of trigger, if any.
    pub(crate) fn readme_spec(&self, kind: Trigger) -> Option<&TriggerSpec> {
        self.example(kind).map(|example| &example.spec)
    }

    /// Returns the README's best example of this kind.
    ///
    /// That is the first for this plugin that has every required argument and no config file, or else simply the first.
    fn example(&self, kind: Trigger) -> Option<&Example> {
        let mut of_kind = self.examples.iter().filter(|example| example.spec.kind() == Some(kind));
        let is_complete = |example: &&Example| {
            let names = || example.arguments.iter().map(|(name, _)| name);
            example.is_own
                && !names().any(|name| Argument::names_config_file(name))
                && self
                    .declaration
                    .required(kind)
                    .all(|required| names().any(|name| *name == required.name))
        };
        of_kind.clone().find(is_complete).or_else(|| of_kind.next())
    }

    /// Returns the names and values of the arguments that go with [`example_spec`](Self::example_spec).
    ///
    /// A config file is left out, and any required argument that the example lacks is added.
    pub(crate) fn example_arguments(&self, kind: Trigger) -> Vec<(String, String)> {
        let example = self.example(kind).filter(|example| example.is_own);
        let mut arguments = example.map(|example| example.arguments.clone()).unwrap_or_default();
        arguments.retain(|(name, _)| !Argument::names_config_file(name));
        for required in self.declaration.required(kind) {
            if arguments.iter().all(|(name, _)| *name != required.name) {
                arguments.push((required.name.clone(), required.example.clone()));
            }
        }
        for (name, value) in &mut arguments {
            if let Some(path) = self.path_of_shipped(name, value) {
                *value = path;
            }
        }
        arguments
    }

    /// If an argument names a file that the plugin ships, returns that file's path from the plugin directory.
    ///
    /// A single-file plugin does not know its own folder. Its README assumes that the file was copied to the top.
    pub(crate) fn path_of_shipped(&self, argument: &str, value: &str) -> Option<String> {
        let is_shipped = names_a_file(argument) && self.files.contains(value);
        (is_shipped && !self.release.is_package()).then(|| format!("{}/{value}", self.name))
    }

    /// Returns the README's spec for this kind of trigger, or else a generic one.
    pub(crate) fn example_spec(&self, kind: Trigger) -> String {
        self.readme_spec(kind).map_or_else(|| kind.example_spec(&self.name), ToString::to_string)
    }
}

/// Returns a plugin's own name, and those of all modules that it imports, directly or through other plugins.
pub(crate) fn with_imports<'a>(plugin: &'a PluginName, usages: &'a Usages) -> BTreeSet<&'a str> {
    let mut names = BTreeSet::from([plugin.as_str()]);
    let mut unread = Vec::from_iter(usages.get(plugin));
    while let Some(usage) = unread.pop() {
        for module in &usage.imports {
            if names.insert(module) {
                unread.extend(usages.values().find(|other| other.name.as_str() == module));
            }
        }
    }
    names
}
