//! Sending plugins to a server whose disk we cannot reach.
//!
//! Its API writes one text file at a time, and deletes none, so our script does that. A record on
//! the server of what was sent tells someone's edit there from an older release's file.

use std::path::Path;

use plugindex_artifact::hash_reader;
use plugindex_base::Diagnostic;
use plugindex_internal::text::list;
use serde::{Deserialize, Serialize};

use super::probe::Hashes;
use super::{Run, plugin_of};
use crate::directory::{Found, Mounts, Survey, Usage, as_listed, is_bytecode};
use crate::{Error, TriggerConfig, TriggerError, stored};

pub(super) const RECORD: &str = ".plugindex/uploaded.json";
/// The server's default limit on a request, less room for the path.
const LARGEST_REQUEST: usize = (10 << 20) - 4096;

#[derive(Default, Serialize, Deserialize)]
struct Record {
    #[serde(default)]
    files: Hashes,
}

#[derive(Default)]
pub(super) struct Upload {
    /// In the order to send them.
    send: Vec<String>,
    /// Those of them that someone else has written on the server, and that are copied first.
    keep: Vec<String>,
    /// What was sent for an earlier release. Left there, a package would hide a new module of its name.
    discard: Hashes,
    /// The new record, unless the old one holds.
    record: Option<Hashes>,
}

impl Upload {
    /// Decides what to send, and what to say about it.
    fn new(ours: &Hashes, on_server: &Hashes, uploaded: &Hashes) -> (Self, Vec<Diagnostic>) {
        let (mut upload, mut edited) = (Self::default(), Vec::new());
        for (path, hash) in ours {
            let (there, sent) = (on_server.get(path), uploaded.get(path));
            match there {
                Some(there) if there == hash => {}
                Some(_) if sent == Some(hash) && !path.ends_with(".py") => edited.push(path),
                _ => {
                    upload.keep.extend(there.filter(|_| there != sent).map(|_| path.clone()));
                    upload.send.push(path.clone());
                }
            }
        }
        // A file that a trigger runs goes after all that it may need.
        upload.send.sort_by_key(|path| {
            (
                path.ends_with(".py"),
                std::cmp::Reverse(path.matches('/').count()),
                path.ends_with("/__init__.py"),
            )
        });

        let is_sent_now = |path: &str| ours.keys().any(|it| plugin_of(it) == plugin_of(path));
        let (dropped, mut record): (Hashes, Hashes) = uploaded
            .clone()
            .into_iter()
            .partition(|(path, _)| is_sent_now(path) && !ours.contains_key(path));
        // A trigger may still run a script at the top of a plugin.
        let may_be_run = |path: &str| path.ends_with(".py") && path.matches('/').count() == 1;
        let (left, discard): (Hashes, Hashes) =
            dropped.into_iter().partition(|(path, _)| may_be_run(path));
        upload.discard = discard;
        record.extend(ours.clone());
        upload.record = (record != *uploaded).then_some(record);

        let replaced: Vec<_> =
            upload.send.iter().filter(|path| on_server.contains_key(*path)).collect();
        let warnings = [
            ("deploy::edits_kept", "edited on the server, and left so", list(edited)),
            (
                "deploy::files_left",
                "no longer in the plugin, and left on the server",
                list(left.keys()),
            ),
            (
                "deploy::not_atomic",
                "replaced one by one, so a run in between may see both versions",
                list(replaced.iter().filter(|path| path.ends_with(".py"))),
            ),
        ];
        let warnings = warnings.into_iter().filter(|(.., files)| !files.is_empty());
        (
            upload,
            warnings
                .map(|(code, text, files)| Diagnostic::new(code, format!("{text}: {files}")))
                .collect(),
        )
    }

    pub(super) fn paths(&self) -> &[String] {
        &self.send
    }
}

/// A damaged record only means that more copies are kept.
pub(super) fn read_record(text: &str) -> Result<Hashes, Error> {
    Ok(stored::parse_json_or_default::<Record>(Path::new(RECORD), text)?.files)
}

impl Run<'_> {
    /// Fails if a file that has to be sent cannot be.
    pub(super) fn plan_upload(&self) -> Result<Upload, Error> {
        if !self.options.upload {
            return Ok(Upload::default());
        }
        let ours = self.files_to_have()?;
        let paths = Vec::from_iter(ours.keys().map(String::as_str));
        let server = self.probe.as_ref().map(|probe| probe.survey_files(paths)).transpose()?;
        let (on_server, uploaded) = server.map(|it| (it.files, it.uploaded)).unwrap_or_default();
        let (mut upload, warnings) = Upload::new(&ours, &on_server, &uploaded);
        // Unread, the record would lose what other deploys have put in it.
        upload.record.take_if(|_| self.probe.is_none());

        let present =
            upload.send.iter().filter(|path| self.directory.context.plugin_dir.join(path).exists());
        let contents = present.map(|path| self.content_of(path)).collect::<Result<Vec<_>, _>>()?;
        TriggerError::refuse(contents.into_iter().filter_map(Result::err))?;
        warnings.iter().for_each(|warning| self.warn(warning));
        Ok(upload)
    }

    pub(super) fn upload(
        &self,
        Upload { send, keep, discard, record }: Upload,
    ) -> Result<Vec<String>, Error> {
        for path in &send {
            if let Some(probe) = self.probe.as_ref().filter(|_| keep.contains(path)) {
                let message = format!(
                    "the server had a {path} of its own, which is now {}",
                    probe.keep(path)?
                );
                self.warn(&Diagnostic::new("deploy::file_copied", message));
            }
            self.database.upload(path, &self.content_of(path)??)?;
        }
        if let Some(probe) = self.probe.as_ref().filter(|_| !discard.is_empty()) {
            let deleted = probe.discard(&discard)?;
            let left = list(discard.keys().filter(|path| !deleted.contains(path)));
            let message =
                format!("no longer in the plugin, but changed on the server, and left so: {left}");
            (!left.is_empty()).then(|| self.warn(&Diagnostic::new("deploy::files_left", message)));
        }
        if let Some(files) = record {
            let json = stored::Versioned::json(Record { files })?;
            self.database.upload(RECORD, &String::from_utf8_lossy(&json))?;
        }
        Ok(send)
    }

    /// The folders of the plugins that triggers run, and the config files that those name.
    fn files_to_have(&self) -> Result<Hashes, Error> {
        let mut files = Hashes::new();
        for usage in self.outlook.used() {
            files.extend(self.files_of(usage)?);
        }
        for path in self.outlook.config().triggers.values().filter_map(TriggerConfig::config_file) {
            let local = path.under(&self.directory.context.plugin_dir);
            if local.is_file() {
                files.insert(path.to_string(), hash_reader(fs_err::File::open(local)?)?.0);
            }
        }
        Ok(files)
    }

    fn files_of(&self, usage: &Usage) -> Result<Hashes, Error> {
        let (name, mut files) = (&usage.name, Hashes::new());
        let folder = self.directory.context.plugin_dir.join(name.as_str());
        for (path, found) in Survey::of(&folder, &[], &Mounts::default())?.found {
            let is_copy =
                path.extension().is_some_and(|it| it.to_string_lossy().starts_with("orig"));
            if found != Found::EmptyFolder && !is_copy && folder.join(&path).is_file() {
                let (hash, _) = hash_reader(fs_err::File::open(folder.join(&path))?)?;
                files.insert(format!("{name}/{}", as_listed(&path)), hash);
            }
        }
        // A dry run has not synced, so it goes by what the sync would write and delete.
        let step =
            self.outlook.sync.steps.iter().find(|it| it.name == *name && self.options.dry_run);
        if let Some((step, release)) = step.and_then(|step| Some((step, step.release.as_ref()?))) {
            step.layout.delete.iter().for_each(|file| _ = files.remove(&format!("{name}/{file}")));
            let written = release
                .files
                .iter()
                .filter(|(it, _)| step.layout.write.contains(*it) && !is_bytecode(it));
            files.extend(written.map(|(file, record)| (format!("{name}/{file}"), record.hash)));
        }
        Ok(files)
    }

    fn content_of(&self, path: &str) -> Result<Result<String, TriggerError>, Error> {
        let refused =
            |reason| Ok(Err(TriggerError::NotUploadable { path: path.to_owned(), reason }));
        let (file, too_large) =
            (self.directory.context.plugin_dir.join(path), "the server takes 10 MiB at most");
        if fs_err::metadata(&file)?.len() > LARGEST_REQUEST as u64 {
            return refused(too_large);
        }
        match String::from_utf8(fs_err::read(file)?) {
            Err(_) => refused("the server takes only UTF-8 text"),
            Ok(text) if serde_json::Value::from(&*text).to_string().len() > LARGEST_REQUEST => {
                refused(too_large)
            }
            Ok(text) => Ok(Ok(text)),
        }
    }
}
