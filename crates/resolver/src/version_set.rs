//! The sets of versions that pubgrub computes with.

use std::fmt;

use smallvec::SmallVec;

/// A set of one plugin's versions, as a bit set of their positions in its list.
///
/// Sets are built from what a requirement matches and not from its bounds, so pre-releases follow
/// Cargo's rule exactly.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct VersionSet {
    /// The bits, 64 to a word. It never ends in a word equal to `rest`, so that equal sets compare equal.
    words: SmallVec<[u64; 2]>,
    /// The value of every word after `words`: all zeros, or all ones in a complement.
    rest: u64,
}

impl VersionSet {
    /// Returns the members that are below `count`, highest first, which is newest first.
    pub(crate) fn descending(&self, count: usize) -> impl Iterator<Item = usize> {
        (0..count).rev().filter(|position| pubgrub::VersionSet::contains(self, position))
    }

    /// The number of members. It is meaningless for a complement, which is infinite.
    pub(crate) fn len(&self) -> u32 {
        self.words.iter().map(|word| word.count_ones()).sum()
    }

    /// Returns the bits of the 64 positions that start at `64 * index`.
    fn word(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(self.rest)
    }

    /// Returns the corresponding words of two sets, as far as either stores any.
    fn word_pairs(&self, other: &Self) -> impl Iterator<Item = (u64, u64)> {
        (0..self.words.len().max(other.words.len()))
            .map(|index| (self.word(index), other.word(index)))
    }

    /// Returns the set that results from a bitwise operation on two sets.
    fn combine(&self, other: &Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        let rest = operation(self.rest, other.rest);
        let mut words: SmallVec<_> = self.word_pairs(other).map(|(a, b)| operation(a, b)).collect();
        while words.last() == Some(&rest) {
            words.pop();
        }
        Self { words, rest }
    }
}

impl FromIterator<usize> for VersionSet {
    fn from_iter<I: IntoIterator<Item = usize>>(positions: I) -> Self {
        let mut words = SmallVec::new();
        for position in positions {
            words.resize(words.len().max(position / 64 + 1), 0);
            words[position / 64] |= 1 << (position % 64);
        }
        Self { words, rest: 0 }
    }
}

impl pubgrub::VersionSet for VersionSet {
    type V = usize;

    fn empty() -> Self {
        Self::default()
    }

    fn singleton(position: usize) -> Self {
        Self::from_iter([position])
    }

    fn complement(&self) -> Self {
        Self { words: self.words.iter().map(|word| !word).collect(), rest: !self.rest }
    }

    fn intersection(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a & b)
    }

    fn union(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a | b)
    }

    fn contains(&self, position: &usize) -> bool {
        self.word(position / 64) >> (position % 64) & 1 == 1
    }

    fn is_disjoint(&self, other: &Self) -> bool {
        self.rest & other.rest == 0 && self.word_pairs(other).all(|(a, b)| a & b == 0)
    }

    fn subset_of(&self, other: &Self) -> bool {
        self.rest & !other.rest == 0 && self.word_pairs(other).all(|(a, b)| a & !b == 0)
    }
}

impl fmt::Display for VersionSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}
