//! A temporary folder for a test's files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// A temporary folder, which is deleted when this is dropped. Its methods take relative paths, and panic on failure.
pub struct Folder {
    _temporary: tempfile::TempDir,
    root: PathBuf,
}

impl Default for Folder {
    fn default() -> Self {
        let temporary = tempfile::tempdir().unwrap();
        Self { root: temporary.path().canonicalize().unwrap(), _temporary: temporary }
    }
}

impl Folder {
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Returns the absolute path of something in the folder.
    pub fn path(&self, path: &str) -> PathBuf {
        self.root.join(path)
    }

    /// Returns the `file://` URL of the index in the folder `registry`, by which plugins and locks name that registry.
    pub fn url_of(&self, registry: &str) -> String {
        format!("file://{}/index.json", self.path(registry).display())
    }

    /// Returns [`url_of`](Self::url_of) the folder `reg`, where tests publish by default.
    pub fn index_url(&self) -> String {
        self.url_of("reg")
    }

    /// Writes a file, and creates the folders above it.
    #[track_caller]
    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        fs_err::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs_err::write(self.path(path), content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        fs_err::read_to_string(self.path(path)).unwrap()
    }

    /// Replaces the first `old` in a file with `new`. Panics if there is none.
    #[track_caller]
    pub fn edit(&self, path: &str, old: &str, new: &str) {
        assert!(self.read(path).contains(old), "{path} lacks {old}");
        self.write(path, self.read(path).replacen(old, new, 1));
    }

    /// Deletes a file, or a folder with all that is in it.
    #[track_caller]
    pub fn remove(&self, path: &str) {
        fs_err::remove_file(self.path(path))
            .or_else(|_| fs_err::remove_dir_all(self.path(path)))
            .unwrap();
    }

    #[track_caller]
    pub fn rename(&self, from: &str, to: &str) {
        fs_err::rename(self.path(from), self.path(to)).unwrap();
    }

    /// Copies the content of every file under `from` to the same place under `to`.
    #[track_caller]
    pub fn copy(&self, from: &str, to: &str) {
        assert!(self.path(from).is_dir(), "there is no {from}");
        for (file, content) in self.files(from) {
            self.write(&Path::new(to).join(file).to_string_lossy(), content);
        }
    }

    /// Returns the content of every file under a folder, by its relative path. A missing folder has no files.
    pub fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let folder = self.path(folder);
        let read = |file: PathBuf| {
            (file.display().to_string(), std::fs::read(folder.join(file)).unwrap_or_default())
        };
        files_under(&folder).into_iter().map(read).collect()
    }

    /// Returns the sorted relative paths of all files under a folder.
    pub fn file_names(&self, folder: &str) -> Vec<String> {
        self.files(folder).into_keys().collect()
    }
}

/// Returns the relative path of every file and link under a folder, at any depth. A missing folder has none.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    let Ok(entries) = std::fs::read_dir(folder) else { return files };
    for entry in entries.flatten() {
        let name = PathBuf::from(entry.file_name());
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            files.extend(files_under(&entry.path()).into_iter().map(|inner| name.join(inner)));
        } else {
            files.push(name);
        }
    }
    files
}

/// Encodes text as a PowerShell redirect does: UTF-16LE, with a byte-order mark and CRLF.
pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}
