//! Protects the source of a path plugin, which may lie inside the plugin directory and must never be written to.

use super::Directory;
use super::choose::Choice;
use super::decide::{Scope, Task};
use super::look::{Snapshot, folder_of};
use super::receipts::Receipt;
use crate::ProjectError;
use crate::context::real_path;

impl Directory {
    /// Fails if a task could write to the source of a path plugin, present or former.
    pub(super) fn require_sources_untouched(
        &self,
        scope: &Scope,
        snapshot: &Snapshot,
        choice: &Choice,
    ) -> Result<(), ProjectError> {
        for task in &scope.tasks {
            self.require_no_former_source(task, choice)?;
        }
        let plugin_dir = real_path(&self.context.plugin_dir);
        for plugin in snapshot.lockfile.0.values().chain(choice.lockfile.0.values()) {
            let Some(path) = &plugin.path else { continue };
            let source = folder_of(path, &self.context);
            for task in &scope.tasks {
                let folder = plugin_dir.join(task.name.as_str());
                // Installing or removing a source that runs in place changes only its receipt.
                let stays_in_place = task.name == plugin.name
                    && source == folder
                    && task.wanted.as_ref().is_none_or(|wanted| wanted.path == plugin.path);
                let overlaps = source.starts_with(&folder) || source == plugin_dir;
                if overlaps && !stays_in_place && source.exists() {
                    let (name, path) = (task.name.clone(), path.clone());
                    return Err(ProjectError::SourceInTheWay { name, folder, path });
                }
            }
        }
        Ok(())
    }

    /// Fails if a task would install into a folder whose receipt says that it is the source of a path plugin.
    fn require_no_former_source(&self, task: &Task, choice: &Choice) -> Result<(), ProjectError> {
        let was_source = task.receipt.as_ref().is_some_and(Receipt::is_in_place_source);
        let is_source = choice.sources.get(&task.name).is_some_and(|source| source.is_in_place);
        let folder = self.live_folder(task);
        if was_source && !is_source && task.wanted.is_some() && folder.exists() {
            let (name, path) = (task.name.clone(), task.name.to_string());
            return Err(ProjectError::SourceInTheWay { name, folder, path });
        }
        Ok(())
    }
}
