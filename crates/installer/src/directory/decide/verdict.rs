//! The one rule for a file: whether it may be written, replaced, deleted or put back.
//!
//! It compares what we put there before, what is on disk, and what we want there now, and asks who else uses the file.
//! It holds for a plugin's files and for config files, here and on a server. An undo is the same question with the old
//! file as the wanted one. What to do about a [`Verdict::Conflict`] is left to the caller, and never loses the edit.

use std::path::Path;

use plugindex_artifact::FileRecord;
use plugindex_index_format::ArchiveHash;

use crate::directory::look::Found;
use crate::directory::mode::Mode;
use crate::project::FileKind;

const CODE_EXTENSIONS: [&str; 5] = ["py", "pyc", "pyd", "pyw", "so"];

/// What to do with the user's edit of a file that we have not changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edits {
    /// Keep every such edit.
    Keep,
    /// Keep it unless the file is code. Configuration is meant to be edited, but edited code is a different plugin.
    KeepUnlessCode,
    /// Keep none: each is a conflict.
    Undo,
}

/// Who else uses a file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Role {
    /// Nobody that we know of.
    #[default]
    Plain,
    /// A trigger runs or names it, so it is not deleted.
    Needed,
    /// A trigger names it, and its plugin writes it. We supply at most its first content.
    Output,
    /// Whatever is there is not this run's to change: the project has its own copy, or we decline to send ours.
    Reserved,
}

/// One version of a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Content {
    pub(crate) hash: ArchiveHash,
    pub(crate) mode: Mode,
}

/// All that is known about one path.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Case {
    /// The file that we put there before.
    pub(crate) before: Option<Content>,
    pub(crate) on_disk: Option<Found>,
    /// The file that we want there now.
    pub(crate) now: Option<Content>,
    pub(crate) role: Role,
    /// We need a folder at this path, or a file where one of this path's parent folders is.
    pub(crate) is_in_the_way: bool,
    /// The path cannot be changed: it is a mount, or is inside a mount or a linked folder.
    pub(crate) is_immovable: bool,
    pub(crate) is_code: bool,
}

/// What happens to one path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The file is already as we want it.
    Same,
    /// Write or delete it, as we want. Nothing of anyone else's is lost.
    Follow,
    /// It is the user's, and stays.
    Keep,
    /// It differs from ours as it is meant to, and stays.
    Expected,
    /// We no longer want it, and it stays because a trigger needs it.
    Spared,
    /// Writing or deleting it would lose the user's file, which then needs a backup.
    Conflict,
    /// A mount hides our file. The plugin may still run.
    Hidden,
    /// A mount keeps the release from being installed.
    Blocked,
}

impl Role {
    /// Returns the role of a file that a trigger's argument names.
    pub(crate) fn of_named(kind: FileKind) -> Self {
        if kind == FileKind::Output { Self::Output } else { Self::Needed }
    }
}

impl From<ArchiveHash> for Content {
    fn from(hash: ArchiveHash) -> Self {
        Self { hash, mode: Mode::default() }
    }
}

impl From<&FileRecord> for Content {
    fn from(record: &FileRecord) -> Self {
        Self { hash: record.hash, mode: Mode::of_record(record) }
    }
}

impl Content {
    /// Returns what we last put at a path, of the versions in several records: the one on disk, or else the first.
    pub(crate) fn last_placed(
        recorded: &[Option<Self>],
        on_disk: Option<ArchiveHash>,
    ) -> Option<Self> {
        let mut versions = recorded.iter().flatten().copied();
        versions.clone().find(|version| Some(version.hash) == on_disk).or_else(|| versions.next())
    }
}

impl Case {
    /// Returns the case of a plain file at `path`, from the hashes of its three versions.
    pub(crate) fn of(
        path: &str,
        before: Option<ArchiveHash>,
        on_disk: Option<ArchiveHash>,
        now: Option<ArchiveHash>,
    ) -> Self {
        Self {
            before: before.map(Content::from),
            on_disk: on_disk.map(|hash| Found::File { hash, differs_in_line_endings: false }),
            now: now.map(Content::from),
            is_code: is_code(Path::new(path)),
            ..Self::default()
        }
    }

    /// Decides what happens to this path.
    pub(crate) fn verdict(&self, edits: Edits) -> Verdict {
        if self.is_immovable {
            return self.verdict_on_mount(edits);
        }
        let Some(on_disk) = self.on_disk else { return Verdict::Follow };
        if self.disk_matches(self.now) {
            let modes = self.before.zip(self.now).map(|(before, now)| (before.mode, now.mode));
            let changes_mode = modes.is_some_and(|(before, now)| before != now);
            return if changes_mode { Verdict::Follow } else { Verdict::Same };
        }
        if let Some(verdict) = self.verdict_by_role() {
            return verdict;
        }
        if self.disk_matches(self.before) {
            return Verdict::Follow;
        }
        let is_ours = self.before.is_some() || self.now.is_some();
        if !is_ours && !self.is_in_the_way {
            return Verdict::Keep;
        }
        if on_disk == Found::EmptyFolder {
            return Verdict::Follow;
        }
        if self.is_same_before_and_now() && self.may_stay_edited(edits) {
            return Verdict::Keep;
        }
        Verdict::Conflict
    }

    /// Decides for a file that is not as we want it, if someone else's use of it settles that.
    fn verdict_by_role(&self) -> Option<Verdict> {
        if self.is_in_the_way || self.on_disk == Some(Found::EmptyFolder) {
            return None;
        }
        let is_dropped = self.before.is_some() && self.now.is_none();
        match self.role {
            Role::Reserved => Some(Verdict::Expected),
            Role::Needed | Role::Output if is_dropped => Some(Verdict::Spared),
            Role::Output if self.is_code || self.disk_matches(self.before) => None,
            Role::Output if self.is_same_before_and_now() => Some(Verdict::Expected),
            // Our new first content comes too late, and the caller says so.
            Role::Output => Some(Verdict::Keep),
            Role::Plain | Role::Needed => None,
        }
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
            let may_stay = self.is_same_before_and_now() && self.may_stay_edited(edits);
            return if may_stay { Verdict::Keep } else { Verdict::Blocked };
        }
        // A container's own config file is mounted before the plugin is first installed.
        let was_there_first = self.before.is_none() && self.on_disk.is_some();
        if self.is_same_before_and_now() || was_there_first {
            Verdict::Keep
        } else {
            Verdict::Hidden
        }
    }

    /// Whether the file on disk has this content. False if either is missing.
    fn disk_matches(&self, content: Option<Content>) -> bool {
        self.on_disk.zip(content).is_some_and(|(on_disk, content)| on_disk.has_hash(content.hash))
    }

    /// Whether we want the same content here as before.
    fn is_same_before_and_now(&self) -> bool {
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

/// Whether a file's extension is one that Python runs or imports.
pub(crate) fn is_code(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    CODE_EXTENSIONS.iter().any(|code| extension.eq_ignore_ascii_case(code))
}

#[cfg(test)]
mod tests {
    use super::Verdict::*;
    use super::*;

    /// Before, on disk and now: `-` is nothing, a letter is a content (in capitals, executable), `@`
    /// is a link and `/` an empty folder. Any further words are the case's other facts.
    const CASES: &[(&str, Verdict)] = &[
        // Nobody touched it.
        ("- - a", Follow),
        ("a a a", Same),
        ("a a b", Follow),
        ("a a -", Follow),
        ("a a A", Follow),
        ("a a - in-the-way", Follow),
        // It was deleted, and comes back.
        ("a - a", Follow),
        ("a - b", Follow),
        ("a - -", Follow),
        ("a / a", Follow),
        // It was added.
        ("- @ -", Keep),
        ("- / -", Keep),
        ("- @ - code undo", Keep),
        ("- a a", Same),
        ("- x a", Conflict),
        ("- @ a", Conflict),
        ("- @ - in-the-way", Conflict),
        ("- / - in-the-way", Follow),
        // It was edited, and we leave it alone.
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
        // A trigger runs or names it.
        ("a a - needed", Spared),
        ("a x - needed", Spared),
        ("a - - needed", Follow),
        ("a a b needed", Follow),
        ("a x b needed", Conflict),
        ("a a - needed in-the-way", Follow),
        // Its plugin writes it.
        ("- - a output", Follow),
        ("a a b output", Follow),
        ("a x a output", Expected),
        ("a x a output undo", Expected),
        ("a x b output", Keep),
        ("- x a output", Keep),
        ("a x - output", Spared),
        ("a x b output code", Conflict),
        // The project has its own, or ours is not sent.
        ("a a b reserved", Expected),
        ("a x b reserved undo", Expected),
        ("a a - reserved", Expected),
        ("- - a reserved", Follow),
        // An undo of `b`, which replaced `a` or was new, or of deleting `a`.
        ("b b a undo", Follow),
        ("b b - undo", Follow),
        ("- - a undo", Follow),
        ("b a a undo", Same),
        ("b x a undo", Conflict),
        ("b x - undo", Conflict),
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

    fn shipped(word: &str) -> Option<Content> {
        let record =
            serde_json::json!({ "hash": hash(word), "size": 1, "executable": word == "A" });
        (word != "-").then(|| Content::from(&serde_json::from_value(record).unwrap()))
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
            let role = match words.get(3) {
                Some(&"needed") => Role::Needed,
                Some(&"output") => Role::Output,
                Some(&"reserved") => Role::Reserved,
                _ => Role::Plain,
            };
            let case = Case {
                before,
                on_disk,
                now,
                role,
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
