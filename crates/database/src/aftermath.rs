use plugindex_base::Diagnostic;

use crate::TriggerId;

/// What a failed change has left on a server, as read from the server afterwards.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Aftermath {
    /// The steps that were finished, and could not be undone.
    pub done: Vec<String>,
    /// The triggers that are back as they were.
    pub restored: Vec<TriggerId>,
    /// The triggers that are deleted, and could not be put back.
    pub lost: Vec<TriggerId>,
    /// Descriptions of everything else that is still changed, such as files and packages.
    pub left: Vec<String>,
    /// Descriptions of what may have changed, where the server could not be read to find out.
    pub unknown: Vec<String>,
}

impl Aftermath {
    /// Whether the server is known to be just as it was.
    pub fn is_clean(&self) -> bool {
        self.done.is_empty()
            && self.lost.is_empty()
            && self.left.is_empty()
            && self.unknown.is_empty()
    }

    /// Adds these lists to the failure's diagnostic: as causes for people, and as details for programs.
    pub fn explain(&self, mut diagnostic: Diagnostic) -> Diagnostic {
        let names = |ids: &[TriggerId]| Vec::from_iter(ids.iter().map(ToString::to_string));
        for (label, items) in [
            ("put back as before", &names(&self.restored)),
            ("deleted, and could not be put back", &names(&self.lost)),
            ("done, and could not be undone", &self.done),
            ("left changed", &self.left),
            ("perhaps changed, since the server could not be read", &self.unknown),
        ] {
            if !items.is_empty() {
                diagnostic.cause.push(format!("{label}: {}", items.join(", ")));
            }
        }
        if self.is_clean() {
            diagnostic.cause.push("the server is as it was before".to_owned());
        }
        diagnostic
            .with_detail("done", &self.done)
            .with_detail("restored", &self.restored)
            .with_detail("lost", &self.lost)
            .with_detail("left", &self.left)
            .with_detail("unknown", &self.unknown)
    }
}
