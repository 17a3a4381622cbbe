use std::collections::BTreeMap;

use crate::{Diagnose, Diagnostic};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

/// A bound on the size or complexity of input. Every default is far above real use.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Limit {
    /// The bytes of an index of any format, after decompression.
    IndexSize,
    /// The bytes of a manifest, a Python source file, a key, a lockfile or another small file.
    ManifestSize,
    /// The bytes of one archive.
    ArchiveSize,
    /// The bytes that one archive unpacks to.
    UnpackedSize,
    /// The files in one archive.
    Files,
    /// The depth of values in JSON and YAML.
    Nesting,
    /// The nodes of a YAML document, with its aliases expanded.
    YamlNodes,
    /// The redirects followed for one request.
    Redirects,
    /// The bytes of a query string that the server accepts.
    QueryLength,
    /// The problems listed under one error.
    Errors,
}

impl Limit {
    /// Every limit.
    pub const ALL: &[Self] = &[
        Self::IndexSize,
        Self::ManifestSize,
        Self::ArchiveSize,
        Self::UnpackedSize,
        Self::Files,
        Self::Nesting,
        Self::YamlNodes,
        Self::Redirects,
        Self::QueryLength,
        Self::Errors,
    ];

    /// The command-line flag that changes the limit, without its dashes.
    pub const fn flag(self) -> &'static str {
        self.definition().0
    }

    /// What the limit counts.
    pub const fn unit(self) -> &'static str {
        self.definition().1
    }

    /// The value that applies unless another is set.
    pub const fn default_value(self) -> u64 {
        self.definition().2
    }

    /// Returns the limit's flag, unit and default value.
    const fn definition(self) -> (&'static str, &'static str, u64) {
        match self {
            Self::IndexSize => ("max-index-size", "bytes in an index", 2 * GIB),
            Self::ManifestSize => {
                ("max-manifest-size", "bytes in a manifest or source file", 16 * MIB)
            }
            Self::ArchiveSize => ("max-archive-size", "bytes in an archive", 4 * GIB),
            Self::UnpackedSize => ("max-unpacked-size", "bytes unpacked from an archive", 8 * GIB),
            Self::Files => ("max-files", "files in an archive", 100_000),
            Self::Nesting => ("max-nesting", "levels of nesting", 64),
            Self::YamlNodes => ("max-yaml-nodes", "YAML nodes", 1_000_000),
            Self::Redirects => ("max-redirects", "redirects", 10),
            Self::QueryLength => ("max-query-length", "bytes in a query string", 8 * KIB),
            Self::Errors => ("max-errors", "problems listed", 1000),
        }
    }
}

/// A value for every [`Limit`].
///
/// ```
/// use plugindex_base::{Limit, Limits};
///
/// let limits = Limits::default().with(Limit::Files, 10);
/// assert!(limits.check(Limit::Files, 10).is_ok());
/// assert!(limits.check(Limit::Files, 11).is_err());
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Limits(BTreeMap<Limit, u64>);

impl Limits {
    /// The most that [`Limit::Nesting`] can be, because each level takes room on the stack.
    pub const NESTING_CEILING: u64 = 256;

    /// Sets one limit. A value above the highest that is supported is lowered to that.
    #[must_use]
    pub fn with(mut self, limit: Limit, value: u64) -> Self {
        let ceiling = if limit == Limit::Nesting { Self::NESTING_CEILING } else { u64::MAX / 2 };
        self.0.insert(limit, value.min(ceiling));
        self
    }

    /// Returns the value that was set, or else the limit's default.
    pub fn get(&self, limit: Limit) -> u64 {
        self.0.get(&limit).copied().unwrap_or(limit.default_value())
    }

    /// Fails if `amount` is greater than the limit.
    pub fn check(&self, limit: Limit, amount: u64) -> Result<(), LimitExceeded> {
        if amount > self.get(limit) { Err(self.exceeded(limit)) } else { Ok(()) }
    }

    /// Returns the error for input that exceeds the limit.
    pub fn exceeded(&self, limit: Limit) -> LimitExceeded {
        LimitExceeded { limit, allowed: self.get(limit) }
    }
}

/// Input exceeded a [`Limit`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("more than the limit of {allowed} {}", limit.unit())]
#[non_exhaustive]
pub struct LimitExceeded {
    /// Which limit.
    pub limit: Limit,
    /// Its value.
    pub allowed: u64,
}

impl LimitExceeded {
    /// Returns the diagnostic, with `subject` in its message as the thing that was too large.
    pub fn about(&self, subject: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::new("limit::exceeded", format!("{subject} has {self}"))
            .with_detail("flag", format!("--{}", self.limit.flag()))
            .with_detail("allowed", self.allowed)
            .with_hint(format!("if that is expected, raise the limit with --{}", self.limit.flag()))
    }
}

impl Diagnose for LimitExceeded {
    fn diagnose(&self) -> Diagnostic {
        self.about("the input")
    }
}
