use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use flate2::read::MultiGzDecoder;
use plugindex_base::{Limit, Limits};
use plugindex_index_format::ArchiveHash;
use serde::{Deserialize, Serialize};
use tar::EntryType;

use crate::hash::HashingWriter;
use crate::path::PathSet;
use crate::{Error, FilePath, hash_reader};

/// The most bytes allowed between the contents of two files. The tar reader holds long names and extension
/// headers in memory.
const MAX_HEADER_BYTES: u64 = 1 << 16;

/// The files of an archive, by their paths under its root.
pub type Listing = BTreeMap<FilePath, FileRecord>;

/// What identifies one file of an archive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FileRecord {
    /// The hash of its content.
    pub hash: ArchiveHash,
    /// Its length in bytes.
    pub size: u64,
    /// Whether it is executable.
    pub executable: bool,
}

impl FileRecord {
    /// Returns the record of a file that is not executable.
    pub fn new(hash: ArchiveHash, size: u64) -> Self {
        Self { hash, size, executable: false }
    }
}

/// What [`Archive::inspect`] found.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Contents {
    /// Every file.
    pub listing: Listing,
    /// The content of each file that `keep` chose.
    pub kept: BTreeMap<FilePath, Vec<u8>>,
}

/// An archive whose hash has been verified. There is no other way to open one.
#[derive(Debug)]
pub struct Archive<R> {
    reader: R,
    limits: Limits,
}

impl<R: Read + Seek> Archive<R> {
    /// Reads the whole archive, and fails unless it has the expected hash.
    pub fn verify(mut reader: R, expected: ArchiveHash, limits: &Limits) -> Result<Self, Error> {
        limits.check(Limit::ArchiveSize, reader.seek(io::SeekFrom::End(0))?)?;
        reader.rewind()?;
        let (actual, _) = hash_reader((&mut reader).take(limits.get(Limit::ArchiveSize) + 1))?;
        if actual != expected {
            return Err(Error::HashMismatch { expected, actual });
        }
        Ok(Self { reader, limits: limits.clone() })
    }

    /// Returns the reader, rewound to its start.
    pub fn into_inner(mut self) -> io::Result<R> {
        self.reader.rewind()?;
        Ok(self.reader)
    }

    /// Checks the archive as [`unpack`](Self::unpack) would, and keeps the chosen files in memory.
    pub fn inspect(
        &mut self,
        root: Option<&str>,
        keep: impl Fn(&FilePath) -> bool,
    ) -> Result<Contents, Error> {
        let limits = self.limits.clone();
        let mut kept = BTreeMap::new();
        let listing = self.walk(root, |path, file| {
            if !keep(path) {
                return file.copy_to(io::sink());
            }
            limits.check(Limit::ManifestSize, file.size)?;
            file.copy_to(kept.entry(path.clone()).or_insert_with(Vec::new))
        })?;
        Ok(Contents { listing, kept })
    }

    /// Creates `folder` and writes into it the files under `root`, or all files if there is no root.
    ///
    /// Anything outside the root, any link, and any two paths that could be one file are errors.
    /// The folder must not exist, and is removed again on failure.
    pub fn unpack(&mut self, root: Option<&str>, folder: &Path) -> Result<Listing, Error> {
        fs_err::create_dir(folder)?;
        let listing = self.walk(root, |path, file| {
            let target = path.under(folder);
            if let Some(parent) = target.parent().filter(|&parent| parent != folder) {
                fs_err::create_dir_all(parent)?;
            }
            let mut options = fs_err::OpenOptions::new();
            #[cfg(unix)]
            fs_err::os::unix::fs::OpenOptionsExt::mode(
                &mut options,
                if file.executable { 0o755 } else { 0o644 },
            );
            file.copy_to(options.write(true).create_new(true).open(target)?)
        });
        if listing.is_err() {
            let _ = fs_err::remove_dir_all(folder);
        }
        listing
    }

    /// Checks every entry, calls `visit` for each regular file, and returns the listing.
    ///
    /// `visit` must read the whole file, and return its hash.
    fn walk(
        &mut self,
        root: Option<&str>,
        mut visit: impl FnMut(&FilePath, ArchivedFile<'_>) -> Result<ArchiveHash, Error>,
    ) -> Result<Listing, Error> {
        self.reader.rewind()?;
        let allowance = Cell::new(MAX_HEADER_BYTES);
        let mut tar = tar::Archive::new(LimitedReader {
            inner: MultiGzDecoder::new(&mut self.reader),
            allowance: &allowance,
        });
        let mut listing = Listing::new();
        let mut paths = PathSet::default();
        let mut buffer = vec![0; 1 << 16];
        let mut unpacked: u64 = 0;

        for (entry_count, entry) in (1..).zip(tar.entries().map_err(Error::Malformed)?) {
            let mut entry = entry.map_err(Error::Malformed)?;
            self.limits.check(Limit::Files, entry_count)?;
            let name = String::from_utf8(entry.path_bytes().into_owned()).map_err(|error| {
                Error::UnsafePath {
                    path: String::from_utf8_lossy(error.as_bytes()).into_owned(),
                    reason: "is not UTF-8",
                }
            })?;
            match entry.header().entry_type() {
                EntryType::Regular => {
                    let path = relative_path(&name, root)?;
                    paths.add(&path)?;
                    self.limits.check(Limit::Files, paths.len())?;
                    let size = entry.size();
                    unpacked = unpacked.saturating_add(size);
                    self.limits.check(Limit::UnpackedSize, unpacked)?;

                    allowance.set(size);
                    let executable = entry.header().mode().map_err(Error::Malformed)? & 0o111 != 0;
                    let hash = visit(
                        &path,
                        ArchivedFile { content: &mut entry, buffer: &mut buffer, size, executable },
                    )?;
                    listing.insert(path, FileRecord { hash, size, executable });
                }
                // Other packers write entries for folders. None is created, but an unsafe path is still refused.
                EntryType::Directory => match name.trim_start_matches("./").trim_end_matches('/') {
                    top if matches!(top, "" | ".") || Some(top) == root => {}
                    folder => drop(relative_path(folder, root)?),
                },
                EntryType::XGlobalHeader => {}
                _ => return Err(Error::SpecialFile { path: name }),
            }
            allowance.set(MAX_HEADER_BYTES);
        }
        Ok(listing)
    }
}

/// Returns an entry's path without the leading `root/`. Fails if it is outside the root, or is not a safe path.
fn relative_path(name: &str, root: Option<&str>) -> Result<FilePath, Error> {
    let name = name.strip_prefix("./").unwrap_or(name);
    let Some(root) = root else { return name.parse() };
    let inside = name.strip_prefix(root).and_then(|rest| rest.strip_prefix('/'));
    inside
        .ok_or_else(|| Error::UnsafePath {
            path: name.to_owned(),
            reason: "is outside the plugin's folder",
        })?
        .parse()
}

/// A regular file in an archive, whose content has not been read yet.
struct ArchivedFile<'a> {
    content: &'a mut dyn Read,
    buffer: &'a mut [u8],
    size: u64,
    #[cfg_attr(not(unix), allow(dead_code, reason = "files have no mode there"))]
    executable: bool,
}

impl ArchivedFile<'_> {
    /// Copies the content to `output`, and returns its hash. Fails if the archive ends early.
    ///
    /// This avoids `io::copy`, whose error cannot tell a bad archive from a full disk.
    fn copy_to(self, output: impl Write) -> Result<ArchiveHash, Error> {
        let mut output = HashingWriter::new(output);
        while let length @ 1.. = self.content.read(self.buffer).map_err(Error::Malformed)? {
            output.write_all(&self.buffer[..length])?;
        }
        match output.finish() {
            (hash, size) if size == self.size => Ok(hash),
            _ => Err(Error::Malformed(io::ErrorKind::UnexpectedEof.into())),
        }
    }
}

/// A reader that fails once `allowance` bytes have been read. The allowance is reset for each header and each file.
struct LimitedReader<'a, R> {
    inner: R,
    allowance: &'a Cell<u64>,
}

impl<R: Read> Read for LimitedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.allowance.get() == 0 && !buffer.is_empty() {
            return Err(io::Error::other("a header is implausibly large"));
        }
        let length = (&mut self.inner).take(self.allowance.get()).read(buffer)?;
        self.allowance.set(self.allowance.get() - length as u64);
        Ok(length)
    }
}
