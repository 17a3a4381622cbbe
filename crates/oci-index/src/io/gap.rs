/// An image or a repository that a source could not read, and that may be readable the next time.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// The repository.
    pub repository: String,
    /// The tag that lacks an image, or `None` if the whole repository could not be read.
    pub tag: Option<String>,
    /// What went wrong.
    pub reason: String,
    /// Whether the registry was down. Otherwise access was refused or the content is broken, which may last.
    pub is_outage: bool,
}

impl Gap {
    /// Creates a gap that is not an outage.
    pub fn new(repository: &str, tag: Option<&str>, reason: &impl ToString) -> Self {
        Self {
            repository: repository.to_owned(),
            tag: tag.map(str::to_owned),
            reason: reason.to_string(),
            is_outage: false,
        }
    }
}
