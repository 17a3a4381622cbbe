use std::io::{self, Read, Write};
use std::path::PathBuf;

use plugindex_base::{Limit, Limits};
use plugindex_index_format::ArchiveHash;

use crate::hash::HashingWriter;
use crate::path::PathSet;
use crate::{Error, FilePath, gzip};

const BLOCK: usize = 512;
/// The largest size that the eleven octal digits of a ustar header can hold.
const MAX_USTAR_SIZE: u64 = (1 << 33) - 1;

/// A file on disk, and its path in the archive.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SourceFile {
    /// The path under the archive's root.
    pub path: FilePath,
    /// Where to read it.
    pub source: PathBuf,
}

impl SourceFile {
    /// The file at `source`, to be packed as `path`.
    pub fn new(path: FilePath, source: PathBuf) -> Self {
        Self { path, source }
    }
}

/// Checks, without reading the files, that they could be packed under `root` and unpacked on any system.
pub fn check_layout(root: &str, files: &[SourceFile], limits: &Limits) -> Result<(), Error> {
    let mut paths = PathSet::default();
    for file in files {
        paths.add(&file.path)?;
        limits.check(Limit::Files, paths.len())?;
        header_with_path(root, &file.path)?;
    }
    Ok(())
}

/// Writes a tar.gz of the files under the folder `root`, and returns its hash.
///
/// The bytes depend only on the files' paths, contents and executable bits.
pub fn pack(
    root: &str,
    files: &[SourceFile],
    output: impl Write,
    limits: &Limits,
) -> Result<ArchiveHash, Error> {
    check_layout(root, files, limits)?;
    let mut files: Vec<&SourceFile> = files.iter().collect();
    files.sort_by_key(|file| &file.path);

    let mut tar =
        gzip::Encoder::new(HashingWriter::new(io::BufWriter::with_capacity(1 << 16, output)))?;
    let mut unpacked = 0;
    for file in files {
        let mut content = fs_err::File::open(&file.source)?;
        let metadata = content.metadata()?;
        let size = metadata.len();
        unpacked += size;
        limits.check(Limit::UnpackedSize, unpacked)?;
        if size > MAX_USTAR_SIZE {
            return Err(Error::UnsafePath {
                path: file.path.to_string(),
                reason: "has more than the 8 GiB that ustar holds",
            });
        }

        let mut header = header_with_path(root, &file.path)?;
        header.set_entry_type(tar::EntryType::Regular);
        header.set_mode(if is_executable(&metadata) { 0o755 } else { 0o644 });
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(0);
        header.set_size(size);
        header.set_cksum();
        tar.write_all(header.as_bytes())?;
        // One byte more is asked for, to notice a file that has grown.
        if io::copy(&mut (&mut content).take(size + 1), &mut tar)? != size {
            return Err(Error::Changed { path: file.path.to_string() });
        }
        let padding = size.next_multiple_of(BLOCK as u64) - size;
        tar.write_all(&[0; BLOCK][..padding as usize])?;
    }
    // Two empty blocks end a tar file.
    tar.write_all(&[0; 2 * BLOCK])?;

    let (hash, size) = tar.finish()?.finish();
    limits.check(Limit::ArchiveSize, size)?;
    Ok(hash)
}

/// Returns a ustar header with only its path set, to `root/path`. Fails if that is too long.
fn header_with_path(root: &str, path: &FilePath) -> Result<tar::Header, Error> {
    let path = format!("{root}/{path}");
    let mut header = tar::Header::new_ustar();
    header.set_path(&path).map_err(|_| Error::PathTooLong { path })?;
    Ok(header)
}

/// Whether a file has any execute bit. Always false on systems without file modes.
fn is_executable(metadata: &std::fs::Metadata) -> bool {
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::mode(metadata) & 0o111 != 0;
    #[cfg(not(unix))]
    return {
        let _ = metadata;
        false
    };
}
