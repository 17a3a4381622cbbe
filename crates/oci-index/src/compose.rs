//! Builds the OCI documents that we generate: configs, image manifests and lists.
//!
//! Users pin their digests, so not a byte may change. They are structs and not `json!`, whose order of keys
//! depends on the features that a host program gives serde_json.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::describe::{OCI_IMAGE, OCI_LIST};
use crate::{Digest, Manifest};

/// The platform that an image runs on.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Platform<'a> {
    pub(crate) architecture: &'a str,
    pub(crate) os: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    pub(crate) variant: &'a str,
}

/// A reference to a blob or a manifest, which OCI calls a descriptor.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Link<'a> {
    pub(crate) media_type: &'a str,
    pub(crate) digest: &'a Digest,
    pub(crate) size: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) platform: Option<Platform<'a>>,
}

#[derive(Serialize)]
struct Config<'a> {
    #[serde(flatten)]
    platform: Platform<'a>,
    config: BTreeMap<&'a str, &'a BTreeMap<String, String>>,
    rootfs: RootFs<'a>,
}

#[derive(Serialize)]
struct RootFs<'a> {
    r#type: &'a str,
    diff_ids: [&'a Digest; 1],
}

/// The JSON of an image manifest or of a list.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Document<'a> {
    schema_version: u8,
    media_type: &'a str,
    #[serde(flatten)]
    parts: Parts<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Parts<'a> {
    Image { config: Link<'a>, layers: [Link<'a>; 1] },
    List { manifests: Vec<Link<'a>> },
}

/// Returns the config JSON of an image with one layer, whose uncompressed tar has the digest `diff_id`.
pub(crate) fn config(
    platform: Platform<'_>,
    labels: &BTreeMap<String, String>,
    diff_id: &Digest,
) -> Vec<u8> {
    let rootfs = RootFs { r#type: "layers", diff_ids: [diff_id] };
    to_json(&Config { platform, config: [("Labels", labels)].into(), rootfs })
}

/// Builds the manifest of an image from the digest and size of its config and of its one layer.
pub(crate) fn image(config: (&Digest, u64), layer: (&Digest, u64)) -> Manifest {
    let link = |media_type, (digest, size)| Link { media_type, digest, size, platform: None };
    let parts = Parts::Image {
        config: link("application/vnd.oci.image.config.v1+json", config),
        layers: [link("application/vnd.oci.image.layer.v1.tar+gzip", layer)],
    };
    manifest(OCI_IMAGE, parts, vec![config.0.clone(), layer.0.clone()])
}

/// Builds a list (an OCI image index) of these manifests.
pub(crate) fn list(manifests: Vec<Link<'_>>) -> Manifest {
    manifest(OCI_LIST, Parts::List { manifests }, Vec::new())
}

/// Serializes an image manifest or a list. `blobs` are the config and layers that it refers to.
fn manifest(media_type: &'static str, parts: Parts<'_>, blobs: Vec<Digest>) -> Manifest {
    let bytes = to_json(&Document { schema_version: 2, media_type, parts }).into();
    Manifest { media_type, bytes, blobs }
}

/// Serializes a document. That cannot fail, as every key is a string.
fn to_json(document: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(document).unwrap_or_default()
}
