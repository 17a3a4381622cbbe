//! Files that are published only when the manifest asks for them by name.

use std::collections::BTreeMap;
use std::io::Read;

use plugindex_artifact::SourceFile;
use plugindex_manifest::ExcludePattern;

use crate::Problem;

const FOLDERS: &[&str] = &[".git", ".hg", ".svn", ".ssh", ".aws", ".gnupg"];
const FILES: &[&str] =
    &[".env", ".envrc", ".git", ".git-credentials", ".netrc", ".npmrc", ".pgpass", ".pypirc"];
const HARMLESS_ENV_ENDINGS: &[&str] = &["example", "sample", "template", "dist"];
/// Types of file that are read, to see whether they hold a key.
const KEY_EXTENSIONS: &[&str] = &["key", "pem", "secret", "txt"];

pub(crate) fn find(files: &[SourceFile], patterns: &[ExcludePattern]) -> Vec<Problem> {
    let is_allowed = |name: &str| {
        let mut included = patterns.iter().filter_map(|pattern| pattern.text.strip_prefix('!'));
        included.any(|pattern| pattern.split('/').any(|part| part == name.trim_end_matches('/')))
    };
    suspects(files)
        .into_iter()
        .filter(|(_, name)| !is_allowed(name))
        .map(|(path, name)| Problem::Secret { path: path.to_owned(), pattern: name.to_owned() })
        .collect()
}

/// The path of each suspect file or folder, and its last part. Those of a folder end in `/`.
pub(crate) fn suspects(files: &[SourceFile]) -> BTreeMap<&str, &str> {
    files.iter().filter_map(suspect).collect()
}

fn suspect(file: &SourceFile) -> Option<(&str, &str)> {
    let path = file.path.as_str();
    let mut end = 0;
    path.split_inclusive('/').find_map(|part| {
        end += part.len();
        let is_suspect = match part.strip_suffix('/') {
            Some(folder) => FOLDERS.contains(&folder),
            None => has_secret_name(part) || holds_key(file),
        };
        is_suspect.then(|| (&path[..end], part))
    })
}

fn has_secret_name(name: &str) -> bool {
    FILES.contains(&name)
        || (name.starts_with(".env.")
            && !HARMLESS_ENV_ENDINGS.iter().any(|ending| name.ends_with(ending)))
}

fn holds_key(file: &SourceFile) -> bool {
    if file
        .source
        .extension()
        .is_some_and(|extension| !KEY_EXTENSIONS.iter().any(|known| extension == *known))
    {
        return false;
    }
    // A file that cannot be read fails later, when it is packed.
    let mut start = Vec::new();
    let _ = std::fs::File::open(&file.source)
        .and_then(|file| file.take(1 << 14).read_to_end(&mut start));
    String::from_utf8_lossy(&start).lines().any(|line| {
        // The second is how every Ed25519 key starts in base64, such as doze's.
        line.starts_with("plugindex-secret-key-")
            || line.starts_with("MC4CAQAwBQYDK2VwBCIEI")
            || (line.starts_with("-----BEGIN ") && line.contains("PRIVATE KEY"))
    })
}
