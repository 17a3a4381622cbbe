//! Caches a validated remote index as many small indexes, so that one plugin can be read without the rest.
//!
//! Plugins are put in buckets by a hash of their name. The file has a header (the number of buckets, and the
//! index's digest), a slot for each bucket (offset, length and checksum), and the buckets as JSON. Each
//! checksum also covers the header, the bucket's number and the index's fingerprint, so a stale or damaged file
//! is a cache miss.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use plugindex_base::{Limit, Limits};
use plugindex_index_format::{Index, PluginName};
use plugindex_internal::files::{self, AtomicFile};
use plugindex_transport::Client;

use crate::{IndexDigest, Source};

const HEADER_SIZE: usize = 8 + 32;
const SLOT_SIZE: usize = 3 * 8;
const PLUGINS_PER_BUCKET: usize = 4;
/// The smallest index that gets excerpts. A smaller one is parsed in about the time that opening them takes.
const MIN_ENTRIES: usize = 500;

/// The cache file that holds the excerpts of one registry's index.
pub(crate) struct Excerpts<'a> {
    path: PathBuf,
    /// Our version, the nesting limit and the index's fingerprint. Excerpts made from any others are stale.
    made_from: String,
    is_verified: bool,
    is_read_only: bool,
    limits: &'a Limits,
}

impl<'a> Excerpts<'a> {
    /// Locates the excerpts of the index that has this SHA-256. Returns `None` if there is no cache.
    pub(crate) fn new(client: &'a Client, source: &Source, fingerprint: [u8; 32]) -> Option<Self> {
        let is_verified = source.is_verified();
        let limits = client.limits();
        let key = format!("{is_verified} {}", source.address.url());
        let path =
            files::cache_entry(client.config().cache_dir.as_ref()?, "excerpts", key.as_bytes());
        // Another release or another limit may judge the same index differently.
        let made_from = format!(
            "{} {} {}",
            env!("CARGO_PKG_VERSION"),
            limits.get(Limit::Nesting),
            hex::encode(fingerprint)
        );
        Some(Self {
            path,
            made_from,
            is_verified,
            is_read_only: client.config().read_only_cache,
            limits,
        })
    }

    /// Returns the bucket that would hold the plugin, and the whole index's digest if keys are pinned.
    ///
    /// Returns `None` on a cache miss.
    pub(crate) fn read(&self, name: &PluginName) -> Option<(Index, Option<IndexDigest>)> {
        let mut file = File::open(&self.path).ok()?;
        let mut read_at = |offset: u64, length: u64| {
            let mut bytes = Vec::new();
            file.seek(SeekFrom::Start(offset)).ok()?;
            (&file).take(length).read_to_end(&mut bytes).ok()?;
            Some(bytes)
        };
        let header = read_at(0, HEADER_SIZE as u64)?;
        let (count, digest) = header.split_first_chunk()?;
        let bucket = bucket_of(name, u64::from_le_bytes(*count))?;
        let slot = read_at(HEADER_SIZE as u64 + bucket * SLOT_SIZE as u64, SLOT_SIZE as u64)?;
        let [offset, length, checksum] =
            <[[u8; 8]; 3]>::try_from(slot.as_chunks().0).ok()?.map(u64::from_le_bytes);

        let json = read_at(offset, length)?;
        if self.checksum(&header, bucket, &json) != checksum {
            return None;
        }
        let digest = IndexDigest(digest.try_into().ok()?);
        Some((
            Index::read(io::Cursor::new(json), self.limits).ok()?,
            self.is_verified.then_some(digest),
        ))
    }

    /// Caches the excerpts of an index, unless it is small or the cache is read-only. Errors are ignored.
    pub(crate) fn write(&self, index: &Index, digest: Option<IndexDigest>) {
        if index.len() >= MIN_ENTRIES && !self.is_read_only {
            let _ = self.try_write(index, digest.map_or([0; 32], |digest| digest.0));
        }
    }

    /// Writes the buckets, then the header and slots in front of them, and renames the file into place.
    fn try_write(&self, index: &Index, digest: [u8; 32]) -> io::Result<()> {
        let mut buckets = vec![Vec::new(); index.plugins().len().div_ceil(PLUGINS_PER_BUCKET)];
        let count = buckets.len() as u64;
        for (name, _) in index.plugins() {
            buckets[bucket_of(name, count).unwrap_or(0) as usize].push(name);
        }
        let header = [&count.to_le_bytes()[..], &digest].concat();

        if let Some(folder) = self.path.parent() {
            files::create_private_folder(folder)?;
        }
        let mut file = AtomicFile::new(&self.path)?;
        let mut table = header.clone();
        let mut offset =
            file.seek(SeekFrom::Start((HEADER_SIZE + SLOT_SIZE * buckets.len()) as u64))?;
        let mut writer = BufWriter::with_capacity(1 << 17, &mut file);
        for (bucket, names) in (0..).zip(buckets) {
            let json = serde_json::to_vec(&index.subset(names))?;
            table.extend(
                [offset, json.len() as u64, self.checksum(&header, bucket, &json)]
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

    /// Returns the CRC-32 for a bucket's slot.
    fn checksum(&self, header: &[u8], bucket: u64, json: &[u8]) -> u64 {
        let mut hasher = crc32fast::Hasher::new();
        for part in [self.made_from.as_bytes(), header, &bucket.to_le_bytes(), json] {
            hasher.update(part);
        }
        hasher.finalize().into()
    }
}

/// Returns which of `count` buckets holds a plugin, or `None` if `count` is 0.
fn bucket_of(name: &PluginName, count: u64) -> Option<u64> {
    u64::from(crc32fast::hash(name.canonical().as_bytes())).checked_rem(count)
}
