//! `index.signers`: a store's record of what was signed there last. The file itself is not signed.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use plugindex_base::text;
use plugindex_index_format::{Index, Timestamp};
use plugindex_internal::text::count;
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::signature::{FORMAT_VERSION, write_json};
use crate::trust::is_plausible;
use crate::{IndexDigest, Seen};

/// The file whose presence says that a registry is meant to be signed.
pub const SIGNERS_FILE: &str = "index.signers";

/// The content of `index.signers`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Record {
    pub(crate) seen: Seen,
    pub(crate) outline: Option<Outline>,
}

/// A summary of an index: enough to tell a person what going back to an older one would undo.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Outline {
    entries: usize,
    yanked: BTreeSet<String>,
}

/// The JSON form of a [`Record`]. The first release of plugindex wrote only the first three fields.
#[derive(Serialize, Deserialize)]
struct RecordFile {
    version: u32,
    sequence: u64,
    keys: Vec<PublicKey>,
    digest: Option<IndexDigest>,
    sequences: Option<BTreeMap<PublicKey, u64>>,
    outline: Option<Outline>,
}

impl Record {
    /// Parses the file. An invalid one gives an empty record, which still marks the registry as signed.
    pub(crate) fn parse(bytes: &[u8], now: Timestamp) -> Self {
        let file = text::decode(bytes)
            .ok()
            .and_then(|text| serde_json::from_str::<RecordFile>(&text).ok());
        let Some(RecordFile { sequence, keys, digest, sequences, outline, .. }) = file else {
            return Self::default();
        };
        let sequences =
            sequences.unwrap_or_else(|| keys.iter().map(|&key| (key, sequence)).collect());
        let mut seen = Seen { digest, ..Seen::of_keys(sequences, now) };
        if is_plausible(sequence, now) {
            seen.sequence = seen.sequence.max(sequence);
        }
        Self { seen, outline }
    }

    pub(crate) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let file = RecordFile {
            version: FORMAT_VERSION,
            sequence: self.seen.sequence,
            keys: self.seen.keys(),
            digest: self.seen.digest,
            sequences: Some(self.seen.sequences.clone()),
            outline: self.outline.clone(),
        };
        write_json(&file, out)
    }
}

impl Outline {
    pub(crate) fn of(index: &Index) -> Self {
        let yanked = index.entries().filter(|entry| entry.is_yanked()).map(ToString::to_string);
        Self { entries: index.len(), yanked: yanked.collect() }
    }

    /// Describes each difference from an earlier outline: the number of versions, and each yank and unyank.
    pub(crate) fn changes_since(&self, earlier: &Self) -> Vec<String> {
        let mut changes = Vec::new();
        if self.entries != earlier.entries {
            let versions = count(self.entries, "version");
            changes.push(format!("it has {versions} where there were {}", earlier.entries));
        }
        for release in earlier.yanked.difference(&self.yanked) {
            changes.push(format!("{release} is no longer yanked"));
        }
        for release in self.yanked.difference(&earlier.yanked) {
            changes.push(format!("{release} is now yanked"));
        }
        changes
    }
}
