use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// A folder to work in, which is deleted when this is dropped.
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

    pub fn path(&self, path: &str) -> PathBuf {
        self.root.join(path)
    }

    /// The identity of the registry in a folder.
    pub fn url_of(&self, registry: &str) -> String {
        format!("file://{}/index.json", self.path(registry).display())
    }

    /// The identity of the registry in the folder `reg`.
    pub fn index_url(&self) -> String {
        self.url_of("reg")
    }

    /// Writes a file, and the folders above it.
    #[track_caller]
    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        fs_err::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs_err::write(self.path(path), content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        fs_err::read_to_string(self.path(path)).unwrap()
    }

    #[track_caller]
    pub fn edit(&self, path: &str, old: &str, new: &str) {
        assert!(self.read(path).contains(old), "{path} lacks {old}");
        self.write(path, self.read(path).replacen(old, new, 1));
    }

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

    /// Every file under a folder, or none if there is no such folder.
    pub fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let folder = self.path(folder);
        let read = |file: PathBuf| {
            (file.display().to_string(), std::fs::read(folder.join(file)).unwrap_or_default())
        };
        files_under(&folder).into_iter().map(read).collect()
    }

    pub fn file_names(&self, folder: &str) -> Vec<String> {
        self.files(folder).into_keys().collect()
    }
}

/// Every file and link under a folder, by its path from there.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = PathBuf::from(entry.file_name());
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            files.extend(files_under(&entry.path()).into_iter().map(|inner| name.join(inner)));
        } else {
            files.push(name);
        }
    }
    files
}

/// As a PowerShell redirect writes it.
pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}
