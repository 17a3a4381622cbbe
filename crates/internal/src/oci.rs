//! What OCI clients ask of a name, which both images and buildpacks have.

/// Whether skopeo, podman and docker take this for a repository's path, after the registry's host.
pub fn is_pullable(path: &str) -> bool {
    let is_letter = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let is_separator = |run: &str| matches!(run, "." | "_" | "__") || run.chars().all(|c| c == '-');
    path.split('/').all(|part| {
        part.starts_with(is_letter)
            && part.ends_with(is_letter)
            && part.split(is_letter).all(is_separator)
    })
}
