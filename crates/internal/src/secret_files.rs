//! Detects files that are likely to hold secrets. They are neither published nor uploaded unless asked for by name.

use std::io::Read;
use std::path::Path;

const FOLDERS: &[&str] = &[".git", ".hg", ".svn", ".ssh", ".aws", ".gnupg"];
const FILES: &[&str] =
    &[".env", ".envrc", ".git", ".git-credentials", ".netrc", ".npmrc", ".pgpass", ".pypirc"];
const HARMLESS_ENV_ENDINGS: &[&str] = &["example", "sample", "template", "dist"];
/// Files with one of these extensions, or with none, are read to see whether they hold a private key.
const KEY_EXTENSIONS: &[&str] = &["key", "pem", "secret", "txt"];

/// Finds the first folder or file in `path` that is likely to hold secrets, and returns the path to it and its name.
///
/// For `a/.ssh/id` that is `("a/.ssh/", ".ssh/")`. `source` is the file on disk, which may be read to look for a key.
pub fn suspect<'a>(path: &'a str, source: &Path) -> Option<(&'a str, &'a str)> {
    let mut end = 0;
    for part in path.split_inclusive('/') {
        end += part.len();
        let is_suspect = match part.strip_suffix('/') {
            Some(folder) => FOLDERS.contains(&folder),
            None => has_secret_name(part) || holds_private_key(source),
        };
        if is_suspect {
            return Some((&path[..end], part));
        }
    }
    None
}

fn has_secret_name(name: &str) -> bool {
    FILES.contains(&name)
        || (name.starts_with(".env.")
            && !HARMLESS_ENV_ENDINGS.iter().any(|ending| name.ends_with(ending)))
}

/// Whether a line in the first 16 KiB of the file starts a private key. See [`KEY_EXTENSIONS`] for which are read.
fn holds_private_key(file: &Path) -> bool {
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
        // `MC4C…` is how every Ed25519 secret key starts in base64, such as doze's.
        line.starts_with("plugindex-secret-key-")
            || line.starts_with("MC4CAQAwBQYDK2VwBCIEI")
            || (line.starts_with("-----BEGIN ") && line.contains("PRIVATE KEY"))
    })
}
