//! Reads manifests and configs into the images and lists of an answer.
//!
//! Only the few fields that matter are parsed, so that no other field can make an image unreadable.

use std::collections::{BTreeMap, HashSet};

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::answer::or_default;
use crate::{Digest, Error, Image, ImageList, Repository};

pub(crate) const OCI_IMAGE: &str = "application/vnd.oci.image.manifest.v1+json";
pub(crate) const OCI_LIST: &str = "application/vnd.oci.image.index.v1+json";
const DOCKER_IMAGE: &str = "application/vnd.docker.distribution.manifest.v2+json";
const DOCKER_LIST: &str = "application/vnd.docker.distribution.manifest.list.v2+json";
pub(crate) const MEDIA_TYPES: [&str; 4] = [OCI_IMAGE, OCI_LIST, DOCKER_IMAGE, DOCKER_LIST];

/// Lists within lists are flattened, down to this depth.
const MAX_DEPTH: usize = 4;
/// The most members that a list may have, counting those of the lists within it.
const MAX_MEMBERS: usize = 10_000;

/// An image manifest, a list, or a layout's `index.json`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Document {
    media_type: Option<String>,
    config: Option<Descriptor>,
    #[serde(default, deserialize_with = "or_default")]
    layers: Vec<Descriptor>,
    pub(crate) manifests: Option<Vec<Descriptor>>,
    #[serde(default, deserialize_with = "or_default")]
    annotations: BTreeMap<String, String>,
}

/// A reference to a blob or a manifest.
///
/// The digest is validated only when it is used, so that a bad one does not spoil the whole document.
#[derive(Deserialize)]
pub(crate) struct Descriptor {
    pub(crate) digest: String,
    #[serde(default, deserialize_with = "or_default")]
    pub(crate) annotations: BTreeMap<String, String>,
}

#[derive(Deserialize)]
struct Config {
    os: String,
    architecture: String,
    #[serde(default, deserialize_with = "or_default")]
    variant: String,
    #[serde(default, deserialize_with = "or_default")]
    config: Settings,
}

#[derive(Default, Deserialize)]
struct Settings {
    #[serde(default, rename = "Labels", deserialize_with = "or_default")]
    labels: BTreeMap<String, String>,
}

/// Where manifests and configs are read from: a layout or a live registry.
///
/// The caller checks the bytes that it gets against their digest.
pub(crate) trait Source {
    /// Reads the manifest or list with this digest.
    fn manifest(&mut self, digest: &Digest) -> Result<Vec<u8>, Error>;
    /// Reads the config blob with this digest.
    fn config(&mut self, digest: &Digest) -> Result<Vec<u8>, Error>;
    /// Called for each manifest or list that was parsed, with the blobs that it needs. An error rejects it.
    fn accept(
        &mut self,
        _digest: &Digest,
        _media_type: &'static str,
        _bytes: &[u8],
        _blobs: &[Digest],
    ) -> Result<(), Error> {
        Ok(())
    }
    /// Called for each member of a list that could not be read. `Ok` skips the member, and an error rejects the list.
    fn skip(&mut self, digest: &str, error: Error) -> Result<(), Error>;
}

/// A parsed manifest: an image or a list of images. It has no tags yet.
#[derive(Debug, Clone)]
pub(crate) enum Described {
    Image(Image),
    List(ImageList),
}

impl Described {
    /// Parses the manifest in `bytes`, and reads its config or its members from `source`.
    pub(crate) fn read(
        source: &mut impl Source,
        digest: &Digest,
        bytes: &[u8],
    ) -> Result<Self, Error> {
        Walk { source, seen: HashSet::new() }.describe(digest, bytes, 0)
    }

    /// Adds the image or list to a repository, under these tags.
    pub(crate) fn add_to(self, repository: &mut Repository, tags: Vec<String>) {
        match self {
            Self::Image(image) => repository.images.push(Image { tags, ..image }),
            Self::List(list) => repository.lists.push(ImageList { tags, ..list }),
        }
    }
}

/// A walk from one manifest down through the lists within it.
struct Walk<'a, S> {
    source: &'a mut S,
    /// The digests of the members so far. Each is read once, because repeats would multiply with depth.
    seen: HashSet<String>,
}

impl<S: Source> Walk<'_, S> {
    /// Parses a manifest that is nested within `depth` lists.
    fn describe(
        &mut self,
        digest: &Digest,
        bytes: &[u8],
        depth: usize,
    ) -> Result<Described, Error> {
        let document: Document = verify_and_parse(digest, bytes)?;
        let is_docker = matches!(document.media_type.as_deref(), Some(DOCKER_IMAGE | DOCKER_LIST));
        match (document.manifests, document.config) {
            (Some(members), _) if depth < MAX_DEPTH => {
                let images = self.images_of_list(digest, members, depth)?;
                let media_type = if is_docker { DOCKER_LIST } else { OCI_LIST };
                self.source.accept(digest, media_type, bytes, &[])?;
                Ok(Described::List(ImageList {
                    tags: Vec::new(),
                    digest: digest.clone(),
                    media_type: media_type.to_owned(),
                    images,
                }))
            }
            (None, Some(config)) => {
                let config_digest: Digest = config.digest.parse()?;
                let mut blobs = vec![config_digest.clone()];
                for layer in &document.layers {
                    blobs.push(layer.digest.parse()?);
                }
                let Config { os, architecture, variant, config } =
                    verify_and_parse(&config_digest, &self.source.config(&config_digest)?)?;
                let media_type = if is_docker { DOCKER_IMAGE } else { OCI_IMAGE };
                self.source.accept(digest, media_type, bytes, &blobs)?;
                Ok(Described::Image(Image {
                    tags: Vec::new(),
                    digest: digest.clone(),
                    media_type: media_type.to_owned(),
                    os,
                    architecture,
                    variant,
                    annotations: document.annotations,
                    labels: config.labels,
                }))
            }
            _ => Err(Error::malformed(digest, "it is neither an image nor a plain list of images")),
        }
    }

    /// Reads a list's members into one flat list of images. The source is told of each that cannot be read.
    fn images_of_list(
        &mut self,
        list: &Digest,
        members: Vec<Descriptor>,
        depth: usize,
    ) -> Result<Vec<Image>, Error> {
        let mut images = Vec::new();
        for member in members {
            if !self.seen.insert(member.digest.clone()) {
                continue;
            }
            if self.seen.len() > MAX_MEMBERS {
                let reason = format!("it lists more than {MAX_MEMBERS} images");
                return Err(Error::malformed(list, reason));
            }
            match self.read_member(&member, depth + 1) {
                Ok(Described::Image(image)) => images.push(image),
                Ok(Described::List(inner)) => images.extend(inner.images),
                Err(error) => self.source.skip(&member.digest, error)?,
            }
        }
        Ok(images)
    }

    /// Fetches the manifest of one member of a list from the source, and parses it.
    fn read_member(&mut self, member: &Descriptor, depth: usize) -> Result<Described, Error> {
        let digest = member.digest.parse()?;
        let bytes = self.source.manifest(&digest)?;
        self.describe(&digest, &bytes, depth)
    }
}

/// Checks that the bytes have this digest, and parses them as JSON.
fn verify_and_parse<T: DeserializeOwned>(digest: &Digest, bytes: &[u8]) -> Result<T, Error> {
    digest.verify(bytes)?;
    serde_json::from_slice(bytes).map_err(|error| Error::malformed(digest, error))
}
