//! The route through the server's API and the script: files are sent to the inbox, and the script swaps them in.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use plugindex_base::Diagnostic;
use plugindex_database::{TriggerId, Triggers};
use plugindex_index_format::ArchiveHash;
use plugindex_internal::backups;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Route;
use super::parcel::Parcel;
use crate::deploy::goal::Goal;
use crate::deploy::plan::{FileChanges, Needs, removed_plugins};
use crate::deploy::record::Hashes;
use crate::deploy::script::Script;
use crate::deploy::survey::{Survey, SurveyRequest};
use crate::directory::{Directory, Mode, Rescued, UPLOADED, as_listed};
use crate::hashing::hash_bytes;
use crate::{Context, Error, TriggerError};

pub(in crate::deploy) struct Upload<'a> {
    pub(in crate::deploy) context: &'a Context,
    pub(in crate::deploy) script: Script,
}

/// One file for the script to write or delete, as `swapping.py` describes it.
#[derive(Serialize)]
struct Move<'a> {
    path: &'a str,
    expected: Option<ArchiveHash>,
    wanted: Option<ArchiveHash>,
    mode: Option<Mode>,
    backup: Option<String>,
}

/// The result of the script's task `swap`.
#[derive(Default, Deserialize)]
struct Swap {
    /// The path of the backup of each file that someone else had written.
    copies: BTreeMap<String, String>,
    stuck: Option<Stuck>,
}

/// The file at which a swap stopped.
#[derive(Deserialize)]
struct Stuck {
    path: String,
    /// Why it could not be moved. `None` if it has changed since it was read, so that nothing was swapped.
    reason: Option<String>,
}

/// The result of the script's task `progress`.
#[derive(Deserialize)]
struct Progress {
    live: Hashes,
    /// The files that the swap has set aside.
    old: Hashes,
    /// The new files that it has not put in place.
    waiting: BTreeSet<String>,
}

impl Route for Upload<'_> {
    fn survey(
        &self,
        goal: &Goal,
        mut request: SurveyRequest<'_>,
        prune: bool,
    ) -> Result<Survey, Error> {
        request.files.push(UPLOADED);
        let mut survey = Survey::take(&self.script, &request)?;
        let removed = if prune { removed_plugins(goal, &survey) } else { BTreeSet::new() };
        if !removed.is_empty() {
            let more =
                Survey::of_files(&self.script, removed.iter().map(String::as_str).collect())?;
            survey.files.extend(more.files);
            survey.installed.extend(more.installed);
            survey.sources.extend(more.sources);
            survey.removed_plugins = removed;
        }
        Ok(survey)
    }

    /// They are those whose entry point was uploaded.
    fn orphans(
        &self,
        _: &Directory,
        _: &Goal,
        triggers: &Triggers,
        survey: &Survey,
        _: bool,
    ) -> Result<BTreeSet<TriggerId>, Error> {
        let sent = &survey.uploads.files;
        let orphans = triggers.iter().filter(|trigger| {
            sent.contains_key(&trigger.path)
                || sent.contains_key(&format!("{}/__init__.py", trigger.path))
        });
        Ok(orphans.map(|trigger| trigger.id.clone()).collect())
    }

    fn plan_files(
        &self,
        goal: &Goal,
        survey: &Survey,
        needs: &Needs<'_>,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<FileChanges, Error> {
        FileChanges::of_upload(goal, survey, needs, warnings)
    }

    /// Fails if a file has changed since it was planned, or does not arrive whole.
    fn stage(&self, goal: &Goal, changes: &FileChanges) -> Result<(), Error> {
        let files = Vec::from_iter(changes.with_record());
        if files.is_empty() {
            return Ok(());
        }
        let mut parcel = Parcel::new(&self.script);
        // The script makes the inbox private before anything is in it.
        parcel.deliver::<Hashes>("receive", json!({ "paths": [] }))?;
        for (path, content) in &changes.write {
            let file = fs_err::File::open(goal.files.source_of(path, self.context))?;
            parcel.add(path, content.mode, file)?;
        }
        if let Some(text) = &changes.uploads {
            parcel.add(UPLOADED, Mode::default(), text.as_bytes())?;
        }
        let paths = Vec::from_iter(files.iter().map(|(path, _)| path));
        let staged: Hashes = parcel.deliver("receive", json!({ "paths": paths }))?;
        match files.iter().find(|(path, content)| staged.get(*path) != Some(&content.hash)) {
            Some((path, _)) => Err(Error::Stale { what: (*path).to_owned() }),
            None => Ok(()),
        }
    }

    fn staged_path(&self, _: &Goal, path: &str) -> String {
        format!("{}/new/{path}", self.script.inbox())
    }

    /// Fails, with nothing swapped, if a file on the server no longer has its hash in `before`.
    fn swap(&self, _: &Goal, changes: &FileChanges, before: &Hashes) -> Result<(), Error> {
        let Swap { copies, stuck } = self.run_swap("new", changes, before)?;
        for (path, copy) in copies {
            let message =
                format!("the server had its own version of {path}, which is kept as {copy}");
            self.context.warn(&Diagnostic::new("deploy::file_copied", message));
        }
        stuck.map_or(Ok(()), |stuck| Err(stuck.into()))
    }

    /// A file that cannot be put back is passed over, and the first such failure is returned at the end.
    fn swap_back(&self, changes: &FileChanges, rescued: &mut Vec<Rescued>) -> Result<(), Error> {
        let written = changes.with_record().map(|(path, _)| path);
        let mut paths = Vec::from_iter(written.chain(changes.delete.iter().map(String::as_str)));
        let mut result = Ok(());
        let mut stale = BTreeSet::new();
        while !paths.is_empty() {
            let Progress { live, old, waiting } =
                self.script.run_leased_task("progress", json!({ "paths": paths }))?;
            paths.retain(|path| !waiting.contains(*path) || old.contains_key(*path));
            let Swap { copies, stuck } =
                self.run_swap("old", &changes.reversal(&paths, &live, &old), &live)?;
            for (path, copy) in copies {
                rescued.push(Rescued { old_path: path.into(), new_path: copy.into() });
            }
            let Some(stuck) = stuck else { break };
            // A file that someone is writing just now gets one more try.
            if stuck.reason.is_none() && stale.insert(stuck.path.clone()) {
                continue;
            }
            let Some(position) = paths.iter().position(|path| *path == stuck.path) else { break };
            paths.remove(position);
            result = result.and(Err(stuck.into()));
        }
        result
    }

    fn hashes(&self, _: &Goal, changes: &FileChanges) -> Result<Hashes, Error> {
        Ok(Survey::of_files(&self.script, changes.paths().collect())?.files)
    }

    fn store(&self, path: &str, text: &str) -> Result<(), Error> {
        let (mut parcel, name) = (Parcel::new(&self.script), Parcel::unused_name());
        parcel.add(&name, Mode::default(), text.as_bytes())?;
        parcel.deliver("store", json!({ "name": name, "digest": hash_bytes(text), "path": path }))
    }
}

impl Upload<'_> {
    /// Has the script make these changes with the files in the inbox's folder `source`.
    fn run_swap(
        &self,
        source: &str,
        changes: &FileChanges,
        before: &Hashes,
    ) -> Result<Swap, Error> {
        // Deletions go first, since a deleted file may be in the way of a new folder.
        let deletions = changes.delete.iter().map(|path| (path.as_str(), None));
        let writes = changes.with_record().map(|(path, content)| (path, Some(content)));
        let mut moves = Vec::new();
        for (path, content) in deletions.chain(writes) {
            let backup =
                backups::paths(Path::new(path)).next().filter(|_| changes.back_up.contains(path));
            moves.push(Move {
                path,
                expected: before.get(path).copied(),
                wanted: content.map(|content| content.hash),
                // An old file goes back with the mode that it had.
                mode: content.map(|content| content.mode).filter(|_| source == "new"),
                backup: backup.as_deref().map(as_listed),
            });
        }
        if moves.is_empty() {
            return Ok(Swap::default());
        }
        self.script.run_leased_task("swap", json!({ "source": source, "moves": moves }))
    }
}

impl From<Stuck> for Error {
    fn from(Stuck { path, reason }: Stuck) -> Self {
        match reason {
            Some(reason) => TriggerError::ScriptFailed { reason }.into(),
            None => Self::Stale { what: format!("{path} on the server") },
        }
    }
}
