//! Versions of plugins and of the database, and requirements on them.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use super::{Fault, FieldError};

/// A plugin's SemVer version.
///
/// It keeps its build metadata, but compares without it: `1.0.0` and `1.0.0+7` are one version.
#[derive(Debug, Clone)]
pub struct Version(semver::Version);

impl Version {
    /// Whether this is a pre-release, such as `1.0.0-rc.1`.
    pub fn is_prerelease(&self) -> bool {
        !self.0.pre.is_empty()
    }

    /// The version's parts.
    pub fn as_semver(&self) -> &semver::Version {
        &self.0
    }
}

impl From<semver::Version> for Version {
    fn from(version: semver::Version) -> Self {
        Self(version)
    }
}

impl FromStr for Version {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        semver::Version::parse(text)
            .map(Self)
            .map_err(|error| Fault::Version(error.to_string()).with_value(text))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl PartialEq for Version {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Version {}

impl Ord for Version {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp_precedence(&other.0)
    }
}

impl PartialOrd for Version {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Version {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.0.major, self.0.minor, self.0.patch, &self.0.pre).hash(state);
    }
}

impl_serde_as_text!(Version);

/// The version of a running database.
///
/// A pre-release meets requirements as its release does, so `3.9.0-nightly` is `>=3.9`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct DatabaseVersion(semver::Version);

impl DatabaseVersion {
    /// The version without its pre-release and build parts.
    pub fn release(&self) -> semver::Version {
        semver::Version::new(self.0.major, self.0.minor, self.0.patch)
    }

    /// Whether this database meets a plugin's `database_version` requirement.
    pub fn satisfies(&self, requirement: &VersionReq) -> bool {
        let requirement = requirement.as_semver();
        requirement.matches(&self.release()) || requirement.matches(&self.0)
    }
}

impl FromStr for DatabaseVersion {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        text.parse().map(|Version(version)| Self(version))
    }
}

impl fmt::Display for DatabaseVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl_serde_as_text!(DatabaseVersion);

/// A Cargo-style version requirement, kept as it was written. `1.2` means `^1.2`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct VersionReq(Arc<(Box<str>, semver::VersionReq)>);

impl VersionReq {
    /// The requirement `*`, which matches every version except pre-releases.
    pub fn any() -> Self {
        Self(Arc::new(("*".into(), semver::VersionReq::STAR)))
    }

    /// The requirement as it was written.
    pub fn as_str(&self) -> &str {
        &self.0.0
    }

    /// The requirement's comparators.
    pub fn as_semver(&self) -> &semver::VersionReq {
        &self.0.1
    }

    /// Whether a version meets the requirement. A pre-release does only if the requirement names one.
    pub fn matches(&self, version: &Version) -> bool {
        self.as_semver().matches(&version.0)
    }
}

impl FromStr for VersionReq {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        match semver::VersionReq::parse(text) {
            Ok(parsed) => Ok(Self(Arc::new((text.into(), parsed)))),
            Err(error) => Err(Fault::VersionReq(error.to_string()).with_value(text)),
        }
    }
}

impl_text_traits!(VersionReq);
