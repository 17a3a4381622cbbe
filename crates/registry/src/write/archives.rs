//! Puts archives in place before the index names them.
//!
//! An archive is replaced only where no index can list it. In a store that another registry uses, or
//! may use, that cannot be known, so nothing is replaced there but a file that is no archive at all.
//!
//! Beside our own index, an archive that it does not name, with other bytes than ours, is either a dead
//! publisher's or a running one's. Under a lock it can only be the first. Without one, we give its
//! owner a moment, and then take it over in a way that is safe even if the owner still runs:
//!
//! 1. We write a claim beside it. Every publisher reads claims after the index, and gives up on another's.
//! 2. We change the index's revision, which fails the swap of one that read before our claim.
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

/// Marks a store where a registry that has its index elsewhere keeps archives.
const GUEST_FILE: &str = ".plugindex-owner";
const GRACE: Duration = Duration::from_secs(3);

/// An archive that the index is about to name.
pub(super) struct Upload<'a> {
    pub(super) name: String,
    pub(super) hash: ArchiveHash,
    /// Whether the index names it already, so that this is a repair.
    pub(super) is_listed: bool,
    pub(super) open: Box<dyn Fn() -> Result<File, Error> + Sync + 'a>,
}

impl Upload<'_> {
    fn claim(&self) -> String {
        format!("{}.claim", self.name)
    }

    /// For a file with other bytes than ours, in a store that is shared.
    fn require_replaceable(&self, existing: &File, store: &Store) -> Result<(), Error> {
        if self.is_listed && !is_whole_gzip(existing)? {
            return Ok(());
        }
        Err(Error::ArchiveInTheWay { archive: self.name.clone(), store: store.to_string() })
    }
}

/// Fails before anything is written if an archive that may be another registry's is in the way.
pub(super) fn require_room(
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

fn is_shared(store: &Store, is_guest: bool) -> Result<bool, Error> {
    Ok(is_guest || store.read(GUEST_FILE, Limit::ManifestSize)?.is_some())
}

pub(super) enum Placement<'u> {
    Done,
    /// Time has passed, so the plan may be out of date.
    ReadAgain,
    Contested(Vec<(&'u Upload<'u>, Revision)>),
}

pub(super) struct Uploader<'w> {
    writer: &'w StoreWriter,
    client: &'w Client,
    is_exclusive: bool,
    /// Whether our index is in another store.
    is_guest: bool,
    has_waited: bool,
    /// The archives that have had our bytes during this run.
    placed: HashSet<String>,
    claims: Vec<String>,
}

impl<'w> Uploader<'w> {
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
            is_guest: separate.is_some(),
            has_waited: false,
            placed: HashSet::new(),
            claims: Vec::new(),
        }
    }

    pub(super) fn place<'u>(&mut self, uploads: &'u [Upload<'u>]) -> Result<Placement<'u>, Error> {
        if self.is_guest && !uploads.is_empty() {
            // The first release has the name of the one registry there, or this once there are several.
            self.writer.put(
                GUEST_FILE,
                Content::json(&|out| out.write_all(b"null")),
                Condition::Always,
            )?;
        }
        let rivals = parallel::try_map(uploads, SYNC_THREADS, |upload| self.place_one(upload))?;
        let mut contested = Vec::new();
        for (upload, rival) in uploads.iter().zip(rivals) {
            match rival {
                Some(revision) => contested.push((upload, revision)),
                None => drop(self.placed.insert(upload.name.clone())),
            }
        }
        if contested.is_empty() {
            self.writer.sync()?;
            return Ok(Placement::Done);
        }
        if std::mem::replace(&mut self.has_waited, true) {
            return Ok(Placement::Contested(contested));
        }
        self.client.notify(Event::Waiting(&format!(
            "waiting to see whether another publisher is at work on {}",
            contested[0].0.name
        )));
        std::thread::sleep(GRACE);
        Ok(Placement::ReadAgain)
    }

    /// Returns the revision of an archive that is not ours to use.
    fn place_one(&self, upload: &Upload<'_>) -> Result<Option<Revision>, Error> {
        let superseded = || Error::Superseded { archive: upload.name.clone() };
        let is_ours = self.placed.contains(&upload.name)
            || self.put(upload, &(upload.open)()?, Condition::Absent)?;
        if is_ours {
            return if self.is_claimed_by_another(upload)? { Err(superseded()) } else { Ok(None) };
        }
        let store = self.writer.store();
        let gone = || Error::Contended { store: store.to_string() };
        let existing = store.read(&upload.name, Limit::ArchiveSize)?.ok_or_else(gone)?;
        if plugindex_artifact::hash_reader(&existing.file)?.0 == upload.hash
            && !self.is_claimed_by_another(upload)?
        {
            return Ok(None);
        }
        if is_shared(store, self.is_guest)? {
            upload.require_replaceable(&existing.file, store)?;
        }
        if (self.is_exclusive || upload.is_listed)
            && self.put(upload, &(upload.open)()?, Condition::Unchanged(&existing.revision))?
        {
            return Ok(None);
        }
        if upload.is_listed { Err(gone()) } else { Ok(Some(existing.revision)) }
    }

    /// `fence` changes the index's revision, and says whether the plan was still current.
    pub(super) fn take_over(
        &mut self,
        contested: &[(&Upload<'_>, Revision)],
        fence: impl FnOnce() -> Result<bool, Error>,
    ) -> Result<(), Error> {
        for (upload, _) in contested {
            self.put_hash(&upload.claim(), upload, Condition::Always)?;
            self.claims.push(upload.claim());
        }
        if !fence()? {
            return Ok(());
        }
        for (upload, revision) in contested {
            // The archive may take long to send. A stand-in goes first, so that a later takeover makes that fail.
            match self.put_hash(&upload.name, upload, Condition::Unchanged(revision))? {
                Some(held)
                    if self.put(upload, &(upload.open)()?, Condition::Unchanged(&held))? =>
                {
                    self.placed.insert(upload.name.clone())
                }
                _ => return Err(Error::Superseded { archive: upload.name.clone() }),
            };
        }
        Ok(())
    }

    /// Once the version is published its claim means nothing, so one that cannot be removed may stay.
    pub(super) fn release_claims(&self) {
        self.claims.iter().for_each(|claim| drop(self.writer.remove(claim)));
    }

    fn is_claimed_by_another(&self, upload: &Upload<'_>) -> Result<bool, Error> {
        let claim = if self.is_exclusive || upload.is_listed {
            None
        } else {
            self.writer.store().read(&upload.claim(), Limit::ManifestSize)?
        };
        let Some(mut claim) = claim else { return Ok(false) };
        let mut claimed = Vec::new();
        claim.file.read_to_end(&mut claimed)?;
        Ok(serde_json::from_slice::<ArchiveHash>(&claimed).ok() != Some(upload.hash))
    }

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

/// No index has any use for a file that is not.
fn is_whole_gzip(mut file: &File) -> io::Result<bool> {
    file.rewind()?;
    Ok(io::copy(&mut flate2::read::MultiGzDecoder::new(file), &mut io::sink()).is_ok())
}
