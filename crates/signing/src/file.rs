//! Reads and creates key files.

use std::io::{self, Read, Write};
use std::path::Path;

use plugindex_base::text;
use zeroize::Zeroizing;

use crate::Error;

/// The most bytes that are read of a key file: far more than a key takes in any encoding.
const MAX_SIZE: u64 = 1 << 14;

/// Returns a key file's text, or an empty string if it is not text.
///
/// The error does not name the path, because the user may have typed the key itself in its place.
pub(crate) fn read(path: &Path) -> Result<Zeroizing<String>, Error> {
    let mut bytes = Zeroizing::new(Vec::new());
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_SIZE).read_to_end(&mut bytes))
        .map_err(|error| Error::Unreadable(error.kind()))?;
    Ok(Zeroizing::new(text::decode(&bytes).unwrap_or_default().into_owned()))
}

/// Creates a file of one line, and fails if it exists. A private file is never readable by others, even briefly.
pub(crate) fn create(path: &Path, line: &str, is_private: bool) -> Result<(), Error> {
    let mut options = fs_err::OpenOptions::new();
    #[cfg(unix)]
    fs_err::os::unix::fs::OpenOptionsExt::mode(
        &mut options,
        if is_private { 0o600 } else { 0o644 },
    );
    #[cfg(not(unix))]
    let _ = is_private;
    let mut file =
        options.write(true).create_new(true).open(path).map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => Error::Exists { path: path.to_owned() },
            _ => error.into(),
        })?;
    if let Err(error) = writeln!(file, "{line}").and_then(|()| file.sync_all()) {
        let _ = fs_err::remove_file(path);
        return Err(error.into());
    }
    Ok(())
}
