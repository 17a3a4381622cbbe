//! What pip or uv says that it would install.

use std::path::Path;

use serde::Deserialize;

use crate::project::{Demand, Demands};

/// The part of pip's installation report that a pin is made from.
#[derive(Deserialize)]
struct Report {
    install: Vec<Chosen>,
}

#[derive(Deserialize)]
pub(crate) struct Chosen {
    metadata: Metadata,
    is_direct: bool,
    download_info: serde_json::Value,
}

#[derive(Deserialize)]
struct Metadata {
    name: String,
    version: String,
}

impl Chosen {
    /// Reads the file that pip's `--report` writes.
    pub(super) fn all_in(report: &Path) -> std::io::Result<Vec<Self>> {
        Ok(serde_json::from_slice::<Report>(&fs_err::read(report)?)?.install)
    }

    /// Reads a line of uv's dry run, such as ` + tiny==1.0`, if it is one that names a package.
    pub(super) fn of_uv(line: &str) -> Option<Self> {
        let pin = line.trim().strip_prefix("+ ")?;
        let (name, rest) = pin.split_once("==").or_else(|| pin.split_once(" @ "))?;
        let version = rest.split(' ').next().unwrap_or(rest).to_owned();
        let is_direct = version.contains("://");
        let download_info = serde_json::json!({ "url": version });
        Some(Self {
            metadata: Metadata { name: name.to_owned(), version },
            is_direct,
            download_info,
        })
    }

    /// A requirement for just this version. One of the demands' own URLs is kept as it is written.
    pub(super) fn pin_among(&self, demands: &Demands) -> Option<Demand> {
        let Metadata { name, version } = &self.metadata;
        let name: pep508_rs::PackageName = name.parse().ok()?;
        let mut own =
            demands.requirements.iter().filter(|it| *it.name() == name && it.url().is_some());
        if let Some(demand) = own.next() {
            return Some(demand.clone());
        }
        let (url, repository) =
            (self.download_info["url"].as_str(), &self.download_info["vcs_info"]);
        let text = match (url.filter(|_| self.is_direct), repository["vcs"].as_str()) {
            (Some(url), Some(kind)) => {
                format!("{name} @ {kind}+{url}@{}", repository["commit_id"].as_str()?)
            }
            (Some(url), None) => format!("{name} @ {url}"),
            (None, _) => format!("{name}=={version}"),
        };
        Demand::parse(&text, None)
    }

    /// The line for `requirements.lock`.
    pub(super) fn line(&self) -> String {
        let Metadata { name, version } = &self.metadata;
        let name =
            name.parse::<pep508_rs::PackageName>().map_or(name.clone(), |name| name.to_string());
        let archive = &self.download_info["archive_info"];
        let hash = archive["hashes"]["sha256"]
            .as_str()
            .or_else(|| archive["hash"].as_str()?.strip_prefix("sha256="));
        let hash = hash.map(|hash| format!(" --hash=sha256:{hash}")).unwrap_or_default();
        match self.download_info["url"].as_str().filter(|_| self.is_direct) {
            Some(url) => format!("{name} @ {url}{hash}"),
            None => format!("{name}=={version}{hash}"),
        }
    }
}
