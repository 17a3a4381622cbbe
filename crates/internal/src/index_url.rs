//! Compares the URLs of indexes, where a folder's URL stands for the `index.json` in it.

/// The name of a registry's index.
pub const INDEX_FILE: &str = "index.json";

/// Returns the other URLs that name an index: its folder, and for a `file:` URL also that folder without the slash.
///
/// Commands accept a folder in place of its index, so authors write one in a dependency as well.
pub fn folder_spellings(index_url: &str) -> Vec<&str> {
    match index_url.strip_suffix(INDEX_FILE) {
        Some(folder) if folder.ends_with('/') && folder.starts_with("file:") => {
            vec![folder, folder.trim_end_matches('/')]
        }
        Some(folder) if folder.ends_with('/') => vec![folder],
        _ => Vec::new(),
    }
}

/// Whether two URLs name the same index.
///
/// ```
/// use plugindex_internal::index_url::is_same;
///
/// assert!(is_same("https://example.com/a/index.json", "https://example.com/a/"));
/// assert!(is_same("file:///srv/a", "file:///srv/a/"));
/// assert!(!is_same("https://example.com/a/index.json", "https://example.com/a"));
/// ```
pub fn is_same(one: &str, other: &str) -> bool {
    let index_in_folder = format!("{}/{INDEX_FILE}", one.trim_end_matches('/'));
    let is_spelling_of = |index_url: &str| {
        let mut spellings = folder_spellings(index_url);
        spellings.push(index_url);
        spellings.contains(&one) && spellings.contains(&other)
    };
    is_spelling_of(one) || is_spelling_of(&index_in_folder)
}
