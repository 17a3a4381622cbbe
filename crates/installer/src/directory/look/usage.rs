//! How a plugin is started: its path, its kinds of trigger, and what its own files say of them.

use std::collections::BTreeMap;
use std::path::Path;

use plugindex_artifact::FilePath;
use plugindex_base::{Limit, Limits};
use plugindex_database::TriggerSpec;
use plugindex_index_format::{PluginName, Trigger};
use plugindex_manifest::{Argument, Declaration, FILE_NAME as MANIFEST};

use super::examples::{Example, examples_in};
use crate::directory::receipts::InstalledRelease;

pub(crate) type Usages = BTreeMap<PluginName, Usage>;

#[derive(Debug, Clone)]
pub(crate) struct Usage {
    pub(crate) name: PluginName,
    pub(crate) release: InstalledRelease,
    pub(crate) kinds: Vec<Trigger>,
    /// The text of its entry point.
    pub(crate) source: String,
    pub(crate) declaration: Declaration,
    examples: Vec<Example>,
}

impl Usage {
    /// Whether this file may say something of how its plugin is started.
    pub(crate) fn reads(file: &FilePath) -> bool {
        let name = file.as_str();
        name == MANIFEST || file.is_readme() || (name.ends_with(".py") && !name.contains('/'))
    }

    /// A file that cannot be read only says nothing.
    pub(crate) fn new<'a>(
        name: &PluginName,
        release: &InstalledRelease,
        kinds: Vec<Trigger>,
        mut files: impl Iterator<Item = &'a FilePath>,
        read: impl Fn(&str) -> Option<Vec<u8>>,
    ) -> Self {
        let text = |file: &FilePath| {
            String::from_utf8_lossy(&read(file.as_str()).unwrap_or_default()).into_owned()
        };
        let readme = files.find(|file| file.is_readme()).map(text).unwrap_or_default();
        let source = text(&release.entry_point);
        Self {
            name: name.clone(),
            release: release.clone(),
            kinds,
            declaration: Declaration::read(&source),
            source,
            examples: examples_in(&readme, &release.trigger_path(name)),
        }
    }

    /// A reader for [`new`](Self::new), of the files in a folder.
    pub(crate) fn in_folder(folder: &Path, limits: &Limits) -> impl Fn(&str) -> Option<Vec<u8>> {
        move |file| {
            let path = Some(folder.join(file)).filter(|path| path.is_file())?;
            plugindex_transport::read_file(&path, Limit::ManifestSize, limits).ok()?
        }
    }

    pub(crate) fn path(&self) -> String {
        self.release.trigger_path(&self.name)
    }

    pub(crate) fn shown_spec(&self, kind: Trigger) -> Option<&TriggerSpec> {
        self.example(kind).map(|example| &example.spec)
    }

    /// The README's first example of this kind that needs no config file and has every required argument.
    ///
    /// Failing that, its first of this kind.
    fn example(&self, kind: Trigger) -> Option<&Example> {
        let mut of_kind = self.examples.iter().filter(|example| example.spec.kind() == Some(kind));
        let is_whole = |example: &&Example| {
            let names = || example.arguments.iter().map(|(name, _)| name);
            example.is_own
                && !names().any(|name| Argument::names_config_file(name))
                && self.declaration.required(kind).all(|it| names().any(|name| *name == it.name))
        };
        of_kind.clone().find(is_whole).or_else(|| of_kind.next())
    }

    /// The arguments that go with [`example_spec`](Self::example_spec), and any required one that those lack.
    pub(crate) fn example_arguments(&self, kind: Trigger) -> Vec<(String, String)> {
        let example = self.example(kind).filter(|example| example.is_own);
        let mut arguments = example.map(|it| it.arguments.clone()).unwrap_or_default();
        arguments.retain(|(name, _)| !Argument::names_config_file(name));
        for required in self.declaration.required(kind) {
            if arguments.iter().all(|(name, _)| *name != required.name) {
                arguments.push((required.name.clone(), required.example.clone()));
            }
        }
        arguments
    }

    /// A spec to start from.
    pub(crate) fn example_spec(&self, kind: Trigger) -> String {
        self.shown_spec(kind).map_or_else(|| kind.example_spec(&self.name), ToString::to_string)
    }
}
