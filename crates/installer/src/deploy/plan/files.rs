//! Plans which files change on the server: those that the sync changes, or for an upload those that differ there.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::Triggers;
use plugindex_internal::text::list;

use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::deploy::record::{Hashes, first_component};
use crate::deploy::survey::Survey;
use crate::directory::Uploads;
use crate::hashing::hash_bytes;
use crate::{DeployOptions, Error, ProjectError, TriggerError};

/// The files that a deploy writes and deletes on the server. All paths are relative to the plugin directory.
#[derive(Debug, Default)]
pub(in crate::deploy) struct FileChanges {
    /// The files to write, in the order to put them in place.
    pub(in crate::deploy) write: Vec<String>,
    pub(in crate::deploy) delete: Vec<String>,
    /// The files in `write` that someone else has written on the server, and that are backed up first.
    pub(in crate::deploy) back_up: Vec<String>,
    /// The hashes that the plugins' files and the named files will have on the server afterwards.
    pub(in crate::deploy) afterwards: Hashes,
    /// The new content of `uploaded.json`, or `None` if that does not change.
    pub(in crate::deploy) uploads: Option<Uploads>,
    /// The paths that triggers can run now, and no longer can afterwards.
    vanishing: Vec<String>,
}

impl FileChanges {
    /// Returns the changes that the local sync makes. Fails if the server's plugin directory is not this one.
    pub(super) fn of_sync(goal: &Goal, observed: &Observation) -> Result<Self, Error> {
        if let Some(reason) = observed.sign_of_other_directory.clone() {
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

    /// Returns the changes that give the server our files, and adds warnings about files that are left as they are.
    pub(super) fn of_upload(
        goal: &Goal,
        observed: &Observation,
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
        let Some(survey) = &observed.survey else {
            changes.write = files_to_upload_without_script(&ours, observed)?;
            return Ok(changes.sorted());
        };

        let edited = changes.plan_writes(&ours, survey);
        changes.require_no_source_replaced(survey)?;
        warn("deploy::edits_kept", "edited on the server, and left so", list(edited));

        let mut uploads = survey.uploads.clone();
        let left = changes.plan_deletions(goal, &ours, survey, &mut uploads);
        let text = "no longer in the plugin, but changed on the server, and left so";
        warn("deploy::files_left", text, list(left));
        uploads.files.extend(ours);
        changes.uploads = (uploads != survey.uploads).then_some(uploads);
        Ok(changes.sorted())
    }

    /// Plans to write each of our files that differs on the server. Returns those whose edit there is kept instead.
    ///
    /// An edit is kept unless the file is Python code or our copy has changed too. Then it is backed up.
    fn plan_writes<'a>(&mut self, ours: &'a Hashes, survey: &Survey) -> Vec<&'a String> {
        let mut edited = Vec::new();
        for (path, hash) in ours {
            let on_server = survey.files.get(path);
            let uploaded = survey.uploads.files.get(path);
            match on_server {
                Some(on_server) if on_server == hash => {}
                Some(on_server) if uploaded == Some(hash) && !path.ends_with(".py") => {
                    self.afterwards.insert(path.clone(), *on_server);
                    edited.push(path);
                }
                _ => {
                    if on_server.is_some() && on_server != uploaded {
                        self.back_up.push(path.clone());
                    }
                    self.write.push(path.clone());
                }
            }
        }
        edited
    }

    /// Fails if a file would be overwritten in a folder on the server that is the source of a path plugin.
    fn require_no_source_replaced(&self, survey: &Survey) -> Result<(), ProjectError> {
        for path in self.write.iter().filter(|path| survey.files.contains_key(*path)) {
            let name = first_component(path);
            if survey.sources.iter().any(|source| source == name) {
                return Err(ProjectError::SourceOnServer { name: name.to_owned() });
            }
        }
        Ok(())
    }

    /// Plans to delete the uploaded files that our plugins no longer have, and takes them out of `uploads`.
    ///
    /// Returns those that stay because they were edited on the server. The others must go, since a package that was
    /// left behind would hide a new module of the same name.
    fn plan_deletions<'a>(
        &mut self,
        goal: &Goal,
        ours: &Hashes,
        survey: &'a Survey,
        uploads: &mut Uploads,
    ) -> Vec<&'a String> {
        let mut left = Vec::new();
        for (path, uploaded) in &survey.uploads.files {
            let is_in_use =
                goal.files.of_plugin.keys().any(|name| name.as_str() == first_component(path));
            if is_in_use && !ours.contains_key(path) {
                uploads.files.remove(path);
                match survey.files.get(path) {
                    Some(on_server) if on_server == uploaded => self.delete.push(path.clone()),
                    Some(_) => left.push(path),
                    None => {}
                }
            }
        }
        left
    }

    /// Protects the files that the server's unchanged triggers run.
    ///
    /// An upload takes such a file off the list to delete, with a warning. A sync cannot, so then this fails.
    pub(super) fn protect_files_in_use(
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

    /// Every path that is written or deleted.
    pub(in crate::deploy) fn paths(&self) -> impl Iterator<Item = &str> {
        self.write.iter().chain(&self.delete).map(String::as_str)
    }

    /// Whether no file is written or deleted.
    pub(in crate::deploy) fn is_empty(&self) -> bool {
        self.write.is_empty() && self.delete.is_empty()
    }

    /// Sorts `write` so that a file comes after what it may need: data before code, deep before shallow, and
    /// `__init__.py` last in its folder.
    fn sorted(mut self) -> Self {
        self.write.sort_by_key(|path| {
            let depth = path.matches('/').count();
            (path.ends_with(".py"), Reverse(depth), path.ends_with("/__init__.py"))
        });
        self
    }
}

/// Returns the files to upload to a server that does not run the script: only those that it lacks.
///
/// A file that is there could be someone's edit, and cannot be backed up. So this fails if a folder has any of our
/// files, unless its [marker](marker_of) shows that it was uploaded in exactly this state.
fn files_to_upload_without_script(
    ours: &Hashes,
    observed: &Observation,
) -> Result<Vec<String>, Error> {
    let mut problems = Vec::new();
    for (top, files) in group_by_folder(ours) {
        if !observed.has_on_server(&marker_of(&files))
            && files.keys().any(|path| observed.has_on_server(path))
        {
            let reason =
                "the server has another copy, which cannot be backed up without plugindex's script";
            problems.push(TriggerError::NotUploadable { path: top.to_owned(), reason });
        }
    }
    TriggerError::fail_if_any(problems)?;
    Ok(ours.keys().filter(|path| !observed.has_on_server(path)).cloned().collect())
}

/// Groups files by the first component of their paths, which is their plugin's folder if they are in one.
pub(in crate::deploy) fn group_by_folder(files: &Hashes) -> BTreeMap<&str, Hashes> {
    let mut groups = BTreeMap::<_, Hashes>::new();
    for (path, hash) in files {
        groups.entry(first_component(path)).or_default().insert(path.clone(), *hash);
    }
    groups
}

/// Returns the path of the empty marker file which shows that exactly these files were uploaded without the script.
pub(in crate::deploy) fn marker_of(files: &Hashes) -> String {
    format!(".plugindex/sent/{}", hash_bytes(serde_json::json!(files).to_string()).to_hex())
}
