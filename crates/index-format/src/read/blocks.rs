//! Reads a large index in blocks, on several threads, without holding it whole.
//!
//! The text is cut where it looks as if one entry ends and the next begins, and each block is
//! wrapped into a small index of its own for the ordinary parser. The cuts are guesses, but a wrong
//! one cannot pass: a block that starts at an entry parses, with `plugins` as its last key, only
//! if it also ends at one. After any failure the caller reads the file whole.

use std::io::Read;
use std::sync::atomic::{AtomicBool, Ordering};

use plugindex_base::Limits;
use plugindex_internal::parallel;

use super::check::{self, Checker};
use super::group::{Run, group, runs};
use super::raw::RawDocument;
use crate::unknown::UnknownFields;
use crate::{ArtifactsUrl, Index, SchemaVersion};

/// Small enough to stay in the processor's cache between reading and parsing.
const BLOCK_SIZE: usize = 1 << 18;
const OPENING: &[u8] = br#"{"plugins":["#;
const CLOSING: &[u8] = b"]}";

/// Returns nothing if the index is small, is invalid, or could not be cut.
pub(super) fn read(reader: &mut (impl Read + Send), size: u64, limits: &Limits) -> Option<Index> {
    if size < 2 * BLOCK_SIZE as u64 {
        return None;
    }
    let failed = AtomicBool::new(false);
    let blocks =
        Blocks { reader: reader.take(size), carried: Some(Vec::new()), entry_start: Vec::new() };
    let parts = parallel::map(
        blocks.take_while(|_| !failed.load(Ordering::Relaxed)),
        parallel::processors(),
        |block| {
            let part = block.and_then(|block| Part::parse(&block, limits));
            failed.fetch_or(part.is_none(), Ordering::Relaxed);
            part
        },
    );
    let mut parts: Vec<Part> = parts.into_iter().collect::<Option<_>>()?;
    Some(Index {
        schema_version: only(parts.iter().filter_map(|part| part.schema_version))?,
        artifacts_url: only(parts.iter_mut().filter_map(|part| part.artifacts_url.take()))?,
        unknown: parts
            .iter()
            .map(|part| part.unknown.clone())
            .reduce(UnknownFields::followed_by)?,
        plugins: group(parts.into_iter().flat_map(|part| part.runs))?,
    })
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

struct Block {
    text: Vec<u8>,
    is_last: bool,
}

struct Part {
    schema_version: Option<SchemaVersion>,
    artifacts_url: Option<ArtifactsUrl>,
    unknown: UnknownFields,
    runs: Vec<Run>,
}

impl Part {
    fn parse(block: &Block, limits: &Limits) -> Option<Self> {
        let mut checker = Checker::new(limits);
        let source = str::from_utf8(&block.text).ok()?;
        let document =
            RawDocument::parse(source.strip_prefix('\u{feff}').unwrap_or(source), |entry| {
                checker.push(entry)
            })
            .ok()?;
        let schema_version = document
            .schema_version
            .map(|text| check::schema_version(&text, false))
            .transpose()
            .ok()?;
        let artifacts_url = document.artifacts_url.and_then(|text| checker.artifacts_url(&text));
        let unknown = checker.root_unknown(&document.unknown)?;
        let (entries, faults) = checker.finish();
        let is_whole = block.is_last || document.ends_with_plugins;
        (is_whole && faults.is_empty()).then_some(Self {
            schema_version,
            artifacts_url,
            unknown,
            runs: runs(entries),
        })
    }
}

struct Blocks<R> {
    reader: R,
    /// The start of the next block, or none after the last.
    carried: Option<Vec<u8>>,
    /// The first key of the first entry, in its quotes. Objects within an entry start otherwise.
    entry_start: Vec<u8>,
}

impl<R: Read> Blocks<R> {
    fn cut(&mut self, mut text: Vec<u8>) -> Option<Block> {
        let filled = text.len();
        text.reserve_exact(BLOCK_SIZE);
        (&mut self.reader).take(BLOCK_SIZE as u64).read_to_end(&mut text).ok()?;
        if filled == 0 {
            self.entry_start = first_key(&text)?.to_vec();
        } else if text.len() - filled < BLOCK_SIZE {
            return Some(Block { text, is_last: true });
        }
        let end = memchr::memmem::rfind_iter(&text, &self.entry_start).find_map(|key| {
            let start = text[..key].trim_ascii_end().strip_suffix(b"{")?;
            let end = start.trim_ascii_end().strip_suffix(b",")?;
            end.trim_ascii_end().ends_with(b"}").then_some(end.len())
        })?;
        // Whatever follows the comma is carried over, so the parser sees every other byte.
        self.carried = Some([OPENING, &text[end + 1..]].concat());
        text.truncate(end);
        text.extend_from_slice(CLOSING);
        Some(Block { text, is_last: false })
    }
}

impl<R: Read> Iterator for Blocks<R> {
    type Item = Option<Block>;

    fn next(&mut self) -> Option<Option<Block>> {
        let text = self.carried.take()?;
        Some(self.cut(text))
    }
}

fn first_key(text: &[u8]) -> Option<&[u8]> {
    let plugins = &text[memchr::memmem::find(text, br#""plugins""#)?..];
    let key = plugins[memchr::memchr(b'{', plugins)? + 1..].trim_ascii_start();
    key.get(..memchr::memchr(b'"', key.get(1..)?)? + 2)
}
