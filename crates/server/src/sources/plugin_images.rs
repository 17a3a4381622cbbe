//! A plugin version as an OCI image, whose one layer is its archive.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use plugindex_base::{Limit, Limits};
use plugindex_index_format::{Entry, PluginName, WebUrl};
use plugindex_internal::oci::is_pullable;
use plugindex_oci_index::{Digest, Hosted, Layer};
use plugindex_registry::Registry;
use serde_json::json;

use crate::Error;
use crate::pages::featured;

/// What stands for a separator where OCI allows none. No plugin's name has a dot.
const ESCAPE: &str = ".0";

/// The name in lowercase, unless it ends in a separator or has a run of them that OCI forbids.
pub(super) fn repository_name(name: &PluginName) -> String {
    let lowercase = name.as_str().to_ascii_lowercase();
    if is_pullable(&lowercase) { lowercase } else { lowercase.replace(['_', '-'], ESCAPE) }
}

pub(super) fn plugin_name(repository: &str) -> Option<PluginName> {
    repository.replace(ESCAPE, "_").parse().ok()
}

pub(super) fn tag(entry: &Entry) -> String {
    entry.version().to_string().replace('+', "_")
}

pub(super) fn hosted(
    repository: &str,
    versions: &[Entry],
    layer: impl Fn(&Entry) -> Option<Layer>,
) -> Hosted {
    let latest = featured(versions)
        .filter(|entry| !entry.is_yanked() && !entry.version().is_prerelease())
        .map(Entry::version);
    let mut hosted = Hosted::new(repository);
    for (entry, layer) in versions.iter().filter_map(|entry| Some((entry, layer(entry)?))) {
        let tags = [tag(entry)]
            .into_iter()
            .chain((latest == Some(entry.version())).then(|| "latest".to_owned()));
        hosted.add_image(&layer, labels(entry, entry.is_yanked()), tags.collect());
        // The mark changes the digest, and whoever pinned the other one must still be able to pull it.
        hosted.add_image(&layer, labels(entry, !entry.is_yanked()), Vec::new());
    }
    hosted
}

pub(super) fn layer(
    registry: &Registry,
    entry: &Entry,
    path: PathBuf,
    limits: &Limits,
) -> Result<Layer, Error> {
    let file = registry.archive(entry)?.into_inner()?;
    let size = file.metadata()?.len();
    // Each file has a header and padding of at most a kibibyte.
    let most = limits
        .get(Limit::UnpackedSize)
        .saturating_add(limits.get(Limit::Files).saturating_mul(1024));
    let (tar, _) =
        plugindex_artifact::hash_reader(flate2::read::MultiGzDecoder::new(file).take(most))?;
    Ok(Layer::new(
        path,
        Digest::from_sha256(entry.hash().sha256()),
        size,
        Digest::from_sha256(tar.sha256()),
    ))
}

fn labels(entry: &Entry, is_yanked: bool) -> BTreeMap<String, String> {
    let (metadata, needs) = (entry.metadata(), entry.dependencies());
    let url = |url: &Option<WebUrl>| url.as_ref().map(WebUrl::to_string);
    let standard = [
        ("title", Some(entry.name().to_string())),
        ("version", Some(entry.version().to_string())),
        ("description", Some(entry.description().to_string())),
        ("created", Some(entry.published_at().to_string())),
        ("url", url(&metadata.homepage)),
        ("source", url(&metadata.repository)),
        ("documentation", url(&metadata.documentation)),
    ];
    let own = [
        ("database_version", needs.database_version().to_string()),
        ("python", json!(needs.python()).to_string()),
        ("plugins", serde_json::to_string(needs.plugins()).unwrap_or_default()),
        ("yanked", is_yanked.to_string()),
    ];
    (standard
        .into_iter()
        .filter_map(|(name, value)| Some((format!("org.opencontainers.image.{name}"), value?))))
    .chain(own.map(|(name, value)| (format!("plugindex.{name}"), value)))
    .chain(
        entry
            .triggers()
            .iter()
            .map(|trigger| (format!("plugindex.trigger.{trigger}"), "true".to_owned())),
    )
    .collect()
}
