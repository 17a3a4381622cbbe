//! Plans which files change on the server: those that the sync changes, or for an upload those that differ there.
//!
//! [`Case::verdict`] decides for each file. This only says what is known of it, and collects the verdicts.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::path::Path;

use plugindex_base::Diagnostic;
use plugindex_database::Definition;
use plugindex_internal::secret_files::suspect;
use plugindex_internal::text::list;
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::claims::is_held_by_other_target;
use super::needs::Needs;
use crate::deploy::goal::Goal;
use crate::deploy::record::{Hashes, first_component};
use crate::deploy::survey::Survey;
use crate::directory::{Case, Content, Edits, Role, UPLOADED, Verdict};
use crate::hashing::hash_bytes;
use crate::stored::Versioned;
use crate::{Error, ProjectError, TriggerError};

/// The files that a deploy writes and deletes on the server. All paths are relative to the plugin directory.
#[derive(Debug, Default)]
pub(in crate::deploy) struct FileChanges {
    /// The files to write, in the order to put them in place.
    pub(in crate::deploy) write: Vec<(String, Content)>,
    pub(in crate::deploy) delete: Vec<String>,
    /// The files in `write` that someone else has written on the server, and that are backed up first.
    pub(in crate::deploy) back_up: BTreeSet<String>,
    /// The hashes that the plugins' files and the named files will have on the server afterwards.
    pub(in crate::deploy) afterwards: Hashes,
    /// The new text of `uploaded.json`, or `None` if that does not change.
    pub(in crate::deploy) uploads: Option<String>,
    /// Whether they go through the API. Otherwise the sync's own report has them.
    pub(super) are_uploaded: bool,
    /// The files in `write` that only get another mode, which no plugin has to be reloaded for.
    mode_only: BTreeSet<String>,
}

impl FileChanges {
    /// Returns the changes that the local sync makes. Fails if that would delete a file which a trigger needs.
    pub(in crate::deploy) fn of_sync(
        goal: &Goal,
        survey: &Survey,
        needs: &Needs<'_>,
    ) -> Result<Self, TriggerError> {
        for path in &goal.vanishing {
            let entry_points = [path.clone(), format!("{path}/__init__.py")];
            let mut runners = entry_points.iter().filter_map(|file| needs.runner_of(file));
            // Another target's trigger keeps the old file until its own deploy, or each would wait for the other.
            let follows_later = |trigger: &Definition| {
                goal.usages.keys().any(|name| name.as_str() == first_component(path))
                    && survey
                        .record
                        .claim_on(&trigger.id)
                        .is_some_and(|claim| is_held_by_other_target(claim, goal))
            };
            if let Some(trigger) =
                runners.find(|trigger| trigger.path == *path && !follows_later(trigger))
            {
                return Err(TriggerError::WouldLoseFile {
                    trigger: trigger.id.clone(),
                    path: path.clone(),
                });
            }
        }
        let write = goal.files.written.iter().map(|(path, hash)| (path.clone(), (*hash).into()));
        let changes =
            Self { write: write.collect(), delete: goal.files.deleted.clone(), ..Self::default() };
        changes.finished(goal, survey, needs)
    }

    /// Returns the changes that give the server our files, and adds warnings about files that are left as they are.
    ///
    /// An edit on the server stays, unless it is code or our copy has changed too. Then it is backed up.
    pub(in crate::deploy) fn of_upload(
        goal: &Goal,
        survey: &Survey,
        needs: &Needs<'_>,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Self, Error> {
        let mut changes = Self { are_uploaded: true, ..Self::default() };
        let mut uploads = survey.uploads.clone();
        let (mut edited, mut dropped_and_edited, mut still_run) =
            (Vec::new(), Vec::new(), Vec::new());
        for path in paths_to_compare(goal, survey) {
            let case = upload_case(path, goal, survey, needs);
            match (case.verdict(Edits::KeepUnlessCode), case.now) {
                (Verdict::Follow | Verdict::Conflict, Some(_)) => {
                    changes.add_write(path, &case, survey)
                }
                (Verdict::Follow, None) if case.on_disk.is_some() => {
                    changes.delete.push(path.to_owned())
                }
                (Verdict::Conflict, None) => dropped_and_edited.push(path),
                (Verdict::Keep, _) => edited.push(path),
                // What stays for now is still recorded as ours.
                (Verdict::Spared | Verdict::Expected, None) => {
                    if let Some(trigger) = needs.runner_of(path) {
                        still_run.push(format!("{path} (for {})", trigger.id));
                    }
                    continue;
                }
                _ => {}
            }
            uploads.set(path, case.now);
        }
        changes.require_no_source_replaced(survey)?;
        if uploads != survey.uploads {
            changes.uploads =
                Some(String::from_utf8_lossy(&Versioned::json(&uploads)?).into_owned());
        }

        let withheld =
            goal.files.withheld.iter().map(|(path, reason)| format!("{path} ({reason})"));
        for (code, text, files) in [
            ("deploy::not_sent", "not uploaded", list(withheld)),
            ("deploy::edits_kept", "edited on the server, and left so", list(edited)),
            (
                "deploy::files_left",
                "no longer in the plugin, but changed on the server, and left so",
                list(dropped_and_edited),
            ),
            (
                "deploy::files_left",
                "no longer in the plugin, and left on the server",
                list(still_run),
            ),
        ] {
            if !files.is_empty() {
                warnings.push(Diagnostic::new(code, format!("{text}: {files}")));
            }
        }
        Ok(changes.sorted().finished(goal, survey, needs)?)
    }

    /// Returns the changes that take these back at `paths`, which have the hashes `live` now and had `old`.
    ///
    /// An edit that was made since is backed up if an old file has to go there, and otherwise stays.
    pub(in crate::deploy) fn reversal(&self, paths: &[&str], live: &Hashes, old: &Hashes) -> Self {
        let placed: Hashes =
            self.with_record().map(|(path, new)| (path.to_owned(), new.hash)).collect();
        let mut reversal = Self::default();
        for &path in paths {
            let [placed, live, old] = [&placed, live, old].map(|hashes| hashes.get(path).copied());
            let verdict = Case::of(path, placed, live, old).verdict(Edits::Undo);
            match (verdict, old) {
                (Verdict::Follow | Verdict::Conflict, Some(old)) => {
                    reversal.write.push((path.to_owned(), old.into()));
                    if verdict == Verdict::Conflict {
                        reversal.back_up.insert(path.to_owned());
                    }
                }
                (Verdict::Follow, None) if live.is_some() => reversal.delete.push(path.to_owned()),
                _ => {}
            }
        }
        reversal.sorted()
    }

    /// Every path that gets other content, or is deleted.
    pub(in crate::deploy) fn paths(&self) -> impl Iterator<Item = &str> {
        let written =
            self.write.iter().map(|(path, _)| path).filter(|path| !self.mode_only.contains(*path));
        written.chain(&self.delete).map(String::as_str)
    }

    /// The files to write, followed by `uploaded.json` if that changes.
    pub(in crate::deploy) fn with_record(&self) -> impl Iterator<Item = (&str, Content)> {
        let record = self.uploads.iter().map(|text| (UPLOADED, hash_bytes(text).into()));
        self.write.iter().map(|(path, content)| (path.as_str(), *content)).chain(record)
    }

    /// Whether no file is written or deleted.
    pub(in crate::deploy) fn is_empty(&self) -> bool {
        self.write.is_empty() && self.delete.is_empty()
    }

    /// Plans to write our version of a file, after a backup if the server's is someone else's.
    fn add_write(&mut self, path: &str, case: &Case, survey: &Survey) {
        let Some(now) = case.now else { return };
        self.write.push((path.to_owned(), now));
        if survey.files.get(path) == Some(&now.hash) {
            self.mode_only.insert(path.to_owned());
        } else if case.verdict(Edits::KeepUnlessCode) == Verdict::Conflict {
            self.back_up.insert(path.to_owned());
        }
    }

    /// Fails if a file would be overwritten in a folder on the server that is the source of a path plugin.
    fn require_no_source_replaced(&self, survey: &Survey) -> Result<(), ProjectError> {
        let mut replaced =
            self.paths().filter(|path| survey.files.contains_key(*path)).map(first_component);
        match replaced.find(|name| survey.sources.contains(*name)) {
            Some(name) => Err(ProjectError::SourceOnServer { name: name.to_owned() }),
            None => Ok(()),
        }
    }

    /// Fills in `afterwards`. Fails if a file that a trigger needs is deleted after all, as when it is in the way.
    fn finished(
        mut self,
        goal: &Goal,
        survey: &Survey,
        needs: &Needs<'_>,
    ) -> Result<Self, TriggerError> {
        for path in &self.delete {
            if let Some(trigger) = needs.user_of(path).filter(|_| survey.files.contains_key(path)) {
                return Err(TriggerError::WouldLoseFile {
                    trigger: trigger.clone(),
                    path: path.clone(),
                });
            }
        }
        for (path, ours) in goal.files.all() {
            self.afterwards.insert(path.clone(), *survey.files.get(path).unwrap_or(ours));
        }
        for (path, content) in &self.write {
            self.afterwards.entry(path.clone()).and_modify(|hash| *hash = content.hash);
        }
        Ok(self)
    }

    /// Sorts `write` so that a file comes after what it may need: data before code, deep before shallow, and
    /// `__init__.py` last in its folder.
    fn sorted(mut self) -> Self {
        self.write.sort_by_key(|(path, _)| {
            let depth = path.matches('/').count();
            (path.ends_with(".py"), Reverse(depth), path.ends_with("/__init__.py"))
        });
        self
    }
}

/// Returns the folders of the plugins that this project has put on the server, and no longer has.
///
/// One that was uploaded and has no owner counts too, unless the owners have been lost.
pub(in crate::deploy) fn removed_plugins(goal: &Goal, survey: &Survey) -> BTreeSet<String> {
    let record = &survey.record;
    let mut folders = BTreeSet::new();
    for (key, claim) in &record.claims {
        if Some(&claim.owner.project) == goal.config.project.as_ref() && !key.contains(['/', '.']) {
            folders.insert(key.as_str());
        }
    }
    for (folder, file) in survey.uploads.files.keys().filter_map(|path| path.split_once('/')) {
        if file == MANIFEST && !record.has_lost_owners && !record.claims.contains_key(folder) {
            folders.insert(folder);
        }
    }
    folders.retain(|folder| goal.lockfile.0.keys().all(|name| name.as_str() != *folder));
    folders.into_iter().map(str::to_owned).collect()
}

/// Returns our files, and those that we put in the folders of the plugins that are in use or have been removed.
fn paths_to_compare<'a>(goal: &'a Goal, survey: &'a Survey) -> BTreeSet<&'a str> {
    let mut folders = BTreeSet::from_iter(goal.files.of_plugin.keys().map(|name| name.as_str()));
    folders.extend(survey.removed_plugins.iter().map(String::as_str));
    folders.retain(|folder| !survey.sources.contains(*folder));
    let placed = survey
        .placed_paths()
        .filter(|path| path.split_once('/').is_some_and(|(folder, _)| folders.contains(folder)));
    goal.files.all().map(|(path, _)| path.as_str()).chain(placed).collect()
}

/// Returns all that is known of one path on the server, for an upload.
fn upload_case(path: &str, goal: &Goal, survey: &Survey, needs: &Needs<'_>) -> Case {
    let on_server = survey.files.get(path).copied();
    let ours = goal.files.content(path);
    // No record has the mode that a sync on the server gave a file, so it is taken to be ours.
    let installed =
        survey.installed.get(path).map(|&hash| Content { hash, ..ours.unwrap_or(hash.into()) });
    let before = Content::last_placed(&[survey.uploads.get(path), installed], on_server);
    let now = match (ours, before) {
        (Some(ours), Some(before)) => Some(Content { mode: ours.mode.after(before.mode), ..ours }),
        _ => ours,
    };
    // A likely secret is in no clone, so it may be missing here only because it would never be sent.
    let is_secret = ours.is_none() && suspect(path, Path::new("")).is_some();
    let role = if is_secret || goal.files.withheld.contains_key(path) {
        Role::Reserved
    } else if goal.files.outputs.contains(path) {
        Role::Output
    } else if ours.is_none() && needs.user_of(path).is_some() {
        Role::Needed
    } else {
        Role::Plain
    };
    Case { before, now, role, ..Case::of(path, None, on_server, None) }
}
