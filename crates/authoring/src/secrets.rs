//! Finds files that may hold secrets. They are published only if the manifest includes them by name.

use std::collections::BTreeMap;

use plugindex_artifact::SourceFile;
use plugindex_internal::secret_files::suspect;
use plugindex_manifest::ExcludePattern;

use crate::Problem;

/// Returns a problem for each likely secret among `files`, unless a `!` pattern has its exact name.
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

/// Maps the path of each file or folder that may hold secrets to its name. For a folder, both end in `/`.
pub(crate) fn suspects(files: &[SourceFile]) -> BTreeMap<&str, &str> {
    files.iter().filter_map(|file| suspect(file.path.as_str(), &file.source)).collect()
}
