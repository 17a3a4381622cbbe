use plugindex_index_format::IndexUrl;

/// The original registry, when the served registry is a mirror.
///
/// Plugins name the original in their dependencies, so the pages tell people to add the original with this mirror.
#[derive(Debug, Clone)]
pub struct Mirrored {
    pub(crate) alias: String,
    pub(crate) index_url: IndexUrl,
}

impl Mirrored {
    /// Describes the registry at `index_url`. The commands on the pages call it `alias`.
    pub fn new(alias: &str, index_url: IndexUrl) -> Self {
        Self { alias: alias.to_owned(), index_url }
    }
}
