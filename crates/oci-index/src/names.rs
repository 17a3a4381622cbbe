//! The rules for tags and repository names.

/// Whether the text is a valid OCI tag.
pub(crate) fn is_tag(text: &str) -> bool {
    (1..=128).contains(&text.len())
        && !text.starts_with(['.', '-'])
        && text.chars().all(is_name_character)
}

/// Whether the text is a repository name that is safe in a path and in a URL.
///
/// This is looser than the distribution specification, which also forbids capitals.
pub(crate) fn is_repository_name(text: &str) -> bool {
    text.split('/').all(|part| {
        part.starts_with(|c: char| c.is_ascii_alphanumeric()) && part.chars().all(is_name_character)
    })
}

fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-')
}
