//! What a publisher and a mirror have seen, where that is kept.

use std::path::PathBuf;

use plugindex_base::Limit;
use plugindex_internal::files;
use plugindex_transport::{Condition, Content, StoreWriter};
use serde::{Deserialize, Serialize};

use super::Publisher;
use crate::signature::{FORMAT_VERSION, sha256_of, write_json};
use crate::{Error, Seen};

/// In a mirror: what it has seen of its source. A partial or re-signed one has no other trace of that.
const SOURCE_FILE: &str = "index.source";

#[derive(Serialize, Deserialize)]
struct File {
    version: u32,
    #[serde(flatten)]
    seen: Seen,
}

impl Publisher {
    /// What this machine has signed in the store, with any key.
    pub(super) fn recall(&self) -> Seen {
        self.memory_path().and_then(|path| parse(&std::fs::read(path).ok()?)).unwrap_or_default()
    }

    /// Does nothing where there is no place to write, as in many CI jobs.
    pub(super) fn memorise(&self, signed: &Seen) {
        let mut seen = self.recall();
        if let Some(path) = self.memory_path().filter(|_| !self.is_dry_run && seen.merge(signed)) {
            let json =
                serde_json::to_vec(&File { version: FORMAT_VERSION, seen }).unwrap_or_default();
            let _ = files::create_folder_for(&path).and_then(|()| files::write(&path, &json));
        }
    }

    /// What this mirror has seen of its source, if it has a file for that.
    pub(super) fn followed(&self) -> Result<Option<Seen>, Error> {
        Ok(self.read_small(SOURCE_FILE)?.and_then(|(bytes, _)| parse(&bytes)))
    }

    pub(super) fn record_followed(&self, writer: &StoreWriter, seen: &Seen) -> Result<(), Error> {
        let file = File { version: FORMAT_VERSION, seen: seen.clone() };
        writer.put(SOURCE_FILE, Content::json(&|out| write_json(&file, out)), Condition::Always)?;
        Ok(writer.sync()?)
    }

    pub(super) fn read_small(
        &self,
        name: &str,
    ) -> Result<Option<(Vec<u8>, plugindex_transport::Revision)>, Error> {
        let Some(mut object) = self.store.read(name, Limit::ManifestSize)? else { return Ok(None) };
        let mut bytes = Vec::new();
        std::io::Read::read_to_end(&mut object.file, &mut bytes)?;
        Ok(Some((bytes, object.revision)))
    }

    fn memory_path(&self) -> Option<PathBuf> {
        let name = hex::encode(sha256_of(|out| out.write_all(self.store.identity().as_bytes())));
        Some(self.memory.as_ref()?.join(name + ".json"))
    }
}

fn parse(bytes: &[u8]) -> Option<Seen> {
    serde_json::from_slice::<File>(bytes).ok().map(|file| file.seen)
}
