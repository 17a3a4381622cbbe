//! How files reach the server. This is all that tells a local deploy from an upload.
//!
//! Either way the new files are first staged where the server can read them, then swapped in, and
//! swapped back if need be. Locally the sync does that. For an upload the script does, and the local sync follows.

use std::collections::BTreeMap;
use std::path::Path;

use plugindex_base::Diagnostic;
use plugindex_internal::{backups, files};
use serde::Deserialize;
use serde_json::json;

use super::goal::Goal;
use super::plan::{FileChanges, marker_of, sent_together};
use super::record::{Hashes, to_json};
use super::script::Script;
use super::session::Session;
use super::survey::Survey;
use crate::directory::{STAGING_FOLDER, Staged, UPLOADED, as_listed};
use crate::hashing::hash_bytes;
use crate::{Error, Report, TriggerError};

/// The server's default limit on a request, less room for the path.
const LARGEST_REQUEST: usize = (10 << 20) - 4096;
/// How many backups of one file a server may have.
const MOST_BACKUPS: usize = 1000;

pub(super) struct Travel<'a> {
    session: &'a Session<'a>,
    goal: &'a Goal,
    changes: &'a FileChanges,
    /// The local sync, unless there is nothing to sync.
    staged: Option<Staged<'a>>,
    /// The files that have been sent straight to their places, where the server runs no script.
    sent_unseen: Vec<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Swap {
    /// The copy of each file that someone else had written.
    Copies(BTreeMap<String, String>),
    /// This file has changed since it was read, and so none was swapped.
    Stale(String),
}

impl<'a> Travel<'a> {
    pub(super) fn new(
        session: &'a Session<'a>,
        goal: &'a Goal,
        changes: &'a FileChanges,
        staged: Option<Staged<'a>>,
    ) -> Self {
        Self { session, goal, changes, staged, sent_unseen: Vec::new() }
    }

    /// Where the server finds the staged copy of a new file, from its plugin directory.
    pub(super) fn staged_path(&self, path: &str) -> String {
        if self.session.options.upload || self.goal.files.carried.contains_key(path) {
            format!("{}/new/{path}", self.session.inbox())
        } else {
            format!("{STAGING_FOLDER}/{path}")
        }
    }

    /// Gets the new files to where the server can read them. Nothing that runs changes.
    pub(super) fn stage(&self) -> Result<(), Error> {
        if !self.session.options.upload {
            for (path, file) in &self.goal.files.carried {
                let staged = self.session.context.plugin_dir.join(self.staged_path(path));
                files::create_folder_for(&staged)?;
                files::write(&staged, &file.content)?;
            }
            return self.require_staged_files_seen();
        }
        let (mut contents, mut problems) = (Vec::new(), Vec::new());
        for path in &self.changes.write {
            match self.content_of(path) {
                Err(Error::Trigger(problem)) => problems.push(problem),
                content => contents.push((path.as_str(), content?)),
            }
        }
        TriggerError::refuse(problems)?;
        if self.session.script.is_none() {
            return Ok(());
        }
        if let Some(uploads) = &self.changes.uploads {
            contents.push((UPLOADED, to_json(uploads)?));
        }
        for (path, content) in contents {
            self.session.database.upload(&self.staged_path(path), &content)?;
        }
        Ok(())
    }

    /// Puts the new files in place on the server. `before` has the hashes that the old ones were planned with.
    pub(super) fn swap(&mut self, before: &Hashes) -> Result<Option<Report>, Error> {
        match (&self.session.script, self.session.options.upload) {
            (_, false) => return self.sync(),
            (Some(script), true) => self.swap_by_script(script, before)?,
            (None, true) => self.send_unseen()?,
        }
        Ok(None)
    }

    /// Carries out the local sync, unless that has happened.
    pub(super) fn sync(&mut self) -> Result<Option<Report>, Error> {
        self.staged.as_mut().map(Staged::commit).transpose()
    }

    /// Puts the old files back, here and on the server.
    pub(super) fn swap_back(&mut self, script: Option<&Script>) -> Result<(), Error> {
        let there = match script.filter(|_| self.session.options.upload) {
            Some(script) => self.session.ask(script, "swap_back", json!({})),
            None => Ok(()),
        };
        self.staged.as_mut().map_or(Ok(()), Staged::undo).and(there)
    }

    pub(super) fn sent_unseen(&self) -> &[String] {
        &self.sent_unseen
    }

    /// The script may be there from a deploy out of some other directory, so one staged file is looked for.
    fn require_staged_files_seen(&self) -> Result<(), Error> {
        let (Some(script), Some(path)) = (&self.session.script, self.changes.write.first()) else {
            return Ok(());
        };
        let path = self.staged_path(path);
        if Survey::of_files(script, vec![&path])?.files.contains_key(&path) {
            return Ok(());
        }
        let reason = format!("it has {}, and does not find {path} there", script.root);
        Err(TriggerError::OtherDirectory { reason }.into())
    }

    fn swap_by_script(&self, script: &Script, before: &Hashes) -> Result<(), Error> {
        let FileChanges { write, delete, keep, uploads, .. } = self.changes;
        let record = uploads.as_ref().map(|_| UPLOADED);
        let write: Vec<_> = write.iter().map(String::as_str).chain(record).collect();
        if write.is_empty() && delete.is_empty() {
            return Ok(());
        }
        let keep: BTreeMap<_, _> = keep.iter().map(|path| (path, backup_paths(path))).collect();
        let input = json!({ "write": write, "delete": delete, "keep": keep, "expected": before });
        match self.session.ask(script, "swap", input)? {
            Swap::Stale(path) => Err(Error::Stale { what: format!("{path} on the server") }),
            Swap::Copies(copies) => {
                for (path, copy) in copies {
                    let message =
                        format!("the server had a {path} of its own, which is now {copy}");
                    self.session.warn(&Diagnostic::new("deploy::file_copied", message));
                }
                Ok(())
            }
        }
    }

    /// Each of these files is new to the server. The markers go first, so that a later deploy finishes a killed one.
    fn send_unseen(&mut self) -> Result<(), Error> {
        for files in sent_together(&self.changes.afterwards).values() {
            if self.changes.write.iter().any(|path| files.contains_key(path)) {
                self.session.database.upload(&marker_of(files), "")?;
            }
        }
        for path in &self.changes.write {
            self.sent_unseen.push(path.clone());
            self.session.database.upload(path, &self.content_of(path)?)?;
        }
        Ok(())
    }

    /// The text of a file to upload. It must be the very one that was planned.
    fn content_of(&self, path: &str) -> Result<String, Error> {
        let plugin_dir = &self.session.context.plugin_dir;
        let file = match self.goal.files.in_project.get(path) {
            Some(file) => file.clone(),
            None if self.goal.files.written.contains_key(path) => {
                plugin_dir.join(STAGING_FOLDER).join(path)
            }
            None => plugin_dir.join(path),
        };
        let refused =
            |reason| Err(TriggerError::NotUploadable { path: path.to_owned(), reason }.into());
        let too_large = "the server takes 10 MiB at most";
        if fs_err::metadata(&file)?.len() > LARGEST_REQUEST as u64 {
            return refused(too_large);
        }
        let bytes = fs_err::read(file)?;
        if self.changes.afterwards.get(path) != Some(&hash_bytes(&bytes)) {
            return Err(Error::Stale { what: path.to_owned() });
        }
        match String::from_utf8(bytes) {
            Err(_) => refused("the server takes only UTF-8 text"),
            Ok(text) if json!(text).to_string().len() > LARGEST_REQUEST => refused(too_large),
            Ok(text) => Ok(text),
        }
    }
}

/// The paths that the script may give a backup of this file, in the order to try them.
fn backup_paths(path: &str) -> Vec<String> {
    let paths = backups::paths(Path::new(path)).take(MOST_BACKUPS);
    paths.map(|path| as_listed(&path).to_string()).collect()
}
