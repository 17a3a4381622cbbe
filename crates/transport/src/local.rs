//! Small files on this machine.

use std::io::{self, Read};
use std::path::Path;

use plugindex_base::{Limit, Limits};

use crate::Error;

/// Reads a whole local file within a limit, or returns `None` if it does not exist.
pub fn read_file(path: &Path, limit: Limit, limits: &Limits) -> Result<Option<Vec<u8>>, Error> {
    let file = match fs_err::File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    let check = |size| {
        limits
            .check(limit, size)
            .map_err(|error| Error::Limit { subject: path.display().to_string(), error })
    };
    let size = file.metadata()?.len();
    check(size)?;
    let mut bytes = Vec::new();
    bytes
        .try_reserve_exact(usize::try_from(size + 1).unwrap_or(usize::MAX))
        .map_err(io::Error::from)?;
    file.take(limits.get(limit) + 1).read_to_end(&mut bytes)?;
    check(bytes.len() as u64)?;
    Ok(Some(bytes))
}
