use plugindex_index_format::IndexUrl;

/// The registry that the served one is a copy of.
///
/// Its plugins name it in their dependencies, so the pages tell people to add it, with the copy as its mirror.
#[derive(Debug, Clone)]
pub struct Mirrored {
    pub(crate) alias: String,
    pub(crate) index_url: IndexUrl,
}

impl Mirrored {
    /// The registry at `index_url`, which the pages' commands call `alias`.
    pub fn new(alias: &str, index_url: IndexUrl) -> Self {
        Self { alias: alias.to_owned(), index_url }
    }
}
