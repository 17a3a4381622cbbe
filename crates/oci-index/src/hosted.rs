//! Repositories whose manifests and blobs are local, so that they can be served under `/v2/`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::compose::{self, Platform};
use crate::describe::OCI_IMAGE;
use crate::names::is_tag;
use crate::{Blob, Digest, Image, Manifest, Repository};

/// A repository with the tags, manifests and blobs that a client needs to pull from it.
#[derive(Debug, Clone, Default)]
pub struct Hosted {
    pub(crate) repository: Repository,
    pub(crate) tags: BTreeMap<String, Digest>,
    pub(crate) manifests: BTreeMap<Digest, Manifest>,
    pub(crate) blobs: BTreeMap<Digest, Blob>,
}

/// A `.tar.gz` file that is used, unchanged, as an image's layer.
#[derive(Debug, Clone)]
pub struct Layer {
    path: PathBuf,
    digest: Digest,
    size: u64,
    diff_id: Digest,
}

impl Layer {
    /// Describes the file at `path`. `diff_id` is the digest of the uncompressed tar inside it.
    pub fn new(path: PathBuf, digest: Digest, size: u64, diff_id: Digest) -> Self {
        Self { path, digest, size, diff_id }
    }
}

impl Hosted {
    /// An empty repository.
    pub fn new(name: &str) -> Self {
        Self {
            repository: Repository { name: name.to_owned(), ..Repository::default() },
            ..Self::default()
        }
    }

    /// Adds an image with one layer, for `linux/amd64`.
    ///
    /// Invalid tags are dropped. An image with no tag is not listed, but can be pulled by digest.
    pub fn add_image(
        &mut self,
        layer: &Layer,
        labels: BTreeMap<String, String>,
        mut tags: Vec<String>,
    ) {
        let (os, architecture) = ("linux", "amd64");
        let config =
            compose::config(Platform { architecture, os, variant: "" }, &labels, &layer.diff_id);
        let config_digest = Digest::of(&config);
        let manifest =
            compose::image((&config_digest, config.len() as u64), (&layer.digest, layer.size));
        let digest = Digest::of(&manifest.bytes);

        self.blobs.insert(config_digest, Blob::Bytes(config.into()));
        self.blobs.insert(layer.digest.clone(), Blob::File(layer.path.clone()));
        self.manifests.insert(digest.clone(), manifest);
        tags.retain(|tag| is_tag(tag));
        self.tags.extend(tags.iter().map(|tag| (tag.clone(), digest.clone())));
        if !tags.is_empty() {
            self.repository.images.push(Image {
                tags,
                digest,
                media_type: OCI_IMAGE.to_owned(),
                os: os.to_owned(),
                architecture: architecture.to_owned(),
                variant: String::new(),
                annotations: BTreeMap::new(),
                labels,
            });
        }
    }

    /// The images, to answer queries from.
    pub fn repository(&self) -> &Repository {
        &self.repository
    }

    /// The digest that each tag points at.
    pub fn tags(&self) -> &BTreeMap<String, Digest> {
        &self.tags
    }

    /// Every manifest and list, by digest.
    pub fn manifests(&self) -> &BTreeMap<Digest, Manifest> {
        &self.manifests
    }

    /// Every blob that one of the manifests names, and no other.
    pub fn blobs(&self) -> &BTreeMap<Digest, Blob> {
        &self.blobs
    }
}
