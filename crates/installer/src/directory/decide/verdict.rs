//! Decides what happens to one file, from what was shipped before, what is on disk, and what is shipped now.

use plugindex_artifact::FileRecord;

use crate::directory::look::Found;

/// What to do with the user's edit of a file that is the same in the old and the new release.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edits {
    /// Keep every such edit.
    Keep,
    /// Keep it unless the file is code. Configuration is meant to be edited, but edited code is a different plugin.
    KeepUnlessCode,
    /// Keep none: each is a conflict.
    Undo,
}

/// All that is known about one path in a plugin's folder.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Case<'a> {
    /// The file that the old release shipped here.
    pub(super) before: Option<&'a FileRecord>,
    pub(super) on_disk: Option<&'a Found>,
    /// The file that the new release ships here.
    pub(super) now: Option<&'a FileRecord>,
    /// The new release needs a folder at this path, or a file where one of this path's parent folders is.
    pub(super) is_in_the_way: bool,
    /// The path cannot be changed: it is a mount, or is inside a mount or a linked folder.
    pub(super) is_immovable: bool,
    pub(super) is_code: bool,
}

/// What happens to one path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// The file already matches the new release.
    Same,
    /// Write or delete it as the new release says. Nothing of the user's is lost.
    FollowRelease,
    /// It is the user's, and stays.
    Keep,
    /// Following the new release would replace the user's file, which then needs a backup.
    Conflict,
    /// A mount hides the new release's file. The plugin may still run.
    Hidden,
    /// A mount keeps the release from being installed.
    Blocked,
}

impl Case<'_> {
    /// Decides what happens to this path.
    pub(super) fn verdict(&self, edits: Edits) -> Verdict {
        if self.is_immovable {
            return self.verdict_on_mount(edits);
        }
        let Some(on_disk) = self.on_disk else { return Verdict::FollowRelease };
        if self.disk_matches(self.now) {
            let changes_mode = self.before.is_some_and(|before| {
                self.now.is_some_and(|now| now.executable != before.executable)
            });
            return if changes_mode { Verdict::FollowRelease } else { Verdict::Same };
        }
        if self.disk_matches(self.before) {
            return Verdict::FollowRelease;
        }
        let is_shipped = self.before.is_some() || self.now.is_some();
        if !is_shipped && !self.is_in_the_way {
            return Verdict::Keep;
        }
        if *on_disk == Found::EmptyFolder {
            return Verdict::FollowRelease;
        }
        if self.is_same_in_both_releases() && self.may_stay_edited(edits) {
            return Verdict::Keep;
        }
        Verdict::Conflict
    }

    /// Decides for a path that cannot be changed. Nothing is ever written to or deleted from a mount.
    fn verdict_on_mount(&self, edits: Edits) -> Verdict {
        if self.is_in_the_way {
            return Verdict::Blocked;
        }
        if self.disk_matches(self.now) {
            return Verdict::Same;
        }
        if self.now.is_none() {
            return Verdict::Keep;
        }
        if self.is_code {
            let may_stay = self.is_same_in_both_releases() && self.may_stay_edited(edits);
            return if may_stay { Verdict::Keep } else { Verdict::Blocked };
        }
        // A container's own config file is mounted before the plugin is first installed.
        let was_there_first = self.before.is_none() && self.on_disk.is_some();
        if self.is_same_in_both_releases() || was_there_first {
            Verdict::Keep
        } else {
            Verdict::Hidden
        }
    }

    /// Whether the file on disk has the content of this shipped file. False if either is missing.
    fn disk_matches(&self, shipped: Option<&FileRecord>) -> bool {
        self.on_disk.zip(shipped).is_some_and(|(on_disk, shipped)| on_disk.matches(shipped))
    }

    /// Whether the old and the new release ship the same content here.
    fn is_same_in_both_releases(&self) -> bool {
        self.before.zip(self.now).is_some_and(|(before, now)| before.hash == now.hash)
    }

    /// Whether the policy `edits` lets an edit of this file stay.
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
        ("- - a", FollowRelease),
        ("a a a", Same),
        ("a a b", FollowRelease),
        ("a a -", FollowRelease),
        ("a a A", FollowRelease),
        ("a a - in-the-way", FollowRelease),
        // It was deleted, and comes back.
        ("a - a", FollowRelease),
        ("a - b", FollowRelease),
        ("a - -", FollowRelease),
        ("a / a", FollowRelease),
        // It was added.
        ("- @ -", Keep),
        ("- / -", Keep),
        ("- @ - code undo", Keep),
        ("- a a", Same),
        ("- x a", Conflict),
        ("- @ a", Conflict),
        ("- @ - in-the-way", Conflict),
        ("- / - in-the-way", FollowRelease),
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
        ("- @ - mounted", Keep),
        ("a a - mounted", Keep),
        ("a a a mounted code", Same),
        ("a x a mounted", Keep),
        ("a x a mounted undo", Keep),
        ("a - a mounted", Keep),
        ("- x a mounted", Keep),
        ("- - a mounted", Hidden),
        ("a a b mounted", Hidden),
        ("a x b mounted", Hidden),
        ("a x a mounted code keep", Keep),
        ("a x a mounted code", Blocked),
        ("a a b mounted code", Blocked),
        ("- @ - mounted in-the-way", Blocked),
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
                is_immovable: words.contains(&"mounted"),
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
