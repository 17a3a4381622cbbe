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
    /// A release that speaks this plugin protocol.
    pub fn new(protocol: i64) -> Self {
        Self { protocol, majors: Vec::new(), version: None, channel: STABLE.to_owned() }
    }

    /// It must also support this engine version, whose major is the text before its first dot.
    pub fn engine(mut self, version: &str) -> Self {
        self.majors
            .extend(version.split('.').next().filter(|major| !major.is_empty()).map(str::to_owned));
        self
    }

    /// Only this version will do. It must still speak the protocol and support the engines.
    pub fn version(self, version: Option<String>) -> Self {
        Self { version, ..self }
    }

    /// Prefers the head of this channel, and not of `stable`. Only `stable` may be missing.
    pub fn channel(self, channel: String) -> Self {
        Self { channel, ..self }
    }

    fn is_supported_by(&self, release: &Release) -> bool {
        release.engines.is_empty()
            || self.majors.iter().all(|major| release.engines.contains(major))
    }
}

impl ModuleIndex {
    /// Of the releases that speak the protocol and support the engines: the channel's head, or else the highest.
    pub fn select(&self, needs: &Needs) -> Result<(&str, &Release), Error> {
        let (module, protocol) = (self.module.clone(), needs.protocol);
        if needs.channel != STABLE && self.channel(&needs.channel).is_none() {
            let channels = self.channels.iter().flat_map(|all| all.keys().cloned()).collect();
            return Err(Error::NoSuchChannel { module, channel: needs.channel.clone(), channels });
        }
        let all = self.releases.iter().map(|(version, release)| (version.as_str(), release));
        let pool: Vec<_> = all
            .filter(|(version, _)| needs.version.as_ref().is_none_or(|pinned| pinned == version))
            .collect();
        let spoken: BTreeSet<i64> = pool.iter().map(|(_, release)| release.protocol).collect();
        let lowest = match (spoken.first(), &needs.version) {
            (Some(&lowest), _) => lowest,
            (None, Some(version)) if !self.releases.is_empty() => {
                return Err(Error::NoSuchVersion {
                    module,
                    version: version.clone(),
                    versions: self.releases.keys().cloned().collect(),
                });
            }
            (None, _) => return Err(Error::NoReleases { module }),
        };

        let speaking = || pool.iter().copied().filter(|(_, release)| release.protocol == protocol);
        let Some((latest, latest_release)) = highest(speaking()) else {
            let subject = needs.version.as_ref().map_or_else(
                || format!("every release of {module}"),
                |version| format!("{module} {version}"),
            );
            return Err(if lowest > protocol {
                Error::NewerProtocol { subject, lowest, protocol }
            } else {
                Error::OtherProtocol { subject, spoken: spoken.into_iter().collect(), protocol }
            });
        };
        let survivors = || speaking().filter(|(_, release)| needs.is_supported_by(release));
        let head = survivors()
            .find(|(version, _)| self.channel(&needs.channel).is_some_and(|head| head == version));
        head.or_else(|| highest(survivors())).ok_or_else(|| Error::Engine {
            subject: if needs.version.is_some() { "no pinned release" } else { "no release" }
                .to_owned(),
            module,
            majors: needs.majors.clone(),
            latest: latest.to_owned(),
            supported: latest_release.engines.clone(),
        })
    }
}

/// The order is not total on odd versions, so this takes a maximum and nothing sorts by it.
fn highest<'a, T>(releases: impl Iterator<Item = (&'a str, T)>) -> Option<(&'a str, T)> {
    releases.max_by(|(a, _), (b, _)| compare(a, b))
}

/// Part by part: as integers where both are, and otherwise as text.
pub(crate) fn compare(a: &str, b: &str) -> Ordering {
    let (mut ours, mut theirs) = (a.split('.'), b.split('.'));
    let pairs = std::iter::from_fn(|| match (ours.next(), theirs.next()) {
        (None, None) => None,
        (a, b) => Some((a.unwrap_or_default(), b.unwrap_or_default())),
    });
    let order = |(a, b): (&str, &str)| {
        a.parse::<i64>().ok().zip(b.parse().ok()).map_or_else(|| a.cmp(b), |(a, b)| a.cmp(&b))
    };
    pairs.map(order).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}
