//! `index.signers`: a store's own record of what was signed there last. Nobody signs it.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use plugindex_base::text;
use plugindex_index_format::{Index, Timestamp};
use plugindex_internal::text::count;
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::signature::{FORMAT_VERSION, write_json};
use crate::trust::is_believable;
use crate::{IndexDigest, Seen};

/// The file whose presence says that a registry is meant to be signed.
pub const SIGNERS_FILE: &str = "index.signers";

#[derive(Debug, Clone, Default)]
pub(crate) struct Record {
    pub(crate) seen: Seen,
    pub(crate) outline: Option<Outline>,
}

/// Enough of an index to tell a person what an older one would undo.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Outline {
    entries: usize,
    yanked: BTreeSet<String>,
}

/// The first release wrote only the first three fields.
#[derive(Serialize, Deserialize)]
struct File {
    version: u32,
    sequence: u64,
    keys: Vec<PublicKey>,
    digest: Option<IndexDigest>,
    sequences: Option<BTreeMap<PublicKey, u64>>,
    outline: Option<Outline>,
}

impl Record {
    /// One that cannot be read says nothing, but still marks the registry as signed.
    pub(crate) fn parse(bytes: &[u8], now: Timestamp) -> Self {
        let file =
            text::decode(bytes).ok().and_then(|text| serde_json::from_str::<File>(&text).ok());
        let Some(File { sequence, keys, digest, sequences, outline, .. }) = file else {
            return Self::default();
        };
        let sequences =
            sequences.unwrap_or_else(|| keys.iter().map(|&key| (key, sequence)).collect());
        let mut seen = Seen { digest, ..Seen::of_keys(sequences, now) };
        if is_believable(sequence, now) {
            seen.sequence = seen.sequence.max(sequence);
        }
        Self { seen, outline }
    }

    pub(crate) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let file = File {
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

    /// How this differs from an earlier one, in words.
    pub(crate) fn changes_since(&self, earlier: &Self) -> Vec<String> {
        let lifted =
            earlier.yanked.difference(&self.yanked).map(|it| format!("{it} is no longer yanked"));
        let set = self.yanked.difference(&earlier.yanked).map(|it| format!("{it} is now yanked"));
        let count = (self.entries != earlier.entries).then(|| {
            format!(
                "it has {} where there were {}",
                count(self.entries, "version"),
                earlier.entries
            )
        });
        count.into_iter().chain(lifted).chain(set).collect()
    }
}
