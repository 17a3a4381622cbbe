//! Presents each plugin version as an OCI image, whose one layer is the plugin's archive.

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

/// Replaces `_` and `-` in a name that OCI would forbid. It is unambiguous, as no plugin's name has a dot.
const ESCAPE: &str = ".0";

/// Returns a plugin's OCI repository name: its name in lowercase, with [`ESCAPE`] for separators if OCI needs that.
pub(super) fn repository_name(name: &PluginName) -> String {
    let lowercase = name.as_str().to_ascii_lowercase();
    if is_pullable(&lowercase) { lowercase } else { lowercase.replace(['_', '-'], ESCAPE) }
}

/// Reverses [`repository_name`], up to case and the kind of separator. Returns `None` if that is no valid name.
pub(super) fn plugin_name(repository: &str) -> Option<PluginName> {
    repository.replace(ESCAPE, "_").parse().ok()
}

/// Returns a version's OCI tag. Tags cannot hold `+`, so it becomes `_`.
pub(super) fn tag(entry: &Entry) -> String {
    entry.version().to_string().replace('+', "_")
}

/// Builds a plugin's repository, with an image for each version that `layer_of` has a layer for.
///
/// The highest release that is not yanked also gets the tag `latest`.
pub(super) fn build_repository(
    repository: &str,
    versions: &[Entry],
    layer_of: impl Fn(&Entry) -> Option<Layer>,
) -> Hosted {
    let latest = featured(versions)
        .filter(|entry| !entry.is_yanked() && !entry.version().is_prerelease())
        .map(Entry::version);
    let mut hosted = Hosted::new(repository);
    for entry in versions {
        let Some(layer) = layer_of(entry) else { continue };
        let mut tags = vec![tag(entry)];
        if latest == Some(entry.version()) {
            tags.push("latest".to_owned());
        }
        hosted.add_image(&layer, labels(entry, entry.is_yanked()), tags);
        // A yank changes a label, and so the digest. Whoever pinned the other digest must still be able to pull it.
        hosted.add_image(&layer, labels(entry, !entry.is_yanked()), Vec::new());
    }
    hosted
}

/// Verifies a version's archive, which is at `path`, and describes it as a layer. That means decompressing it.
pub(super) fn read_layer(
    registry: &Registry,
    entry: &Entry,
    path: PathBuf,
    limits: &Limits,
) -> Result<Layer, Error> {
    let file = registry.archive(entry)?.into_inner()?;
    let size = file.metadata()?.len();
    // Each file has a header and padding of at most a kibibyte.
    let max_tar_size = limits
        .get(Limit::UnpackedSize)
        .saturating_add(limits.get(Limit::Files).saturating_mul(1024));
    let tar = flate2::read::MultiGzDecoder::new(file).take(max_tar_size);
    let (tar_hash, _) = plugindex_artifact::hash_reader(tar)?;
    let digest = Digest::from_sha256(entry.hash().sha256());
    Ok(Layer::new(path, digest, size, Digest::from_sha256(tar_hash.sha256())))
}

/// Returns the labels of a version's image, with `is_yanked` in place of the entry's own flag.
fn labels(entry: &Entry, is_yanked: bool) -> BTreeMap<String, String> {
    let metadata = entry.metadata();
    let needs = entry.dependencies();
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
    let mut labels = BTreeMap::new();
    for (name, value) in standard {
        if let Some(value) = value {
            labels.insert(format!("org.opencontainers.image.{name}"), value);
        }
    }
    for (name, value) in own {
        labels.insert(format!("plugindex.{name}"), value);
    }
    for trigger in entry.triggers().iter() {
        labels.insert(format!("plugindex.trigger.{trigger}"), "true".to_owned());
    }
    labels
}
