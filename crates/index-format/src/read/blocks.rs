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
use super::group::{Run, group_by_plugin, split_into_runs};
use super::raw::RawDocument;
use crate::unknown::UnknownFields;
use crate::{ArtifactsUrl, Index, SchemaVersion};

/// The bytes read for one block: few enough to stay in the processor's cache between reading and parsing.
const BLOCK_SIZE: usize = 1 << 18;
/// The text put before and after a block's entries, to make it a JSON document.
const OPENING: &[u8] = br#"{"plugins":["#;
const CLOSING: &[u8] = b"]}";

/// Reads an index of `size` bytes in parallel.
///
/// Returns `None` if it is small, is invalid, or could not be read or cut into blocks.
pub(super) fn read(reader: &mut (impl Read + Send), size: u64, limits: &Limits) -> Option<Index> {
    if size < 2 * BLOCK_SIZE as u64 {
        return None;
    }
    let failed = AtomicBool::new(false);
    let blocks = Blocks {
        reader: reader.take(size),
        next_start: Some(Vec::new()),
        first_entry_key: Vec::new(),
    };
    let parsed_blocks = parallel::map(
        blocks.take_while(|_| !failed.load(Ordering::Relaxed)),
        parallel::processors(),
        |block| {
            let parsed = block.and_then(|block| ParsedBlock::parse(&block, limits));
            failed.fetch_or(parsed.is_none(), Ordering::Relaxed);
            parsed
        },
    );
    let mut parsed_blocks: Vec<ParsedBlock> = parsed_blocks.into_iter().collect::<Option<_>>()?;
    Some(Index {
        schema_version: exactly_one(
            parsed_blocks.iter().filter_map(|parsed| parsed.schema_version),
        )?,
        artifacts_url: exactly_one(
            parsed_blocks.iter_mut().filter_map(|parsed| parsed.artifacts_url.take()),
        )?,
        unknown: parsed_blocks
            .iter()
            .map(|parsed| parsed.unknown.clone())
            .reduce(UnknownFields::followed_by)?,
        plugins: group_by_plugin(parsed_blocks.into_iter().flat_map(|parsed| parsed.runs))?,
    })
}

/// Returns the only item, or `None` if there are none or several.
fn exactly_one<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    let first = items.next()?;
    items.next().is_none().then_some(first)
}

/// A piece of the index, wrapped to be a JSON document of its own.
struct Block {
    text: Vec<u8>,
    is_last: bool,
}

/// The validated content of one block. A top-level field is `None` if the block does not have it.
struct ParsedBlock {
    schema_version: Option<SchemaVersion>,
    artifacts_url: Option<ArtifactsUrl>,
    unknown: UnknownFields,
    runs: Vec<Run>,
}

impl ParsedBlock {
    /// Parses and validates a block. Returns `None` if it has any problem, or was cut in the wrong place.
    fn parse(block: &Block, limits: &Limits) -> Option<Self> {
        let mut checker = Checker::new(limits);
        let source = str::from_utf8(&block.text).ok()?;
        let source = source.strip_prefix('\u{feff}').unwrap_or(source);
        let document = RawDocument::parse(source, |entry| checker.add_entry(entry)).ok()?;
        let schema_version = match document.schema_version {
            Some(text) => Some(check::schema_version(&text, false).ok()?),
            None => None,
        };
        let artifacts_url = document.artifacts_url.and_then(|text| checker.artifacts_url(&text));
        let unknown = checker.top_level_unknown_fields(&document.unknown)?;
        let (entries, problems) = checker.finish();
        let ends_at_an_entry = block.is_last || document.ends_with_plugins;
        if !ends_at_an_entry || !problems.is_empty() {
            return None;
        }
        Some(Self { schema_version, artifacts_url, unknown, runs: split_into_runs(entries) })
    }
}

/// An iterator that cuts a stream into blocks. An item is `None` if reading or cutting failed.
struct Blocks<R> {
    reader: R,
    /// The start of the next block, which has been read already. `None` after the last block.
    next_start: Option<Vec<u8>>,
    /// The first key of the first entry, with its quotes. It marks where an entry starts, because the
    /// objects inside an entry start with other keys.
    first_entry_key: Vec<u8>,
}

impl<R: Read> Blocks<R> {
    /// Reads more bytes onto `text`, and returns the block that ends where the last entry in them starts.
    ///
    /// The rest is kept for the next block. Returns `None` if reading fails, or there is no place to cut.
    fn read_block(&mut self, mut text: Vec<u8>) -> Option<Block> {
        let carried_length = text.len();
        text.reserve_exact(BLOCK_SIZE);
        (&mut self.reader).take(BLOCK_SIZE as u64).read_to_end(&mut text).ok()?;
        if carried_length == 0 {
            self.first_entry_key = find_first_entry_key(&text)?.to_vec();
        } else if text.len() - carried_length < BLOCK_SIZE {
            return Some(Block { text, is_last: true });
        }
        // Find the comma of the last `}, {"first key"`.
        let end = memchr::memmem::rfind_iter(&text, &self.first_entry_key).find_map(|key| {
            let start = text[..key].trim_ascii_end().strip_suffix(b"{")?;
            let end = start.trim_ascii_end().strip_suffix(b",")?;
            end.trim_ascii_end().ends_with(b"}").then_some(end.len())
        })?;
        // Whatever follows the comma is carried over, so the comma is the only byte that the parser never sees.
        self.next_start = Some([OPENING, &text[end + 1..]].concat());
        text.truncate(end);
        text.extend_from_slice(CLOSING);
        Some(Block { text, is_last: false })
    }
}

impl<R: Read> Iterator for Blocks<R> {
    type Item = Option<Block>;

    fn next(&mut self) -> Option<Option<Block>> {
        let text = self.next_start.take()?;
        Some(self.read_block(text))
    }
}

/// Returns the first key, with its quotes, of the first object after `"plugins"`.
fn find_first_entry_key(text: &[u8]) -> Option<&[u8]> {
    let plugins = &text[memchr::memmem::find(text, br#""plugins""#)?..];
    let key = plugins[memchr::memchr(b'{', plugins)? + 1..].trim_ascii_start();
    key.get(..memchr::memchr(b'"', key.get(1..)?)? + 2)
}
