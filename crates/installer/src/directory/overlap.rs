//! The source of a path plugin may lie inside the plugin directory, and is never written to.

use super::Directory;
use super::choose::Choice;
use super::decide::Scope;
use super::look::{Snapshot, folder_of};
use super::receipts::Receipt;
use crate::context::real_path;
use crate::{Error, ProjectError};

impl Directory {
    /// Fails if a task could write to the source of a path plugin, present or former.
    pub(super) fn require_sources_untouched(
        &self,
        scope: &Scope,
        snapshot: &Snapshot,
        choice: &Choice,
    ) -> Result<(), Error> {
        for task in &scope.tasks {
            let is_source = task.receipt.as_ref().is_some_and(Receipt::is_of_a_source)
                && self.live(task).exists();
            let is_in_place = choice.sources.get(&task.name).is_some_and(|it| it.is_in_place);
            if is_source && task.wanted.is_some() && !is_in_place {
                let (name, folder, path) =
                    (task.name.clone(), self.live(task), task.name.to_string());
                return Err(ProjectError::SourceInTheWay { name, folder, path }.into());
            }
        }
        for plugin in snapshot.lockfile.0.values().chain(choice.lockfile.0.values()) {
            let Some(path) = &plugin.path else { continue };
            let source = folder_of(path, &self.context);
            for task in &scope.tasks {
                let folder = real_path(&self.context.plugin_dir).join(task.name.as_str());
                // A source that is in place has no file of ours, so recording or dropping it writes none.
                let stays_in_place = task.name == plugin.name
                    && source == folder
                    && task.wanted.as_ref().is_none_or(|wanted| wanted.path == plugin.path);
                if !stays_in_place
                    && source.exists()
                    && (source.starts_with(&folder) || folder.parent() == Some(&source))
                {
                    let (name, path) = (task.name.clone(), path.clone());
                    return Err(ProjectError::SourceInTheWay { name, folder, path }.into());
                }
            }
        }
        Ok(())
    }
}
