//! Which files change on the server. A sync changes them itself, and an upload sends those that differ.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::Triggers;
use plugindex_internal::text::list;

use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::{Hashes, top_of};
use crate::directory::Uploads;
use crate::hashing::hash_bytes;
use crate::{DeployOptions, Error, ProjectError, TriggerError};

/// All paths start at the plugin directory.
#[derive(Debug, Default)]
pub(in crate::deploy) struct FileChanges {
    /// In the order to put them in place.
    pub(in crate::deploy) write: Vec<String>,
    pub(in crate::deploy) delete: Vec<String>,
    /// Those of `write` that someone else has written on the server, and that are copied first.
    pub(in crate::deploy) keep: Vec<String>,
    /// The files that the server will have of the plugins in use, and that triggers name.
    pub(in crate::deploy) afterwards: Hashes,
    /// The new record of uploads, unless the old one holds.
    pub(in crate::deploy) uploads: Option<Uploads>,
    /// The paths that triggers can run now, and no longer can afterwards.
    vanishing: Vec<String>,
}

impl FileChanges {
    /// The changes that the local sync makes. It fails if the server has other files than this directory.
    pub(super) fn of_sync(goal: &Goal, seen: &Observation) -> Result<Self, Error> {
        if let Some(reason) = seen.sign_of_other_directory.clone() {
            return Err(TriggerError::OtherDirectory { reason }.into());
        }
        Ok(Self {
            write: goal.files.written.keys().cloned().collect(),
            delete: goal.files.deleted.clone(),
            afterwards: goal
                .files
                .all()
                .chain(&goal.files.kept)
                .map(|(path, hash)| (path.clone(), *hash))
                .collect(),
            vanishing: goal.vanishing.clone(),
            ..Self::default()
        })
    }

    /// What to send. An edit on the server stays, unless it is code or our copy has changed too.
    pub(super) fn of_upload(
        goal: &Goal,
        seen: &Observation,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Self, Error> {
        let ours: Hashes = goal.files.all().map(|(path, hash)| (path.clone(), *hash)).collect();
        let mut changes = Self { afterwards: ours.clone(), ..Self::default() };
        let mut warn = |code, text: &str, files: String| {
            if !files.is_empty() {
                warnings.push(Diagnostic::new(code, format!("{text}: {files}")));
            }
        };
        let withheld =
            goal.files.withheld.iter().map(|(path, reason)| format!("{path} ({reason})"));
        warn("deploy::not_sent", "not uploaded", list(withheld));
        let Some(survey) = &seen.survey else {
            changes.write = unseen_upload(&ours, seen)?;
            return Ok(changes.in_order());
        };

        let mut edited = Vec::new();
        for (path, hash) in &ours {
            let (there, sent) = (survey.files.get(path), survey.uploads.files.get(path));
            match there {
                Some(there) if there == hash => {}
                Some(there) if sent == Some(hash) && !path.ends_with(".py") => {
                    changes.afterwards.insert(path.clone(), *there);
                    edited.push(path);
                }
                _ => {
                    if there.is_some() && there != sent {
                        changes.keep.push(path.clone());
                    }
                    changes.write.push(path.clone());
                }
            }
        }
        let mut replaced = changes.write.iter().filter(|path| survey.files.contains_key(*path));
        if let Some(path) = replaced.find(|path| survey.sources.iter().any(|it| it == top_of(path)))
        {
            return Err(ProjectError::SourceOnServer { name: top_of(path).to_owned() }.into());
        }
        warn("deploy::edits_kept", "edited on the server, and left so", list(edited));

        // What a release has dropped must go: left there, a package would hide a new module of its name.
        let (mut uploads, mut left) = (survey.uploads.clone(), Vec::new());
        for (path, sent) in &survey.uploads.files {
            let is_in_use = goal.files.of_plugin.keys().any(|name| name.as_str() == top_of(path));
            if is_in_use && !ours.contains_key(path) {
                uploads.files.remove(path);
                match survey.files.get(path) {
                    Some(there) if there == sent => changes.delete.push(path.clone()),
                    Some(_) => left.push(path),
                    None => {}
                }
            }
        }
        let text = "no longer in the plugin, but changed on the server, and left so";
        warn("deploy::files_left", text, list(left));
        uploads.files.extend(ours);
        changes.uploads = (uploads != survey.uploads).then_some(uploads);
        Ok(changes.in_order())
    }

    /// Keeps every file that a trigger will still run. A sync cannot do that, and so is refused.
    pub(super) fn spare_those_in_use(
        &mut self,
        server: &Triggers,
        plan: &plugindex_database::Plan,
        options: DeployOptions,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<(), TriggerError> {
        let changing: BTreeSet<_> = plan.steps().iter().map(|step| &step.id).collect();
        for trigger in server.iter().filter(|trigger| !changing.contains(&trigger.id)) {
            if self.vanishing.contains(&trigger.path) {
                let (trigger, path) = (trigger.id.clone(), trigger.path.clone());
                return Err(TriggerError::WouldLoseFile { trigger, path });
            }
            let entry_points = [trigger.path.clone(), format!("{}/__init__.py", trigger.path)];
            if options.upload && self.delete.iter().any(|path| entry_points.contains(path)) {
                self.delete.retain(|path| !entry_points.contains(path));
                let message = format!(
                    "no longer in the plugin, and left on the server for {}: {}",
                    trigger.id, trigger.path
                );
                warnings.push(Diagnostic::new("deploy::files_left", message));
            }
        }
        Ok(())
    }

    pub(in crate::deploy) fn paths(&self) -> impl Iterator<Item = &str> {
        self.write.iter().chain(&self.delete).map(String::as_str)
    }

    pub(in crate::deploy) fn is_empty(&self) -> bool {
        self.write.is_empty() && self.delete.is_empty()
    }

    /// Puts a file that a trigger runs after all that it may need.
    fn in_order(mut self) -> Self {
        self.write.sort_by_key(|path| {
            let depth = path.matches('/').count();
            (path.ends_with(".py"), Reverse(depth), path.ends_with("/__init__.py"))
        });
        self
    }
}

/// What to send to a server whose files cannot be read: only those that it lacks.
///
/// Any other could be someone's edit, of which no copy can be made. An empty marker file shows that a
/// folder was sent in just this state. One that is there without it is refused.
fn unseen_upload(ours: &Hashes, seen: &Observation) -> Result<Vec<String>, Error> {
    let mut problems = Vec::new();
    for (top, files) in sent_together(ours) {
        if !seen.has_on_server(&marker_of(&files)) && files.keys().any(|it| seen.has_on_server(it))
        {
            let reason =
                "the server has another copy, and runs no script that could save an edit in it";
            problems.push(TriggerError::NotUploadable { path: top.to_owned(), reason });
        }
    }
    TriggerError::refuse(problems)?;
    Ok(ours.keys().filter(|path| !seen.has_on_server(path)).cloned().collect())
}

/// Files by the first part of their paths.
pub(in crate::deploy) fn sent_together(files: &Hashes) -> BTreeMap<&str, Hashes> {
    let mut groups = BTreeMap::<_, Hashes>::new();
    for (path, hash) in files {
        groups.entry(top_of(path)).or_default().insert(path.clone(), *hash);
    }
    groups
}

/// The file whose presence shows that just these files were sent to a server that runs no script.
pub(in crate::deploy) fn marker_of(files: &Hashes) -> String {
    format!(".plugindex/sent/{}", hash_bytes(serde_json::json!(files).to_string()).to_hex())
}
