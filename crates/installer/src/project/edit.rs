//! Edits `plugins.toml` in memory, keeping its comments, its order and its line endings.

use std::io;

use plugindex_base::Diagnostic;
use plugindex_database::{ErrorBehavior, LoggedErrors, Nodes};
use plugindex_index_format::{DatabaseVersion, PluginName};
use plugindex_internal::files::{self, AtomicFile};
use toml_edit::{DocumentMut, InlineTable, Item, RawString, Table, TableLike, TomlError, Value};

use super::paths::portable;
use super::verbatim::preserve_arguments;
use super::{
    ArgumentValue, CONFIG_FILE, Config, ConfiguredRegistry, ProjectName, RegistryConfig,
    TriggerConfig, WantedPlugin,
};
use crate::{Alias, Error, stored};

impl Config {
    pub(crate) fn set_database_version(&mut self, version: &DatabaseVersion) {
        if self.database_version.replace(version.clone()).as_ref() != Some(version) {
            set(self.document().as_table_mut(), "database-version", version.to_string().into());
        }
    }

    /// Gives the project a name, unless it has one already.
    pub(crate) fn ensure_project_name(&mut self) {
        if self.project.is_none() {
            let name = ProjectName::derived(&self.project_dir);
            self.raise_version(3);
            set(self.document().as_table_mut(), "project", name.as_str().into());
            self.project = Some(name);
        }
    }

    /// Adds a registry, or replaces its settings. Fails if they are invalid or clash with another registry.
    pub(crate) fn set_registry(
        &mut self,
        alias: &Alias,
        settings: &RegistryConfig,
    ) -> Result<(), Error> {
        let mut settings = settings.clone();
        if self.is_portable() {
            settings.index = portable(&settings.index, &self.project_dir);
            settings.mirror = settings.mirror.map(|mirror| portable(&mirror, &self.project_dir));
        }
        if self.registries.get(alias).is_some_and(|old| old.settings == settings) {
            return Ok(());
        }
        self.register(alias, settings.clone())?;
        if !settings.formerly.is_empty() {
            self.raise_version(2);
        }
        let new: DocumentMut = toml::to_string(&settings)
            .map_err(io::Error::other)?
            .parse()
            .map_err(io::Error::other)?;
        let values = new.iter().filter_map(|(key, item)| Some((key, item.as_value()?.clone())));
        let all = section(self.document().as_table_mut(), "registries");
        if let Some(table) = all.and_then(|all| section(all, alias.as_str())) {
            let comments = replace_all(table, values.collect());
            self.append_comments(&comments);
        }
        Ok(())
    }

    /// Gives a registry another index, and keeps all its other settings.
    pub(crate) fn move_registry(&mut self, alias: &Alias, index: &str) -> Result<(), Error> {
        let old = self.registry(alias)?.clone();
        let mut settings = RegistryConfig { index: index.to_owned(), ..old.settings };
        let new_url =
            ConfiguredRegistry::new(alias, settings.clone(), &self.project_dir)?.index_url;
        if new_url != old.index_url {
            settings.formerly.retain(|former| *former != new_url);
            self.registries.remove(alias);
            self.set_registry(alias, &settings)?;
            self.note_move(alias, &old.index_url);
        }
        Ok(())
    }

    pub(crate) fn remove_registry(&mut self, alias: &Alias) {
        self.registries.remove(alias);
        self.remove_from("registries", alias.as_str());
    }

    /// Adds or replaces an entry under `[plugins]`. An existing key keeps its spelling.
    pub(crate) fn set_plugin(&mut self, name: &PluginName, wanted: WantedPlugin) {
        if self.plugins.insert(name.clone(), wanted.clone()).as_ref() == Some(&wanted) {
            return;
        }
        let key =
            self.plugins.get_key_value(name).map_or(name, |(spelling, _)| spelling).to_string();
        let mut fields = Vec::new();
        if let Some(path) = &wanted.path {
            self.raise_version(3);
            fields.push(("path", Value::from(path)));
        } else {
            fields.push(("version", wanted.version.as_str().into()));
            if let Some(alias) = &wanted.registry {
                fields.push(("registry", alias.as_str().into()));
            }
        }
        let Some(plugins) = section(self.document().as_table_mut(), "plugins") else { return };
        match plugins.get_mut(&key).and_then(Item::as_table_mut) {
            Some(table) => {
                let comments = replace_all(table, fields);
                self.append_comments(&comments);
            }
            None => set(plugins, &key, InlineTable::from_iter(fields).into()),
        }
    }

    pub(crate) fn remove_plugin(&mut self, name: &PluginName) {
        if let Some((spelling, _)) = self.plugins.remove_entry(name) {
            self.remove_from("plugins", spelling.as_str());
        }
    }

    /// Adds or replaces the trigger under this key. Settings that have their default value are left out.
    pub(crate) fn set_trigger(&mut self, name: &str, trigger: &TriggerConfig) {
        // Two specs are equal if they mean the same, but the file gets the new spelling.
        let old = self.triggers.insert(name.to_owned(), trigger.clone());
        if old.is_some_and(|old| old == *trigger && old.spec.as_str() == trigger.spec.as_str()) {
            return;
        }
        let ignores_errors = trigger.logged_errors == LoggedErrors::Ignore;
        self.raise_version(if ignores_errors || trigger.nodes.is_some() { 3 } else { 2 });
        let arguments = trigger.args.iter().map(|(key, value)| match value {
            ArgumentValue::Text(text) => (key.as_str(), Value::from(text)),
            ArgumentValue::Env(variable) => {
                (key.as_str(), InlineTable::from_iter([("env", variable.as_str())]).into())
            }
        });

        let all = section(self.document().as_table_mut(), "triggers");
        let Some(table) = all.and_then(|all| section(all, name)) else { return };
        let mut comments = String::new();
        for (key, value) in trigger_settings(trigger) {
            match value {
                Some(value) => set(table, key, value),
                None => comments += &remove(table, key),
            }
        }
        if trigger.args.is_empty() {
            comments += &remove(table, "args");
        } else {
            // Dotted keys give each argument a line of its own, which suits comments and diffs.
            let mut dotted = Table::new();
            dotted.set_dotted(true);
            if let Some(args) =
                table.entry("args").or_insert(Item::Table(dotted)).as_table_like_mut()
            {
                comments += &replace_all(args, arguments.collect());
            }
        }
        self.append_comments(&comments);
    }

    /// Removes a trigger, and each target's overrides for it.
    pub(crate) fn remove_trigger(&mut self, name: &str) {
        self.triggers.remove(name);
        self.remove_from("triggers", name);
        for (key, target) in self.targets.clone() {
            if target.overrides_trigger(name) {
                let targets = section(self.document().as_table_mut(), "targets");
                if let Some(overrides) =
                    targets.and_then(|all| section(section(all, &key)?, "triggers"))
                {
                    let comments = remove(overrides, name);
                    self.append_comments(&comments);
                }
            }
        }
    }

    /// Whether there are edits to save.
    pub(crate) fn is_edited(&self) -> bool {
        self.edited.is_some()
    }

    /// Returns a warning if saving the edits raises the file's version for keys that were written by hand.
    pub(crate) fn raised_version_warning(&self) -> Option<Diagnostic> {
        let message = "plugins.toml goes to version 4, since a target has `protected` or leaves a trigger out";
        let hint = "everyone who uses this project needs a plugindex that knows those keys";
        (self.is_version_too_low && self.is_edited())
            .then(|| Diagnostic::new("install::format_raised", message).with_hint(hint))
    }

    /// Writes the edited text to a temporary file, which replaces `plugins.toml` when it is committed.
    ///
    /// Returns `None` if there was no edit.
    pub(crate) fn prepare(&self) -> io::Result<Option<AtomicFile>> {
        let Some(document) = &self.edited else { return Ok(None) };
        // The parser's message is left out, since it quotes the file.
        if self.parse_source().is_err() {
            return Err(io::Error::other(
                "plugins.toml cannot be edited: make this change by hand",
            ));
        }
        let mut text = document.to_string();
        // Use Windows line endings if most of the original lines had them.
        let source = self.source.as_deref().unwrap_or_default();
        if 2 * source.matches("\r\n").count() > source.matches('\n').count() {
            text = text.replace("\r\n", "\n").replace('\n', "\r\n");
        }
        files::create_folder(&self.project_dir)?;
        AtomicFile::holding(&self.project_dir.join(CONFIG_FILE), text.as_bytes()).map(Some)
    }

    /// Raises the file's format version to `version`, if it is lower.
    fn raise_version(&mut self, version: i64) {
        let table = self.document().as_table_mut();
        if table.get("version").and_then(Item::as_integer) < Some(version) {
            set(table, "version", version.into());
        }
    }

    /// Returns the document to edit, and so marks the config as edited. The first call parses or creates it.
    fn document(&mut self) -> &mut DocumentMut {
        let mut document = match self.edited.take() {
            Some(document) => document,
            // If this fails, so does `prepare`, and nothing is saved.
            None => self.parse_source().unwrap_or_default(),
        };
        if self.is_version_too_low {
            set(document.as_table_mut(), "version", 4.into());
        }
        self.edited.insert(document)
    }

    /// Parses the file for editing, or returns the start of a new one.
    ///
    /// A file that is valid only once its arguments are quoted, as with `rev = 12e4567`, is edited in that form.
    fn parse_source(&self) -> Result<DocumentMut, TomlError> {
        const HEADER: &str =
            "# The plugins that this database should have. After an edit, run `plugindex deploy`.";
        match &self.source {
            Some(source) => source.parse().or_else(|_| preserve_arguments(source).parse()),
            None => format!("{HEADER}\nversion = {}\n", stored::FORMAT_VERSION).parse(),
        }
    }

    /// Removes a key from a top-level table, and keeps the comments above it.
    fn remove_from(&mut self, table: &str, key: &str) {
        if let Some(table) = section(self.document().as_table_mut(), table) {
            let comments = remove(table, key);
            self.append_comments(&comments);
        }
    }

    /// Adds comments at the end of the file, before any that are there already.
    fn append_comments(&mut self, comments: &str) {
        let document = self.document();
        document.set_trailing(format!("{comments}{}", decor_text(Some(document.trailing()))));
    }
}

/// Returns a trigger's settings other than `args`, in file order. A setting that has its default value is `None`.
fn trigger_settings(trigger: &TriggerConfig) -> [(&'static str, Option<Value>); 9] {
    let has_own_behavior = trigger.error_behavior != ErrorBehavior::default();
    let ignores_errors = trigger.logged_errors == LoggedErrors::Ignore;
    let nodes = trigger.nodes.as_ref().map(|nodes| match nodes {
        Nodes::Named(names) => Value::from_iter(names),
        all => all.to_string().into(),
    });
    [
        ("plugin", Some(trigger.plugin.as_str().into())),
        ("database", Some(trigger.database.as_str().into())),
        ("name", trigger.name.as_deref().map(Value::from)),
        ("spec", Some(trigger.spec.as_str().into())),
        ("disabled", trigger.disabled.then(|| true.into())),
        ("asynchronous", trigger.asynchronous.then(|| true.into())),
        ("error-behavior", has_own_behavior.then(|| trigger.error_behavior.to_string().into())),
        ("logged-errors", ignores_errors.then(|| "ignore".into())),
        ("nodes", nodes),
    ]
}

/// Returns the table under `key`, and creates it if it is missing. Returns `None` if the key holds something else.
fn section<'a>(parent: &'a mut dyn TableLike, key: &str) -> Option<&'a mut dyn TableLike> {
    if !parent.contains_key(key) {
        let mut table = Table::new();
        table.set_implicit(true);
        parent.insert(key, Item::Table(table));
    }
    parent.get_mut(key)?.as_table_like_mut()
}

/// Sets these values and removes every other key. Returns the orphaned comments, as [`remove`] does.
fn replace_all(table: &mut dyn TableLike, values: Vec<(&str, Value)>) -> String {
    let keys = table.iter().map(|(key, _)| key.to_owned());
    let stale: Vec<_> = keys.filter(|key| values.iter().all(|(new, _)| new != key)).collect();
    let comments = stale.iter().map(|key| remove(table, key)).collect();
    for (key, value) in values {
        set(table, key, value);
    }
    comments
}

/// Sets a key's value, and keeps the comment after the old value.
fn set(table: &mut dyn TableLike, key: &str, mut value: Value) {
    match table.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => drop(table.insert(key, value.into())),
    }
}

/// Removes a key, and moves the comments above it to the next key, since they may be about that one too.
///
/// If no plain value follows, returns those orphaned comments for the caller to keep. Otherwise returns an empty
/// string.
fn remove(table: &mut dyn TableLike, key: &str) -> String {
    let above = match table.get(key) {
        Some(Item::Table(inner)) => decor_text(inner.decor().prefix()),
        _ => decor_text(table.key(key).and_then(|key| key.leaf_decor().prefix())),
    };
    let comments = if above.contains('#') { above.to_owned() } else { String::new() };
    let next = table
        .iter()
        .skip_while(|&(name, _)| name != key)
        .nth(1)
        .filter(|(_, item)| item.is_value())
        .map(|(name, _)| name.to_owned());
    table.remove(key);
    if comments.is_empty() {
        return comments;
    }
    let Some(mut next) = next.and_then(|next| table.key_mut(&next)) else { return comments };
    let prefix = format!("{comments}{}", decor_text(next.leaf_decor().prefix()));
    next.leaf_decor_mut().set_prefix(prefix);
    String::new()
}

/// Returns the comments and whitespace in a piece of TOML decoration, or an empty string.
fn decor_text(raw: Option<&RawString>) -> &str {
    raw.and_then(RawString::as_str).unwrap_or_default()
}
