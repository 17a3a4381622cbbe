//! Uploads archives before the index lists them.
//!
//! An archive is replaced only if no index can list it. That cannot be known in a store that is shared with
//! another registry, so there the only file that is replaced is a corrupt copy of an archive that we list.
//!
//! Beside our own index, an unlisted archive with other bytes than ours belongs to a publisher that has either
//! died or is still running. Under a lock it must have died. Without one, we wait a moment, and then take the
//! name over in a way that is safe even if that publisher still runs:
//!
//! 1. We write a claim beside it. Every publisher reads claims after the index, and gives up on another's.
//! 2. We change the index's revision, which fails the swap of any publisher that read before our claim.
//! 3. Only then do we replace the archive.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::time::Duration;

use plugindex_base::Limit;
use plugindex_index_format::ArchiveHash;
use plugindex_internal::files::SYNC_THREADS;
use plugindex_internal::parallel;
use plugindex_transport::{Client, Condition, Content, Event, Revision, Store, StoreWriter};

use crate::Error;

/// The file that marks a store as holding archives for a registry whose index is elsewhere.
const SHARED_MARKER: &str = ".plugindex-owner";
/// How long to wait for another publisher to commit before taking over its archive.
const GRACE_PERIOD: Duration = Duration::from_secs(3);

/// An archive to be written to the store.
pub(super) struct Upload<'a> {
    pub(super) name: String,
    pub(super) hash: ArchiveHash,
    /// Whether the index lists it already, so that this is a repair.
    pub(super) is_listed: bool,
    /// Opens the content, and verifies it.
    pub(super) open: Box<dyn Fn() -> Result<File, Error> + Sync + 'a>,
}

impl Upload<'_> {
    /// Returns the name of the file with which a publisher claims this archive.
    fn claim_name(&self) -> String {
        format!("{}.claim", self.name)
    }

    /// Fails unless a different file in a shared store may be replaced: our index lists it, and it is corrupt.
    ///
    /// A valid archive with other bytes may be another registry's.
    fn require_replaceable(&self, existing: &File, store: &Store) -> Result<(), Error> {
        if self.is_listed && !is_valid_gzip(existing)? {
            return Ok(());
        }
        Err(Error::ArchiveInTheWay { archive: self.name.clone(), store: store.to_string() })
    }
}

/// Fails if an upload would replace an archive that may be another registry's. It only reads.
///
/// `may_be_listed` says that another index may list the store's archives even if it is not marked as shared.
pub(super) fn require_no_foreign_archives(
    uploads: &[Upload<'_>],
    store: &Store,
    may_be_listed: bool,
) -> Result<(), Error> {
    if uploads.is_empty() || !(may_be_listed || is_shared(store, false)?) {
        return Ok(());
    }
    let check = |upload: &Upload<'_>| match store.read(&upload.name, Limit::ArchiveSize)? {
        Some(existing) if plugindex_artifact::hash_reader(&existing.file)?.0 != upload.hash => {
            upload.require_replaceable(&existing.file, store)
        }
        _ => Ok(()),
    };
    parallel::try_map(uploads, SYNC_THREADS, check).map(drop)
}

/// Whether a store may hold the archives of more than one registry.
fn is_shared(store: &Store, is_separate_store: bool) -> Result<bool, Error> {
    Ok(is_separate_store || store.read(SHARED_MARKER, Limit::ManifestSize)?.is_some())
}

/// The outcome of [`Uploader::place`].
pub(super) enum Placement<'u> {
    /// Every archive is in the store.
    Done,
    /// We have waited for another publisher, so the store must be read and the change planned again.
    ReadAgain,
    /// Another publisher's files, at these revisions, still hold the names. They must be taken over.
    Contested(Vec<(&'u Upload<'u>, Revision)>),
}

/// Uploads the archives of one transaction, and remembers its progress from one attempt to the next.
pub(super) struct Uploader<'w> {
    writer: &'w StoreWriter,
    client: &'w Client,
    is_exclusive: bool,
    /// Whether our index is in another store.
    is_separate_store: bool,
    /// Whether the grace period has been spent.
    has_waited: bool,
    /// The names of the archives that an earlier attempt put in place.
    placed: HashSet<String>,
    /// The names of the claim files that we have written.
    claims: Vec<String>,
}

impl<'w> Uploader<'w> {
    /// Creates an uploader that writes to the `separate` store if there is one, and otherwise beside the index.
    pub(super) fn new(
        index: &'w StoreWriter,
        separate: Option<&'w StoreWriter>,
        client: &'w Client,
    ) -> Self {
        let writer = separate.unwrap_or(index);
        Self {
            writer,
            client,
            is_exclusive: writer.is_exclusive(),
            is_separate_store: separate.is_some(),
            has_waited: false,
            placed: HashSet::new(),
            claims: Vec::new(),
        }
    }

    /// Uploads each archive that the store lacks.
    ///
    /// The first time that another publisher's file holds one of the names, this waits for the grace period.
    pub(super) fn place<'u>(&mut self, uploads: &'u [Upload<'u>]) -> Result<Placement<'u>, Error> {
        if self.is_separate_store && !uploads.is_empty() {
            // plugindex's first release writes a registry's name in the marker, or `null` if there are several.
            self.writer.put(
                SHARED_MARKER,
                Content::json(&|out| out.write_all(b"null")),
                Condition::Always,
            )?;
        }
        let conflicts = parallel::try_map(uploads, SYNC_THREADS, |upload| self.place_one(upload))?;
        let mut contested = Vec::new();
        for (upload, conflict) in uploads.iter().zip(conflicts) {
            match conflict {
                Some(revision) => contested.push((upload, revision)),
                None => drop(self.placed.insert(upload.name.clone())),
            }
        }
        if contested.is_empty() {
            self.writer.sync()?;
            return Ok(Placement::Done);
        }
        if self.has_waited {
            return Ok(Placement::Contested(contested));
        }
        self.has_waited = true;
        self.client.notify(Event::Waiting(&format!(
            "waiting to see whether another publisher is at work on {}",
            contested[0].0.name
        )));
        self.client.config().cancellation.sleep(GRACE_PERIOD)?;
        Ok(Placement::ReadAgain)
    }

    /// Uploads one archive, unless the store has the same bytes. Returns `None` once it is in place.
    ///
    /// If another publisher's file holds the name and must be taken over, returns that file's revision.
    fn place_one(&self, upload: &Upload<'_>) -> Result<Option<Revision>, Error> {
        let superseded = || Error::Superseded { archive: upload.name.clone() };
        let is_ours = self.placed.contains(&upload.name)
            || self.put(upload, &(upload.open)()?, Condition::Absent)?;
        if is_ours {
            return if self.is_claimed_by_another(upload)? { Err(superseded()) } else { Ok(None) };
        }
        let store = self.writer.store();
        let contended = || Error::Contended { store: store.to_string() };
        let existing = store.read(&upload.name, Limit::ArchiveSize)?.ok_or_else(contended)?;
        if plugindex_artifact::hash_reader(&existing.file)?.0 == upload.hash
            && !self.is_claimed_by_another(upload)?
        {
            return Ok(None);
        }
        if is_shared(store, self.is_separate_store)? {
            upload.require_replaceable(&existing.file, store)?;
        }
        if (self.is_exclusive || upload.is_listed)
            && self.put(upload, &(upload.open)()?, Condition::Unchanged(&existing.revision))?
        {
            return Ok(None);
        }
        if upload.is_listed { Err(contended()) } else { Ok(Some(existing.revision)) }
    }

    /// Replaces other publishers' unlisted archives with ours, by the three steps in this module's comment.
    ///
    /// `fence` changes the index's revision. If it returns false the index has changed, and nothing is replaced.
    pub(super) fn take_over(
        &mut self,
        contested: &[(&Upload<'_>, Revision)],
        fence: impl FnOnce() -> Result<bool, Error>,
    ) -> Result<(), Error> {
        for (upload, _) in contested {
            self.put_hash(&upload.claim_name(), upload, Condition::Always)?;
            self.claims.push(upload.claim_name());
        }
        if !fence()? {
            return Ok(());
        }
        for (upload, revision) in contested {
            let superseded = || Error::Superseded { archive: upload.name.clone() };
            // The archive may take long to send. A placeholder goes first, so that a later takeover fails ours.
            let placeholder = self
                .put_hash(&upload.name, upload, Condition::Unchanged(revision))?
                .ok_or_else(superseded)?;
            if !self.put(upload, &(upload.open)()?, Condition::Unchanged(&placeholder))? {
                return Err(superseded());
            }
            self.placed.insert(upload.name.clone());
        }
        Ok(())
    }

    /// Removes our claim files. Errors are ignored, since a claim means nothing once its version is published.
    pub(super) fn release_claims(&self) {
        for claim in &self.claims {
            let _ = self.writer.remove(claim);
        }
    }

    /// Whether the archive's name has a claim for another hash. Claims do not apply under a lock, or to a repair.
    fn is_claimed_by_another(&self, upload: &Upload<'_>) -> Result<bool, Error> {
        if self.is_exclusive || upload.is_listed {
            return Ok(false);
        }
        let claim = self.writer.store().read(&upload.claim_name(), Limit::ManifestSize)?;
        let Some(mut claim) = claim else { return Ok(false) };
        let mut claimed = Vec::new();
        claim.file.read_to_end(&mut claimed)?;
        Ok(serde_json::from_slice::<ArchiveHash>(&claimed).ok() != Some(upload.hash))
    }

    /// Writes the upload's hash to the file `name`, as a claim or a placeholder. `None` if the condition failed.
    fn put_hash(
        &self,
        name: &str,
        upload: &Upload<'_>,
        condition: Condition<'_>,
    ) -> Result<Option<Revision>, Error> {
        Ok(self.writer.put(
            name,
            Content::json(&|out| write!(out, "\"{}\"", upload.hash)),
            condition,
        )?)
    }

    /// Writes `file` as the upload's archive. Returns false if the condition failed.
    fn put(
        &self,
        upload: &Upload<'_>,
        file: &File,
        condition: Condition<'_>,
    ) -> Result<bool, Error> {
        let copy = |out: &mut dyn io::Write| {
            let mut reader = io::BufReader::with_capacity(1 << 16, file);
            reader.rewind().and_then(|()| io::copy(&mut reader, out)).map(drop)
        };
        Ok(self.writer.put(&upload.name, Content::archive(&copy), condition)?.is_some())
    }
}

/// Whether the whole file decompresses without an error. One that does not is of no use to any registry.
fn is_valid_gzip(mut file: &File) -> io::Result<bool> {
    file.rewind()?;
    Ok(io::copy(&mut flate2::read::MultiGzDecoder::new(file), &mut io::sink()).is_ok())
}
