//! A validated remote index, cached as many small indexes so that one plugin can be read alone.
//!
//! The file is a head (the number of buckets, and the index's digest), a slot for each bucket
//! (offset, length and checksum), and the buckets as JSON. Each checksum also covers the head, the
//! bucket's number and what the excerpts were made from, so a stale or damaged file is a miss.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use plugindex_base::{Limit, Limits};
use plugindex_index_format::{Index, PluginName};
use plugindex_internal::files::{self, AtomicFile};
use plugindex_transport::Client;

use crate::{IndexDigest, Source};

const HEAD: usize = 8 + 32;
const SLOT: usize = 3 * 8;
const PLUGINS_PER_BUCKET: usize = 4;
/// A smaller index is parsed in about the time that opening this file takes.
const MIN_ENTRIES: usize = 500;

pub(crate) struct Excerpts<'a> {
    path: PathBuf,
    origin: String,
    is_verified: bool,
    is_read_only: bool,
    limits: &'a Limits,
}

impl<'a> Excerpts<'a> {
    pub(crate) fn new(client: &'a Client, source: &Source, fingerprint: [u8; 32]) -> Option<Self> {
        let (is_verified, limits) = (source.is_verified(), client.limits());
        let key = format!("{is_verified} {}", source.address.url());
        let path =
            files::cache_entry(client.config().cache_dir.as_ref()?, "excerpts", key.as_bytes());
        // Another release or another limit may judge the same index differently.
        let origin = format!(
            "{} {} {}",
            env!("CARGO_PKG_VERSION"),
            limits.get(Limit::Nesting),
            hex::encode(fingerprint)
        );
        Some(Self {
            path,
            origin,
            is_verified,
            is_read_only: client.config().read_only_cache,
            limits,
        })
    }

    /// An index that has the plugin if the whole one does, and the whole one's digest if keys are pinned.
    pub(crate) fn read(&self, name: &PluginName) -> Option<(Index, Option<IndexDigest>)> {
        let mut file = File::open(&self.path).ok()?;
        let mut read_at = |offset: u64, length: u64| {
            let mut bytes = Vec::new();
            file.seek(SeekFrom::Start(offset))
                .and_then(|_| (&file).take(length).read_to_end(&mut bytes))
                .ok()
                .map(|_| bytes)
        };
        let head = read_at(0, HEAD as u64)?;
        let (count, digest) = head.split_first_chunk()?;
        let bucket = bucket_of(name, u64::from_le_bytes(*count))?;
        let slot = read_at(HEAD as u64 + bucket * SLOT as u64, SLOT as u64)?;
        let [offset, length, checksum] =
            <[[u8; 8]; 3]>::try_from(slot.as_chunks().0).ok()?.map(u64::from_le_bytes);

        let json = read_at(offset, length)
            .filter(|json| self.checksum(&head, bucket, json) == checksum)?;
        let digest = IndexDigest(digest.try_into().ok()?);
        Some((
            Index::read(io::Cursor::new(json), self.limits).ok()?,
            self.is_verified.then_some(digest),
        ))
    }

    /// Does nothing if the cache cannot be written.
    pub(crate) fn write(&self, index: &Index, digest: Option<IndexDigest>) {
        if index.len() >= MIN_ENTRIES && !self.is_read_only {
            let _ = self.try_write(index, digest.map_or([0; 32], |digest| digest.0));
        }
    }

    fn try_write(&self, index: &Index, digest: [u8; 32]) -> io::Result<()> {
        let mut buckets = vec![Vec::new(); index.plugins().len().div_ceil(PLUGINS_PER_BUCKET)];
        let count = buckets.len() as u64;
        for (name, _) in index.plugins() {
            buckets[bucket_of(name, count).unwrap_or(0) as usize].push(name);
        }
        let head = [&count.to_le_bytes()[..], &digest].concat();

        self.path.parent().map_or(Ok(()), files::create_private_folder)?;
        let mut file = AtomicFile::new(&self.path)?;
        let mut table = head.clone();
        let mut offset = file.seek(SeekFrom::Start((HEAD + SLOT * buckets.len()) as u64))?;
        let mut writer = BufWriter::with_capacity(1 << 17, &mut file);
        for (bucket, names) in (0..).zip(buckets) {
            let json = serde_json::to_vec(&index.subset(names))?;
            table.extend(
                [offset, json.len() as u64, self.checksum(&head, bucket, &json)]
                    .into_iter()
                    .flat_map(u64::to_le_bytes),
            );
            writer.write_all(&json)?;
            offset += json.len() as u64;
        }
        writer.rewind()?;
        writer.write_all(&table)?;
        writer.into_inner().map_err(io::IntoInnerError::into_error)?;
        file.commit()
    }

    fn checksum(&self, head: &[u8], bucket: u64, json: &[u8]) -> u64 {
        let mut hasher = crc32fast::Hasher::new();
        [self.origin.as_bytes(), head, &bucket.to_le_bytes(), json]
            .iter()
            .for_each(|part| hasher.update(part));
        hasher.finalize().into()
    }
}

fn bucket_of(name: &PluginName, count: u64) -> Option<u64> {
    u64::from(crc32fast::hash(name.canonical().as_bytes())).checked_rem(count)
}
