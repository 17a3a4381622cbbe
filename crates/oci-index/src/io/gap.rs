/// Something that a source left out, and that may well be there the next time.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// The repository.
    pub repository: String,
    /// The tag or digest, unless it is the whole repository.
    pub reference: Option<String>,
    /// What went wrong.
    pub reason: String,
    /// Whether a registry failed. Otherwise something was refused or is broken, which may last.
    pub is_outage: bool,
}

impl Gap {
    /// A gap that is no outage.
    pub fn new(repository: &str, reference: Option<&str>, reason: &impl ToString) -> Self {
        let (repository, reference) = (repository.to_owned(), reference.map(str::to_owned));
        Self { repository, reference, reason: reason.to_string(), is_outage: false }
    }
}
