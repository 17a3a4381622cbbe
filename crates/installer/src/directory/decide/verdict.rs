//! What becomes of one file: from what was shipped before, what is on disk, and what is shipped now.

use plugindex_artifact::FileRecord;

use crate::directory::look::Found;

/// What to do about an edit of a file that the release itself leaves as it was.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edits {
    Keep,
    /// Configuration is meant to be edited, but other code is not the plugin that was asked for.
    KeepUnlessCode,
    Undo,
}

/// All that is known about one path in a plugin's directory.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Case<'a> {
    pub(super) before: Option<&'a FileRecord>,
    pub(super) on_disk: Option<&'a Found>,
    pub(super) now: Option<&'a FileRecord>,
    /// The release needs a folder here, or a file where one of this path's folders is.
    pub(super) is_in_the_way: bool,
    /// It is mounted, or inside a mount or a linked folder.
    pub(super) is_fixed: bool,
    pub(super) is_code: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// It already is as the release has it.
    Same,
    /// The release has its way, and nothing of the user's is lost by that.
    Take,
    /// It is the user's, and stays.
    Keep,
    /// The release can have its way only if the user's file is set aside.
    Conflict,
    /// A mount hides what the release brings. The plugin may still run.
    Hidden,
    /// The release cannot be installed past this mount.
    Blocked,
}

impl Case<'_> {
    pub(super) fn verdict(&self, edits: Edits) -> Verdict {
        if self.is_fixed {
            return self.verdict_on_mount(edits);
        }
        let Some(on_disk) = self.on_disk else { return Verdict::Take };
        if self.is_as(self.now) {
            let changes_mode = self.before.is_some_and(|before| {
                self.now.is_some_and(|now| now.executable != before.executable)
            });
            return if changes_mode { Verdict::Take } else { Verdict::Same };
        }
        if self.is_as(self.before) {
            return Verdict::Take;
        }
        let is_shipped = self.before.is_some() || self.now.is_some();
        if !is_shipped && !self.is_in_the_way {
            return Verdict::Keep;
        }
        if *on_disk == Found::EmptyFolder {
            return Verdict::Take;
        }
        if self.is_left_alone() && self.may_stay_edited(edits) {
            return Verdict::Keep;
        }
        Verdict::Conflict
    }

    /// Nothing is ever written to, or taken from, a mount.
    fn verdict_on_mount(&self, edits: Edits) -> Verdict {
        if self.is_in_the_way {
            return Verdict::Blocked;
        }
        if self.is_as(self.now) {
            return Verdict::Same;
        }
        if self.now.is_none() {
            return Verdict::Keep;
        }
        if self.is_code {
            let may_stay = self.is_left_alone() && self.may_stay_edited(edits);
            return if may_stay { Verdict::Keep } else { Verdict::Blocked };
        }
        // A container's own config file is mounted before the plugin is first installed.
        let was_there_first = self.before.is_none() && self.on_disk.is_some();
        if self.is_left_alone() || was_there_first { Verdict::Keep } else { Verdict::Hidden }
    }

    fn is_as(&self, shipped: Option<&FileRecord>) -> bool {
        self.on_disk.zip(shipped).is_some_and(|(on_disk, shipped)| on_disk.is(shipped))
    }

    /// Whether the release ships the same content as the one before.
    fn is_left_alone(&self) -> bool {
        self.before.zip(self.now).is_some_and(|(before, now)| before.hash == now.hash)
    }

    fn may_stay_edited(&self, edits: Edits) -> bool {
        match edits {
            Edits::Keep => true,
            Edits::KeepUnlessCode => !self.is_code,
            Edits::Undo => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use plugindex_index_format::ArchiveHash;

    use super::Verdict::*;
    use super::*;

    /// Before, on disk and now: `-` is nothing, a letter is a content (in capitals, executable), `@`
    /// is a link and `/` an empty folder. Any further words are the case's other facts.
    const CASES: &[(&str, Verdict)] = &[
        // Nobody touched it.
        ("- - a", Take),
        ("a a a", Same),
        ("a a b", Take),
        ("a a -", Take),
        ("a a A", Take),
        ("a a - in-the-way", Take),
        // It was deleted, and comes back.
        ("a - a", Take),
        ("a - b", Take),
        ("a - -", Take),
        ("a / a", Take),
        // It was added.
        ("- @ -", Keep),
        ("- / -", Keep),
        ("- @ - code undo", Keep),
        ("- a a", Same),
        ("- x a", Conflict),
        ("- @ a", Conflict),
        ("- @ - in-the-way", Conflict),
        ("- / - in-the-way", Take),
        // It was edited, and the release leaves it alone.
        ("a x a", Keep),
        ("a @ a", Keep),
        ("a x A", Keep),
        ("a x a code", Conflict),
        ("a @ a code", Conflict),
        ("a x a code keep", Keep),
        ("a x a undo", Conflict),
        // Both sides changed it.
        ("a b b", Same),
        ("a b b code undo", Same),
        ("a x b", Conflict),
        ("a x b keep", Conflict),
        ("a x -", Conflict),
        // It is mounted.
        ("- @ - fixed", Keep),
        ("a a - fixed", Keep),
        ("a a a fixed code", Same),
        ("a x a fixed", Keep),
        ("a x a fixed undo", Keep),
        ("a - a fixed", Keep),
        ("- x a fixed", Keep),
        ("- - a fixed", Hidden),
        ("a a b fixed", Hidden),
        ("a x b fixed", Hidden),
        ("a x a fixed code keep", Keep),
        ("a x a fixed code", Blocked),
        ("a a b fixed code", Blocked),
        ("- @ - fixed in-the-way", Blocked),
    ];

    fn hash(word: &str) -> ArchiveHash {
        ArchiveHash::from_sha256([word.as_bytes()[0].to_ascii_lowercase(); 32])
    }

    fn shipped(word: &str) -> Option<FileRecord> {
        let record =
            serde_json::json!({ "hash": hash(word), "size": 1, "executable": word == "A" });
        (word != "-").then(|| serde_json::from_value(record).unwrap())
    }

    #[test]
    fn each_case_gets_its_verdict() {
        for &(text, expected) in CASES {
            let words: Vec<&str> = text.split(' ').collect();
            let (before, now) = (shipped(words[0]), shipped(words[2]));
            let on_disk = match words[1] {
                "-" => None,
                "@" => Some(Found::Link),
                "/" => Some(Found::EmptyFolder),
                word => Some(Found::File { hash: hash(word), differs_in_line_endings: false }),
            };
            let case = Case {
                before: before.as_ref(),
                on_disk: on_disk.as_ref(),
                now: now.as_ref(),
                is_in_the_way: words.contains(&"in-the-way"),
                is_fixed: words.contains(&"fixed"),
                is_code: words.contains(&"code"),
            };
            let edits = match words.last() {
                Some(&"keep") => Edits::Keep,
                Some(&"undo") => Edits::Undo,
                _ => Edits::KeepUnlessCode,
            };
            assert_eq!(case.verdict(edits), expected, "{text}");
        }
    }
}
