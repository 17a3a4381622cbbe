/// Something that a source left out, and that may well be there the next time.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// The repository.
    pub repository: String,
    /// The tag that lacks an image, unless it is the whole repository.
    pub tag: Option<String>,
    /// What went wrong.
    pub reason: String,
    /// Whether a registry failed. Otherwise something was refused or is broken, which may last.
    pub is_outage: bool,
}

impl Gap {
    /// A gap that is no outage.
    pub fn new(repository: &str, tag: Option<&str>, reason: &impl ToString) -> Self {
        let (repository, tag) = (repository.to_owned(), tag.map(str::to_owned));
        Self { repository, tag, reason: reason.to_string(), is_outage: false }
    }
}
