//! Development tasks. Most drive a built `plugindex` from outside, as a user would.

pub mod bench;
pub mod cargo;
pub mod conformance;
pub mod dist;
pub mod generate;
pub mod imports;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};

/// The top of the repository.
pub fn root() -> PathBuf {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask).to_owned()
}

/// Every file under a folder, by its path from there, in order.
pub fn files_under(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let (mut files, mut pending) = (Vec::new(), vec![PathBuf::new()]);
    while let Some(inner) = pending.pop() {
        for entry in fs_err::read_dir(folder.join(&inner))? {
            let entry = entry?;
            let path = inner.join(entry.file_name());
            if entry.file_type()?.is_dir() {
                pending.push(path);
            } else {
                files.push(path);
            }
        }
    }
    files.sort();
    Ok(files)
}

/// Writes a file, and the folders above it.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> std::io::Result<()> {
    if let Some(folder) = path.parent() {
        fs_err::create_dir_all(folder)?;
    }
    fs_err::write(path, content)
}

/// Copies the content of every file under `from` to the same place under `to`.
pub fn copy_files(from: &Path, to: &Path) -> std::io::Result<()> {
    for file in files_under(from)? {
        write(&to.join(&file), fs_err::read(from.join(&file))?)?;
    }
    Ok(())
}

/// Runs a command with our own output, and fails if it does.
fn run(command: &mut Command) -> anyhow::Result<()> {
    let program = command.get_program().display().to_string();
    let status = command.status().with_context(|| format!("{program} could not be started"))?;
    ensure!(status.success(), "{program} failed: {status}");
    Ok(())
}
