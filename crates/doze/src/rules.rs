//! The rules for an index's name and structure, and for how it may change over time.

use plugindex_base::Diagnostic;

use crate::select::STABLE;
use crate::{Error, ModuleId, ModuleIndex};

impl ModuleIndex {
    /// Fails unless the index names the module `id`. Its signature alone would be valid at any module's path.
    pub(crate) fn require_identity(&self, id: &ModuleId) -> Result<(), Error> {
        let expected = id.to_string();
        let found = format!("{}/{}", self.namespace, self.module);
        if expected == found { Ok(()) } else { Err(Error::WrongModule { expected, found }) }
    }

    /// Returns everything for which doze's own registry would refuse the index, apart from signatures.
    pub(crate) fn structure_findings(&self) -> Vec<Diagnostic> {
        let mut findings = Vec::new();
        let mut report = |code, message: String, hint| {
            findings.push(Diagnostic::new(code, message).with_hint(hint));
        };
        if self.releases.is_empty() {
            let message = "there are no releases".to_owned();
            report("doze::no_releases", message, "add one with `plugindex doze add`");
        }
        for (version, release) in &self.releases {
            if !is_numeric_version(version) {
                let message = format!("{version:?} is not a version");
                report("doze::invalid_version", message, "use numbers and dots alone");
            }
            if release.protocol < 1 {
                let message = format!("release {version} has protocol {}", release.protocol);
                report("doze::invalid_protocol", message, "use 1 or more");
            }
            if release.artifacts.is_empty() {
                let message = format!("release {version} has no artifact");
                report("doze::no_artifact", message, "add one with `plugindex doze add`");
            }
        }
        for (version, triple, artifact) in self.artifacts() {
            let subject = format!("the artifact of {version} for {triple}");
            if artifact.hash().is_none() {
                let message = format!("{subject} has no valid sha256");
                report("doze::invalid_artifact", message, "use 64 hexadecimal digits");
            }
            if artifact.url.is_empty() {
                let message = format!("{subject} has no url");
                report(
                    "doze::invalid_artifact",
                    message,
                    "give the URL that clients download it from",
                );
            }
        }
        if self.channel(STABLE).is_none() {
            let message = "there is no stable channel".to_owned();
            report("doze::no_stable_channel", message, "point `stable` at a release");
        }
        for (name, version) in self.channels.iter().flatten() {
            if !self.releases.contains_key(version) {
                let message =
                    format!("the channel {name} points at {version}, which is not a release");
                report("doze::dangling_channel", message, "point it at a release");
            }
        }
        findings
    }

    /// Returns a finding for each release or artifact of `earlier` that was removed or changed.
    ///
    /// New releases, new triples and moved channels are allowed.
    pub fn rewrites_since(&self, earlier: &Self) -> Vec<Diagnostic> {
        let mut findings = Vec::new();
        let mut report = |code, message: String| {
            let hint = "restore it: clients' locks pin what was published";
            findings.push(Diagnostic::new(code, message).with_hint(hint));
        };
        for (version, old) in &earlier.releases {
            let Some(new) = self.releases.get(version) else {
                report("doze::release_removed", format!("release {version} was removed"));
                continue;
            };
            if new.protocol != old.protocol || new.engines != old.engines {
                let message =
                    format!("the protocol or engine list of release {version} was changed");
                report("doze::release_changed", message);
            }
            for (triple, old) in &old.artifacts {
                let change = match new.artifacts.get(triple) {
                    None => "was removed",
                    Some(new) if new.sha256 != old.sha256 => "has a different sha256",
                    Some(new) if new.url != old.url => "has a different URL",
                    Some(_) => continue,
                };
                let message = format!("the artifact of {version} for {triple} {change}");
                report("doze::artifact_changed", message);
            }
        }
        findings
    }
}

/// Whether a version is only numbers with dots between them, such as `1.10`.
fn is_numeric_version(version: &str) -> bool {
    version
        .split('.')
        .all(|part| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit()))
}
