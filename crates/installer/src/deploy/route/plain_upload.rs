//! The route through the API of a server that does not run the script. It can add text files, and do nothing else.
//!
//! No file can be read, so an empty marker file shows that a folder was uploaded in exactly one state.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_database::{Database, Definition, TriggerId, Triggers};
use serde_json::json;

use super::Route;
use crate::deploy::goal::Goal;
use crate::deploy::plan::{FileChanges, Needs};
use crate::deploy::record::{DEPLOYED, Hashes, first_component};
use crate::deploy::survey::{Survey, SurveyRequest};
use crate::directory::{Directory, Outlook};
use crate::hashing::hash_bytes;
use crate::{Context, Error, TriggerError};

/// The server's default limit on a request, less room for the path.
const LARGEST_REQUEST: u64 = (10 << 20) - 4096;
const TOO_LARGE: &str = "without plugindex's script, the server takes 10 MiB at most";

pub(in crate::deploy) struct PlainUpload<'a> {
    pub(in crate::deploy) context: &'a Context,
    pub(in crate::deploy) database: Database,
}

impl Route for PlainUpload<'_> {
    /// It takes one request for each file. One that is there could be someone's edit, and cannot be backed up, so this
    /// fails if a folder has any of our files and no marker.
    fn survey(&self, goal: &Goal, _: SurveyRequest<'_>, _: bool) -> Result<Survey, Error> {
        let mut survey = Survey::default();
        let mut problems = Vec::new();
        for (folder, files) in files_by_folder(goal) {
            let present = self.present_among(&files, goal)?;
            if !present.is_empty() && !self.has_file(&marker_of(&files), goal)? {
                let reason = "the server has another copy, which cannot be backed up without plugindex's script";
                problems.push(TriggerError::NotUploadable { path: folder.to_owned(), reason });
            }
            survey.files.extend(present);
        }
        TriggerError::fail_if_any(problems)?;
        survey.record.has_lost_owners = self.has_file(DEPLOYED, goal)?;
        survey.is_record_out_of_reach = true;
        Ok(survey)
    }

    fn orphans(
        &self,
        _: &Directory,
        _: &Goal,
        _: &Triggers,
        _: &Survey,
        _: bool,
    ) -> Result<BTreeSet<TriggerId>, Error> {
        Ok(BTreeSet::new())
    }

    fn plan_files(
        &self,
        goal: &Goal,
        survey: &Survey,
        needs: &Needs<'_>,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<FileChanges, Error> {
        let mut changes = FileChanges::of_upload(goal, survey, needs, warnings)?;
        changes.uploads = None;
        Ok(changes)
    }

    fn require_sendable(
        &self,
        outlook: &Outlook,
        goal: &Goal,
        changes: &FileChanges,
    ) -> Result<(), Error> {
        let paths = changes.paths().collect();
        let mut contents = goal.files.read(&paths, LARGEST_REQUEST, outlook, self.context)?;
        let mut problems = Vec::new();
        for path in paths {
            let reason = match contents.remove(path).map(String::from_utf8) {
                Some(Ok(text)) if json!(text).to_string().len() as u64 <= LARGEST_REQUEST => {
                    continue;
                }
                Some(Err(_)) => "without plugindex's script, the server takes only UTF-8 text",
                _ => TOO_LARGE,
            };
            problems.push(TriggerError::NotUploadable { path: path.to_owned(), reason });
        }
        Ok(TriggerError::fail_if_any(problems)?)
    }

    fn stage(&self, _: &Goal, _: &FileChanges) -> Result<(), Error> {
        Ok(())
    }

    /// The markers go first, so that a later deploy can finish one that was killed.
    fn swap(&self, goal: &Goal, changes: &FileChanges, _: &Hashes) -> Result<(), Error> {
        for files in files_by_folder(goal).values() {
            if changes.paths().any(|path| files.contains_key(path)) {
                self.database.upload(&marker_of(files), "")?;
            }
        }
        for (path, content) in &changes.write {
            let text = fs_err::read_to_string(goal.files.source_of(path, self.context))?;
            if hash_bytes(&text) != content.hash {
                return Err(Error::Stale { what: path.clone() });
            }
            self.database.upload(path, &text)?;
        }
        Ok(())
    }

    fn hashes(&self, goal: &Goal, changes: &FileChanges) -> Result<Hashes, Error> {
        let sent = changes.write.iter().map(|(path, content)| (path.clone(), content.hash));
        self.present_among(&sent.collect(), goal)
    }

    /// It writes nothing. The record could not be read, so this would overwrite what other deploys have put in it.
    fn store(&self, _: &str, _: &str) -> Result<(), Error> {
        Ok(())
    }
}

impl PlainUpload<'_> {
    /// Returns those of the files that the server has.
    fn present_among(&self, files: &Hashes, goal: &Goal) -> Result<Hashes, Error> {
        let mut present = Hashes::new();
        for (path, hash) in files {
            if self.has_file(path, goal)? {
                present.insert(path.clone(), *hash);
            }
        }
        Ok(present)
    }

    /// Whether the server has a file. It is asked with a kind of trigger that the project has, if there is one.
    fn has_file(&self, path: &str, goal: &Goal) -> Result<bool, Error> {
        let any = Definition::new("", "", "", "all_tables".parse()?);
        Ok(self.database.has_file(path, goal.triggers.first().unwrap_or(&any))?)
    }
}

/// Groups our files by the first component of their paths, which is their plugin's folder if they are in one.
fn files_by_folder(goal: &Goal) -> BTreeMap<&str, Hashes> {
    let mut groups = BTreeMap::<_, Hashes>::new();
    for (path, hash) in goal.files.all() {
        groups.entry(first_component(path)).or_default().insert(path.clone(), *hash);
    }
    groups
}

/// Returns the path of the marker which shows that exactly these files were uploaded.
fn marker_of(files: &Hashes) -> String {
    format!(".plugindex/sent/{}", hash_bytes(json!(files).to_string()).to_hex())
}
