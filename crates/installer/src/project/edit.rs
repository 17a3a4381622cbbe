//! Changes to `plugins.toml` that keep its comments, its order and its line endings.

use std::io;

use plugindex_database::{ErrorBehavior, LoggedErrors, Nodes};
use plugindex_index_format::{DatabaseVersion, PluginName};
use plugindex_internal::files::{self, AtomicFile};
use toml_edit::{DocumentMut, InlineTable, Item, RawString, Table, TableLike, Value};

use super::paths::portable;
use super::{
    ArgumentValue, CONFIG_FILE, Config, Configured, ProjectName, RegistryConfig, TriggerConfig,
    Wanted,
};
use crate::{Alias, Error, stored};

impl Config {
    pub(crate) fn set_database_version(&mut self, version: &DatabaseVersion) {
        if self.database_version.replace(version.clone()).as_ref() != Some(version) {
            set(self.document().as_table_mut(), "database-version", version.to_string().into());
        }
    }

    /// Gives the project a name, unless it has one.
    pub(crate) fn name_project(&mut self) {
        if self.project.is_none() {
            let name = ProjectName::unique(&self.project_dir);
            self.raise_version(3);
            set(self.document().as_table_mut(), "project", name.as_str().into());
            self.project = Some(name);
        }
    }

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
        let table = all.and_then(|all| section(all, alias.as_str()));
        let comments = table.map(|table| replace_all(table, values.collect()));
        self.append(&comments.unwrap_or_default());
        Ok(())
    }

    /// Gives a registry another index, and keeps all its other settings.
    pub(crate) fn move_registry(&mut self, alias: &Alias, index: &str) -> Result<(), Error> {
        let old = self.registry(alias)?.clone();
        let mut settings = RegistryConfig { index: index.to_owned(), ..old.settings };
        let new_url = Configured::new(alias, settings.clone(), &self.project_dir)?.index_url;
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

    pub(crate) fn set_plugin(&mut self, name: &PluginName, wanted: Wanted) {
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
            fields.extend(wanted.registry.iter().map(|alias| ("registry", alias.as_str().into())));
        }
        let Some(plugins) = section(self.document().as_table_mut(), "plugins") else { return };
        match plugins.get_mut(&key).and_then(Item::as_table_mut) {
            Some(table) => {
                let comments = replace_all(table, fields);
                self.append(&comments);
            }
            None => set(plugins, &key, InlineTable::from_iter(fields).into()),
        }
    }

    pub(crate) fn remove_plugin(&mut self, name: &PluginName) {
        if let Some((spelling, _)) = self.plugins.remove_entry(name) {
            self.remove_from("plugins", spelling.as_str());
        }
    }

    pub(crate) fn set_trigger(&mut self, name: &str, trigger: &TriggerConfig) {
        if self.triggers.insert(name.to_owned(), trigger.clone()).as_ref() == Some(trigger) {
            return;
        }
        let ignores_errors = trigger.logged_errors == LoggedErrors::Ignore;
        self.raise_version(if ignores_errors || trigger.nodes.is_some() { 3 } else { 2 });
        let nodes = trigger.nodes.as_ref().map(|nodes| match nodes {
            Nodes::Named(names) => Value::from_iter(names),
            all => all.to_string().into(),
        });
        let behavior = Some(trigger.error_behavior).filter(|it| *it != ErrorBehavior::default());
        let settings = [
            ("plugin", Some(trigger.plugin.as_str().into())),
            ("database", Some(trigger.database.as_str().into())),
            ("name", trigger.name.as_deref().map(Value::from)),
            ("spec", Some(trigger.spec.as_str().into())),
            ("disabled", trigger.disabled.then(|| true.into())),
            ("asynchronous", trigger.asynchronous.then(|| true.into())),
            ("error-behavior", behavior.map(|it| it.to_string().into())),
            ("logged-errors", ignores_errors.then(|| "ignore".into())),
            ("nodes", nodes),
        ];
        let arguments = trigger.args.iter().map(|(key, value)| match value {
            ArgumentValue::Text(text) => (key.as_str(), Value::from(text)),
            ArgumentValue::Env(variable) => {
                (key.as_str(), InlineTable::from_iter([("env", variable.as_str())]).into())
            }
        });

        let all = section(self.document().as_table_mut(), "triggers");
        let Some(table) = all.and_then(|all| section(all, name)) else { return };
        let mut comments = String::new();
        for (key, value) in settings {
            match value {
                Some(value) => set(table, key, value),
                None => comments += &remove(table, key),
            }
        }
        if trigger.args.is_empty() {
            comments += &remove(table, "args");
        } else {
            // As `args.KEY = VALUE`, each has a line of its own, for a comment and for a diff.
            let mut dotted = Table::new();
            dotted.set_dotted(true);
            if let Some(args) =
                table.entry("args").or_insert(Item::Table(dotted)).as_table_like_mut()
            {
                comments += &replace_all(args, arguments.collect());
            }
        }
        self.append(&comments);
    }

    pub(crate) fn remove_trigger(&mut self, name: &str) {
        self.triggers.remove(name);
        self.remove_from("triggers", name);
        for (key, target) in self.targets.clone() {
            if target.changes_trigger(name) {
                let targets = section(self.document().as_table_mut(), "targets");
                let changes = targets.and_then(|all| section(section(all, &key)?, "triggers"));
                let comments = changes.map(|changes| remove(changes, name));
                self.append(&comments.unwrap_or_default());
            }
        }
    }

    pub(crate) fn is_edited(&self) -> bool {
        self.edited.is_some()
    }

    /// The edited file, ready to replace the old one. Nothing if there was no edit.
    pub(crate) fn prepare(&self) -> io::Result<Option<AtomicFile>> {
        let Some(document) = &self.edited else { return Ok(None) };
        let mut text = document.to_string();
        // Most of the lines decide, and not a stray one.
        let source = self.source.as_deref().unwrap_or_default();
        if 2 * source.matches("\r\n").count() > source.matches('\n').count() {
            text = text.replace("\r\n", "\n").replace('\n', "\r\n");
        }
        files::create_folder(&self.project_dir)?;
        AtomicFile::holding(&self.project_dir.join(CONFIG_FILE), text.as_bytes()).map(Some)
    }

    /// Gives the file at least this version.
    fn raise_version(&mut self, version: i64) {
        let table = self.document().as_table_mut();
        if table.get("version").and_then(Item::as_integer) < Some(version) {
            set(table, "version", version.into());
        }
    }

    fn document(&mut self) -> &mut DocumentMut {
        let fresh = || {
            format!(
                "# The plugins that this database should have. After an edit, run `plugindex sync`.\nversion = {}\n",
                stored::FORMAT_VERSION
            )
        };
        // The text has been through the same parser once already.
        self.edited.get_or_insert_with(|| {
            self.source.clone().unwrap_or_else(fresh).parse().unwrap_or_default()
        })
    }

    fn remove_from(&mut self, table: &str, key: &str) {
        let comments =
            section(self.document().as_table_mut(), table).map(|table| remove(table, key));
        self.append(&comments.unwrap_or_default());
    }

    fn append(&mut self, comments: &str) {
        let document = self.document();
        document.set_trailing(format!("{comments}{}", text(Some(document.trailing()))));
    }
}

fn section<'a>(parent: &'a mut dyn TableLike, key: &str) -> Option<&'a mut dyn TableLike> {
    if !parent.contains_key(key) {
        let mut table = Table::new();
        table.set_implicit(true);
        parent.insert(key, Item::Table(table));
    }
    parent.get_mut(key)?.as_table_like_mut()
}

/// Leaves a table with just these values. Returns the comments that have lost their place.
fn replace_all(table: &mut dyn TableLike, values: Vec<(&str, Value)>) -> String {
    let keys = table.iter().map(|(key, _)| key.to_owned());
    let stale: Vec<_> = keys.filter(|key| values.iter().all(|(new, _)| new != key)).collect();
    let comments = stale.iter().map(|key| remove(table, key)).collect();
    values.into_iter().for_each(|(key, value)| set(table, key, value));
    comments
}

/// Keeps the comment after the old value.
fn set(table: &mut dyn TableLike, key: &str, mut value: Value) {
    match table.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => drop(table.insert(key, value.into())),
    }
}

/// The comments above a key may be about more than it, so they go to the next key or else to the caller.
fn remove(table: &mut dyn TableLike, key: &str) -> String {
    let above = match table.get(key) {
        Some(Item::Table(inner)) => text(inner.decor().prefix()),
        _ => text(table.key(key).and_then(|key| key.leaf_decor().prefix())),
    };
    let comments = if above.contains('#') { above.to_owned() } else { String::new() };
    let next = table
        .iter()
        .skip_while(|&(name, _)| name != key)
        .nth(1)
        .filter(|(_, item)| item.is_value())
        .map(|(name, _)| name.to_owned());
    table.remove(key);
    let Some(mut next) =
        next.and_then(|next| table.key_mut(&next)).filter(|_| !comments.is_empty())
    else {
        return comments;
    };
    let prefix = format!("{comments}{}", text(next.leaf_decor().prefix()));
    next.leaf_decor_mut().set_prefix(prefix);
    String::new()
}

fn text(raw: Option<&RawString>) -> &str {
    raw.and_then(RawString::as_str).unwrap_or_default()
}
