//! Chooses the release that a client should use.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use crate::{Error, ModuleIndex, Release};

pub(crate) const STABLE: &str = "stable";

/// What a client needs of a release. The platform plays no part in choosing one.
#[derive(Debug, Clone)]
#[must_use]
pub struct Needs {
    protocol: i64,
    majors: Vec<String>,
    version: Option<String>,
    channel: String,
}

impl Needs {
    /// Requires a release that speaks this plugin protocol.
    pub fn new(protocol: i64) -> Self {
        Self { protocol, majors: Vec::new(), version: None, channel: STABLE.to_owned() }
    }

    /// Also requires support for this engine version's major, which is the text before its first dot.
    pub fn engine(mut self, version: &str) -> Self {
        let major = version.split('.').next().unwrap_or_default();
        if !major.is_empty() {
            self.majors.push(major.to_owned());
        }
        self
    }

    /// Requires exactly this version. It must still speak the protocol and support the engines.
    pub fn version(self, version: Option<String>) -> Self {
        Self { version, ..self }
    }

    /// Prefers the release of this channel instead of `stable`. Any channel but `stable` must exist.
    pub fn channel(self, channel: String) -> Self {
        Self { channel, ..self }
    }

    /// Whether a release supports every required engine major. One that lists no engines supports all.
    fn is_supported_by(&self, release: &Release) -> bool {
        release.engines.is_empty()
            || self.majors.iter().all(|major| release.engines.contains(major))
    }
}

/// A release that could be selected, with its version.
type Candidate<'a> = (&'a str, &'a Release);

impl ModuleIndex {
    /// Selects a release, and returns it with its version.
    ///
    /// Among the releases that speak the protocol and support the engines, it takes the one that
    /// the channel points at, or else the highest.
    pub fn select(&self, needs: &Needs) -> Result<(&str, &Release), Error> {
        let preferred = self.channel(&needs.channel).map(String::as_str);
        if preferred.is_none() && needs.channel != STABLE {
            return Err(Error::NoSuchChannel {
                module: self.module.clone(),
                channel: needs.channel.clone(),
                channels: self.channels.iter().flat_map(|all| all.keys().cloned()).collect(),
            });
        }
        let all = self.candidates(needs.version.as_deref())?;
        let mut usable = all.clone();
        usable.retain(|(_, release)| release.protocol == needs.protocol);
        let Some((latest, latest_release)) = highest(&usable) else {
            return Err(self.protocol_error(needs, &all));
        };
        usable.retain(|(_, release)| needs.is_supported_by(release));
        let on_channel = usable.iter().copied().find(|&(version, _)| Some(version) == preferred);
        on_channel.or_else(|| highest(&usable)).ok_or_else(|| {
            let subject = if needs.version.is_some() { "no pinned release" } else { "no release" };
            Error::Engine {
                subject: subject.to_owned(),
                module: self.module.clone(),
                majors: needs.majors.clone(),
                latest: latest.to_owned(),
                supported: latest_release.engines.clone(),
            }
        })
    }

    /// Returns all releases, or only the `pinned` version. Fails if that leaves none.
    fn candidates(&self, pinned: Option<&str>) -> Result<Vec<Candidate<'_>>, Error> {
        if self.releases.is_empty() {
            return Err(Error::NoReleases { module: self.module.clone() });
        }
        let Some(pinned) = pinned else {
            let all = self.releases.iter();
            return Ok(all.map(|(version, release)| (version.as_str(), release)).collect());
        };
        match self.releases.get_key_value(pinned) {
            Some((version, release)) => Ok(vec![(version, release)]),
            None => Err(Error::NoSuchVersion {
                module: self.module.clone(),
                version: pinned.to_owned(),
                versions: self.releases.keys().cloned().collect(),
            }),
        }
    }

    /// Builds the error for candidates of which none speaks the client's protocol.
    fn protocol_error(&self, needs: &Needs, candidates: &[Candidate<'_>]) -> Error {
        let subject = match &needs.version {
            Some(version) => format!("{} {version}", self.module),
            None => format!("every release of {}", self.module),
        };
        let protocol = needs.protocol;
        let spoken: BTreeSet<i64> =
            candidates.iter().map(|(_, release)| release.protocol).collect();
        match spoken.first() {
            Some(&lowest) if lowest > protocol => {
                Error::NewerProtocol { subject, lowest, protocol }
            }
            _ => Error::OtherProtocol { subject, spoken: spoken.into_iter().collect(), protocol },
        }
    }
}

/// Returns the candidate with the highest version, or `None` if there are none.
fn highest<'a>(candidates: &[Candidate<'a>]) -> Option<Candidate<'a>> {
    candidates.iter().copied().max_by(|(a, _), (b, _)| compare_versions(a, b))
}

/// Compares two versions part by part: as integers where both parts are, and otherwise as text.
///
/// This is not a total order if some parts are not numbers, so never sort by it.
pub(crate) fn compare_versions(a: &str, b: &str) -> Ordering {
    let (mut a_parts, mut b_parts) = (a.split('.'), b.split('.'));
    loop {
        let (a_part, b_part) = match (a_parts.next(), b_parts.next()) {
            (None, None) => return Ordering::Equal,
            (a_part, b_part) => (a_part.unwrap_or_default(), b_part.unwrap_or_default()),
        };
        let order = match (a_part.parse::<i64>(), b_part.parse::<i64>()) {
            (Ok(a_number), Ok(b_number)) => a_number.cmp(&b_number),
            _ => a_part.cmp(b_part),
        };
        if order.is_ne() {
            return order;
        }
    }
}
