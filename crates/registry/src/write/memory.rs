//! Stores what has been [`Seen`]: a publisher's memory on this machine, and a mirror's record of its source.

use std::path::PathBuf;

use plugindex_internal::files;
use plugindex_transport::{Condition, Content, StoreWriter};
use serde::{Deserialize, Serialize};

use super::Publisher;
use crate::signature::{FORMAT_VERSION, sha256_of, write_json};
use crate::{Error, Seen};

/// The file in a mirror that records what it has seen of its source.
///
/// A partial or re-signed mirror has no other trace of the source's signatures.
const SOURCE_FILE: &str = "index.source";

#[derive(Serialize, Deserialize)]
struct SeenFile {
    version: u32,
    #[serde(flatten)]
    seen: Seen,
}

impl Publisher {
    /// Returns what this machine has signed in the store, with any key. It is empty if that cannot be read.
    pub(super) fn load_memory(&self) -> Seen {
        self.memory_path().and_then(|path| parse(&std::fs::read(path).ok()?)).unwrap_or_default()
    }

    /// Adds to this machine's memory of the store. Errors are ignored, since many CI jobs have nowhere to write.
    pub(super) fn save_to_memory(&self, signed: &Seen) {
        let Some(path) = self.memory_path() else { return };
        let mut seen = self.load_memory();
        let has_changed = seen.merge(signed);
        if has_changed && !self.is_dry_run {
            let json =
                serde_json::to_vec(&SeenFile { version: FORMAT_VERSION, seen }).unwrap_or_default();
            let _ = files::create_folder_for(&path).and_then(|()| files::write(&path, &json));
        }
    }

    /// Reads the mirror's record of its source. `None` if that is missing or invalid.
    pub(super) fn read_followed(&self) -> Result<Option<Seen>, Error> {
        Ok(self.read_small_file(SOURCE_FILE)?.and_then(|(bytes, _)| parse(&bytes)))
    }

    /// Replaces the mirror's record of its source.
    pub(super) fn write_followed(&self, writer: &StoreWriter, seen: &Seen) -> Result<(), Error> {
        let file = SeenFile { version: FORMAT_VERSION, seen: seen.clone() };
        writer.put(SOURCE_FILE, Content::json(&|out| write_json(&file, out)), Condition::Always)?;
        Ok(writer.sync()?)
    }

    /// Returns the file that holds this machine's memory of the store, or `None` if no folder was given for it.
    fn memory_path(&self) -> Option<PathBuf> {
        let name = hex::encode(sha256_of(|out| out.write_all(self.store.identity().as_bytes())));
        Some(self.memory.as_ref()?.join(name + ".json"))
    }
}

fn parse(bytes: &[u8]) -> Option<Seen> {
    serde_json::from_slice::<SeenFile>(bytes).ok().map(|file| file.seen)
}
