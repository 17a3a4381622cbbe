//! How a plugin is started: its path, its kinds of trigger, and what its own files say of them.

use std::collections::BTreeMap;
use std::path::Path;

use plugindex_artifact::FilePath;
use plugindex_base::{Limit, Limits};
use plugindex_database::TriggerSpec;
use plugindex_index_format::{PluginName, Trigger};
use plugindex_manifest::{Declaration, FILE_NAME as MANIFEST};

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
    /// The specs in its README, with those of commands that name its file first.
    pub(crate) shown_specs: Vec<TriggerSpec>,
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
            shown_specs: specs_in(&readme, &release.trigger_path(name)),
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
        self.shown_specs.iter().find(|spec| spec.kind() == Some(kind))
    }

    /// A spec to start from.
    pub(crate) fn example_spec(&self, kind: Trigger) -> String {
        self.shown_spec(kind).map_or_else(|| kind.example_spec(&self.name), ToString::to_string)
    }
}

/// A README may also show how to start the plugins that this one needs.
fn specs_in(readme: &str, path: &str) -> Vec<TriggerSpec> {
    let file = path.rsplit('/').next().unwrap_or(path);
    let commands = readme.split("```").flat_map(|block| block.split("create trigger"));
    let (own, others): (Vec<_>, Vec<_>) = commands.partition(|command| command.contains(file));
    let values = own.into_iter().chain(others).flat_map(|it| it.split("--trigger-spec").skip(1));
    values.filter_map(first_word).filter_map(|word| word.parse().ok()).collect()
}

/// A placeholder such as `table:<name>` or `table:$TABLE` is no example.
fn first_word(text: &str) -> Option<&str> {
    let text = text.trim_start_matches([' ', '=']);
    let word = match text.chars().next()? {
        quote @ ('"' | '\'') => text[1..].split_once(quote)?.0,
        _ => text.split(|c: char| c.is_whitespace() || c == '`').next()?,
    };
    (!word.contains(|c: char| c.is_control() || "<${".contains(c))).then_some(word)
}
