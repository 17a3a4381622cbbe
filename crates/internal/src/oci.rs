//! The OCI rule for repository names, which applies to both images and buildpacks.

/// Whether skopeo, podman and docker accept `path` as a repository's name: the part after the registry's host.
pub fn is_pullable(path: &str) -> bool {
    let is_alphanumeric = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let is_separator = |run: &str| matches!(run, "." | "_" | "__") || run.chars().all(|c| c == '-');
    path.split('/').all(|part| {
        part.starts_with(is_alphanumeric)
            && part.ends_with(is_alphanumeric)
            && part.split(is_alphanumeric).all(is_separator)
    })
}
