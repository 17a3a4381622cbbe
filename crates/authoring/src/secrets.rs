//! Files that are published only when the manifest asks for them by name.

use std::collections::BTreeMap;

use plugindex_artifact::SourceFile;
use plugindex_internal::secret_files::suspect;
use plugindex_manifest::ExcludePattern;

use crate::Problem;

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
    files.iter().filter_map(|file| suspect(file.path.as_str(), &file.source)).collect()
}
