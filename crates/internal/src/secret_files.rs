//! Files that hold secrets, and so are neither published nor uploaded unless they are asked for by name.

use std::io::Read;
use std::path::Path;

const FOLDERS: &[&str] = &[".git", ".hg", ".svn", ".ssh", ".aws", ".gnupg"];
const FILES: &[&str] =
    &[".env", ".envrc", ".git", ".git-credentials", ".netrc", ".npmrc", ".pgpass", ".pypirc"];
const HARMLESS_ENV_ENDINGS: &[&str] = &["example", "sample", "template", "dist"];
/// Types of file that are read, to see whether they hold a key.
const KEY_EXTENSIONS: &[&str] = &["key", "pem", "secret", "txt"];

/// The part of a path that names a likely secret, and that part's last name. Those of a folder end in `/`.
///
/// `source` is where the file is, in case it has to be read.
pub fn suspect<'a>(path: &'a str, source: &Path) -> Option<(&'a str, &'a str)> {
    let mut end = 0;
    path.split_inclusive('/').find_map(|part| {
        end += part.len();
        let is_suspect = match part.strip_suffix('/') {
            Some(folder) => FOLDERS.contains(&folder),
            None => has_secret_name(part) || holds_key(source),
        };
        is_suspect.then(|| (&path[..end], part))
    })
}

fn has_secret_name(name: &str) -> bool {
    FILES.contains(&name)
        || (name.starts_with(".env.")
            && !HARMLESS_ENV_ENDINGS.iter().any(|ending| name.ends_with(ending)))
}

fn holds_key(file: &Path) -> bool {
    if file
        .extension()
        .is_some_and(|extension| !KEY_EXTENSIONS.iter().any(|known| extension == *known))
    {
        return false;
    }
    // A file that cannot be read fails later, when it is packed or sent.
    let mut start = Vec::new();
    let _ = std::fs::File::open(file).and_then(|file| file.take(1 << 14).read_to_end(&mut start));
    String::from_utf8_lossy(&start).lines().any(|line| {
        // The second is how every Ed25519 key starts in base64, such as doze's.
        line.starts_with("plugindex-secret-key-")
            || line.starts_with("MC4CAQAwBQYDK2VwBCIEI")
            || (line.starts_with("-----BEGIN ") && line.contains("PRIVATE KEY"))
    })
}
