//! Parses what pip or uv says that it would install.

use std::path::Path;

use serde::Deserialize;

use crate::project::{Demand, Demands};

/// The part of pip's installation report that a pin is made from.
#[derive(Deserialize)]
struct Report {
    install: Vec<ResolvedPackage>,
}

/// One package that pip or uv has chosen, in the form of pip's report.
#[derive(Deserialize)]
pub(crate) struct ResolvedPackage {
    metadata: Metadata,
    /// Whether it comes from a URL in a requirement, and not from an index.
    is_direct: bool,
    download_info: serde_json::Value,
}

#[derive(Deserialize)]
struct Metadata {
    name: String,
    version: String,
}

impl ResolvedPackage {
    /// Reads the file that pip's `--report` writes.
    pub(super) fn read_report(report: &Path) -> std::io::Result<Vec<Self>> {
        Ok(serde_json::from_slice::<Report>(&fs_err::read(report)?)?.install)
    }

    /// Parses a line of uv's dry run, such as ` + tiny==1.0`. Returns `None` for a line that names no package.
    pub(super) fn parse_uv_line(line: &str) -> Option<Self> {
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

    /// Returns a requirement for exactly this version or URL, or `None` if the report gives no valid one.
    ///
    /// If one of the `demands` names the package by URL, that is returned as it is written.
    pub(super) fn to_requirement(&self, demands: &Demands) -> Option<Demand> {
        let Metadata { name, version } = &self.metadata;
        let name: pep508_rs::PackageName = name.parse().ok()?;
        let mut own = demands
            .requirements
            .iter()
            .filter(|demand| *demand.name() == name && demand.url().is_some());
        if let Some(demand) = own.next() {
            return Some(demand.clone());
        }
        let repository = &self.download_info["vcs_info"];
        let text = match (self.direct_url(), repository["vcs"].as_str()) {
            (Some(url), Some(kind)) => {
                format!("{name} @ {kind}+{url}@{}", repository["commit_id"].as_str()?)
            }
            (Some(url), None) => format!("{name} @ {url}"),
            (None, _) => format!("{name}=={version}"),
        };
        Demand::parse(&text, None)
    }

    /// Returns the package's line for `requirements.lock`, with its hash if the report has one.
    pub(super) fn lock_line(&self) -> String {
        let Metadata { name, version } = &self.metadata;
        let name =
            name.parse::<pep508_rs::PackageName>().map_or(name.clone(), |name| name.to_string());
        let archive = &self.download_info["archive_info"];
        let hash = archive["hashes"]["sha256"]
            .as_str()
            .or_else(|| archive["hash"].as_str()?.strip_prefix("sha256="));
        let hash = hash.map(|hash| format!(" --hash=sha256:{hash}")).unwrap_or_default();
        match self.direct_url() {
            Some(url) => format!("{name} @ {url}{hash}"),
            None => format!("{name}=={version}{hash}"),
        }
    }

    /// The URL that a requirement names the package by, or `None` if it comes from an index.
    fn direct_url(&self) -> Option<&str> {
        if self.is_direct { self.download_info["url"].as_str() } else { None }
    }
}
