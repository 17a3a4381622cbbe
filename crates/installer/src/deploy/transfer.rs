//! Gets files to the server. This is the main difference between a local deploy and an upload.
//!
//! Either way the new files are first staged where the server can read them, then swapped in, and swapped back after
//! a failure. In a local deploy the sync does that. In an upload the script does, and the local sync follows.
//! Without the script, an upload writes each file straight to its place.

use std::collections::BTreeMap;
use std::path::Path;

use plugindex_base::Diagnostic;
use plugindex_internal::backups;
use serde::Deserialize;
use serde_json::json;

use super::goal::Goal;
use super::plan::{FileChanges, group_by_folder, marker_of};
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

/// Stages, swaps in and swaps back the files of one deploy.
pub(super) struct FileTransfer<'a> {
    session: &'a Session<'a>,
    goal: &'a Goal,
    changes: &'a FileChanges,
    /// The local sync, or `None` if there is nothing to sync.
    staged: Option<Staged<'a>>,
    /// The files that have been uploaded straight to their places, because the server does not run the script.
    uploaded_directly: Vec<String>,
}

/// The result of the script's task `swap`.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Swap {
    /// The files were swapped. This has the path of the backup of each file that someone else had written.
    Copies(BTreeMap<String, String>),
    /// This file has changed on the server since it was read, so nothing was swapped.
    Stale(String),
}

impl<'a> FileTransfer<'a> {
    pub(super) fn new(
        session: &'a Session<'a>,
        goal: &'a Goal,
        changes: &'a FileChanges,
        staged: Option<Staged<'a>>,
    ) -> Self {
        Self { session, goal, changes, staged, uploaded_directly: Vec::new() }
    }

    /// Returns the path of a new file's staged copy, relative to the server's plugin directory.
    pub(super) fn staged_path(&self, path: &str) -> String {
        if self.session.options.upload || self.goal.files.copied.contains_key(path) {
            format!("{}/new/{path}", self.session.inbox())
        } else {
            format!("{STAGING_FOLDER}/{path}")
        }
    }

    /// Puts the new files where the server can read them. Nothing that runs changes.
    pub(super) fn stage(&self) -> Result<(), Error> {
        if self.session.options.upload { self.stage_by_upload() } else { self.stage_locally() }
    }

    /// Stages the named files that come from the project. The sync has staged the plugins' files already.
    fn stage_locally(&self) -> Result<(), Error> {
        for (path, file) in &self.goal.files.copied {
            let staged = self.session.context.plugin_dir.join(self.staged_path(path));
            file.write_as_private(&staged, &file.content, self.session.context)?;
        }
        self.require_server_sees_staged_files()
    }

    /// Checks that every new file can be uploaded, and then uploads all to the inbox if the script can swap them in.
    fn stage_by_upload(&self) -> Result<(), Error> {
        let mut contents = Vec::new();
        let mut problems = Vec::new();
        for path in &self.changes.write {
            match self.content_of(path) {
                Err(Error::Trigger(problem)) => problems.push(problem),
                content => contents.push((path.as_str(), content?)),
            }
        }
        TriggerError::fail_if_any(problems)?;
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

    /// Puts the new files in place on the server. Returns the report of the local sync, if that is what did it.
    ///
    /// `before` has the hashes that the server's files had when the deploy was planned.
    pub(super) fn swap(&mut self, before: &Hashes) -> Result<Option<Report>, Error> {
        match (&self.session.script, self.session.options.upload) {
            (_, false) => return self.sync(),
            (Some(script), true) => self.swap_by_script(script, before)?,
            (None, true) => self.upload_without_script()?,
        }
        Ok(None)
    }

    /// Commits the local sync, and returns its report. Returns `None` if there is nothing to sync.
    pub(super) fn sync(&mut self) -> Result<Option<Report>, Error> {
        self.staged.as_mut().map(Staged::commit).transpose()
    }

    /// Puts the old files back, on the server and then locally. The second is tried even if the first fails.
    pub(super) fn swap_back(&mut self, script: Option<&Script>) -> Result<(), Error> {
        let on_server = match script {
            Some(script) if self.session.options.upload => {
                self.session.run_leased_task(script, "swap_back", json!({}))
            }
            _ => Ok(()),
        };
        if let Some(staged) = &mut self.staged {
            staged.undo()?;
        }
        on_server
    }

    /// The files that were uploaded without the script. An undo cannot remove them.
    pub(super) fn uploaded_directly(&self) -> &[String] {
        &self.uploaded_directly
    }

    /// Fails unless the server finds the first staged file, which shows that its plugin directory is this one.
    ///
    /// Finding the script does not show that, since a deploy from another directory may have left it there.
    fn require_server_sees_staged_files(&self) -> Result<(), Error> {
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

    /// Has the script move the staged files into place, and warns of each backup that it made.
    ///
    /// Fails, with nothing swapped, if a file on the server no longer has its hash in `before`.
    fn swap_by_script(&self, script: &Script, before: &Hashes) -> Result<(), Error> {
        let FileChanges { write, delete, back_up, uploads, .. } = self.changes;
        let record = uploads.as_ref().map(|_| UPLOADED);
        let write: Vec<_> = write.iter().map(String::as_str).chain(record).collect();
        if write.is_empty() && delete.is_empty() {
            return Ok(());
        }
        let keep: BTreeMap<_, _> = back_up.iter().map(|path| (path, backup_paths(path))).collect();
        let input = json!({ "write": write, "delete": delete, "keep": keep, "expected": before });
        match self.session.run_leased_task(script, "swap", input)? {
            Swap::Stale(path) => Err(Error::Stale { what: format!("{path} on the server") }),
            Swap::Copies(copies) => {
                for (path, copy) in copies {
                    let message = format!(
                        "the server had its own version of {path}, which is kept as {copy}"
                    );
                    self.session.warn(&Diagnostic::new("deploy::file_copied", message));
                }
                Ok(())
            }
        }
    }

    /// Uploads each file straight to its place. The plan has only files that the server lacks.
    ///
    /// The markers go first, so that a later deploy can finish one that was killed.
    fn upload_without_script(&mut self) -> Result<(), Error> {
        for files in group_by_folder(&self.changes.afterwards).values() {
            if self.changes.write.iter().any(|path| files.contains_key(path)) {
                self.session.database.upload(&marker_of(files), "")?;
            }
        }
        for path in &self.changes.write {
            self.uploaded_directly.push(path.clone());
            self.session.database.upload(path, &self.content_of(path)?)?;
        }
        Ok(())
    }

    /// Reads the text of a file to upload. Fails if it is too large, is not UTF-8, or has changed since it was planned.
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

/// Returns the paths that the script may give a backup of this file, in the order to try them.
fn backup_paths(path: &str) -> Vec<String> {
    let paths = backups::paths(Path::new(path)).take(MOST_BACKUPS);
    paths.map(|path| as_listed(&path).to_string()).collect()
}
