//! Works out which files the server's triggers will still run or name after a deploy. No deploy deletes those.

use std::collections::BTreeSet;

use plugindex_database::{Definition, TriggerId};
use plugindex_index_format::Trigger;

use crate::deploy::goal::Goal;
use crate::deploy::record::first_component;
use crate::deploy::survey::Survey;
use crate::directory::is_code;

/// The triggers that a server will have, whoever made them, and the paths that their arguments may name.
pub(in crate::deploy) struct Needs<'a> {
    goal: &'a Goal,
    triggers: Vec<(&'a Definition, BTreeSet<String>)>,
}

impl<'a> Needs<'a> {
    /// Collects the needs of the wanted triggers, and of the `others` that stay on the server.
    pub(in crate::deploy) fn new(
        goal: &'a Goal,
        others: impl Iterator<Item = &'a Definition>,
        survey: &Survey,
    ) -> Self {
        let mut triggers = Vec::new();
        for trigger in goal.triggers.iter().chain(others) {
            let mut paths = named_paths(trigger, &survey.roots);
            // A server before 3.3 lists no arguments.
            if let (None, Some(note)) = (&trigger.arguments, survey.record.note_on(trigger)) {
                paths.extend(note.files.keys().cloned());
            }
            let linked =
                paths.iter().chain([&trigger.path]).filter_map(|path| survey.behind_link(path));
            paths.extend(Vec::from_iter(linked));
            triggers.push((trigger, paths));
        }
        Self { goal, triggers }
    }

    /// Returns the functions that enabled triggers will call in the plugin at `path`. `None` if none will run it.
    pub(super) fn functions_of(&self, path: &str) -> Option<BTreeSet<Trigger>> {
        let mut functions = None;
        for (trigger, _) in &self.triggers {
            if !trigger.disabled && trigger.path == path {
                functions.get_or_insert_with(BTreeSet::new).extend(trigger.spec.kind());
            }
        }
        functions
    }

    /// Returns a trigger that would lose this file, if the project dropped it.
    pub(in crate::deploy) fn user_of(&self, path: &str) -> Option<&'a TriggerId> {
        self.runner_of(path).or_else(|| self.namer_of(path)).map(|trigger| &trigger.id)
    }

    /// Returns a trigger that names this file, or the folder of data that it is in.
    pub(super) fn namer_of(&self, path: &str) -> Option<&'a Definition> {
        let is_named = |named: &String| {
            // An argument that happens to equal a plugin's name does not keep that plugin's old files.
            let is_data = named.contains('/') && !is_code(path.as_ref());
            named == path || (is_data && is_inside(path, named))
        };
        self.triggers
            .iter()
            .find(|(_, named)| named.iter().any(is_named))
            .map(|(trigger, _)| *trigger)
    }

    /// Returns a trigger that does not run the project's release of a plugin, and may need this file of it.
    pub(super) fn runner_of(&self, path: &str) -> Option<&'a Definition> {
        let folder = first_component(path);
        let release = self.goal.usages.values().find(|usage| usage.name.as_str() == folder);
        self.triggers.iter().map(|(trigger, _)| *trigger).find(|trigger| match release {
            Some(release) if release.path() == trigger.path => false,
            Some(_) => path == trigger.path || is_inside(path, &trigger.path),
            None => first_component(&trigger.path) == folder,
        })
    }
}

/// Returns every path in the plugin directory that one of a trigger's arguments could mean.
///
/// A plugin resolves a relative path itself: from the plugin directory, or from its own folder. An absolute one counts
/// if it starts with one of the directory's spellings in `roots`. A value may also be a list of paths.
pub(in crate::deploy) fn named_paths(trigger: &Definition, roots: &[String]) -> BTreeSet<String> {
    let mut paths = BTreeSet::new();
    let values = trigger.arguments.iter().flatten().map(|(_, value)| value.expose());
    for value in values.flat_map(|value| value.split([',', ';', ' ']).chain([value.trim()])) {
        if value.is_empty() {
            continue;
        }
        if let Some(relative) = roots.iter().find_map(|root| value.strip_prefix(root)) {
            paths.extend(normalised(relative));
        } else if !value.starts_with('/') {
            paths.extend(normalised(value));
            paths.extend(normalised(&format!("{}/{value}", first_component(&trigger.path))));
        }
    }
    paths
}

/// Resolves `.`, `..` and repeated slashes in a relative path. Returns `None` if it leads out, or to the top.
fn normalised(path: &str) -> Option<String> {
    let mut parts = Vec::new();
    for part in path.split('/') {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()?),
            _ => parts.push(part),
        }
    }
    (!parts.is_empty()).then(|| parts.join("/"))
}

fn is_inside(path: &str, folder: &str) -> bool {
    path.strip_prefix(folder).is_some_and(|rest| rest.starts_with('/'))
}
