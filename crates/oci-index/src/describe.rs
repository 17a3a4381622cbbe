//! From manifests and configs to the images of an answer.
//!
//! The few fields that matter are read by hand, so that no other field of an image can make it unreadable.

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
const MAX_MEMBERS: usize = 10_000;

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

/// The digest is checked only when it is used, so that a bad one spoils nothing beside it.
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

/// Where an image's parts are read from. What it gives is checked against the digest afterwards.
pub(crate) trait Source {
    fn manifest(&mut self, digest: &Digest) -> Result<Vec<u8>, Error>;
    fn config(&mut self, digest: &Digest) -> Result<Vec<u8>, Error>;
    /// Tells of a manifest that was described, and the blobs that it needs. An error rejects the image.
    fn accept(
        &mut self,
        _digest: &Digest,
        _media_type: &'static str,
        _bytes: &[u8],
        _blobs: &[Digest],
    ) -> Result<(), Error> {
        Ok(())
    }
    /// Tells of a member of a list that could not be described. An error rejects the list.
    fn skip(&mut self, digest: &str, error: Error) -> Result<(), Error>;
}

/// What a manifest turned out to be, without tags.
#[derive(Debug, Clone)]
pub(crate) enum Described {
    Image(Image),
    List(ImageList),
}

impl Described {
    pub(crate) fn read(
        source: &mut impl Source,
        digest: &Digest,
        bytes: &[u8],
    ) -> Result<Self, Error> {
        Self::read_at(0, &mut HashSet::new(), source, digest, bytes)
    }

    /// Each member is read once, however often the lists name it: repeats would multiply with depth.
    fn read_at(
        depth: usize,
        seen: &mut HashSet<String>,
        source: &mut impl Source,
        digest: &Digest,
        bytes: &[u8],
    ) -> Result<Self, Error> {
        let document: Document = parse(digest, bytes)?;
        let is_docker = matches!(document.media_type.as_deref(), Some(DOCKER_IMAGE | DOCKER_LIST));
        match (document.manifests, document.config) {
            (Some(members), _) if depth < MAX_DEPTH => {
                let mut images = Vec::new();
                for member in members {
                    if !seen.insert(member.digest.clone()) {
                        continue;
                    }
                    if seen.len() > MAX_MEMBERS {
                        return Err(Error::malformed(
                            digest,
                            format!("it lists more than {MAX_MEMBERS} images"),
                        ));
                    }
                    match member
                        .digest
                        .parse()
                        .and_then(|inner| Ok((source.manifest(&inner)?, inner)))
                        .and_then(|(bytes, inner)| {
                            Self::read_at(depth + 1, seen, source, &inner, &bytes)
                        }) {
                        Ok(Self::Image(image)) => images.push(image),
                        Ok(Self::List(list)) => images.extend(list.images),
                        Err(error) => source.skip(&member.digest, error)?,
                    }
                }
                let media_type = if is_docker { DOCKER_LIST } else { OCI_LIST };
                source.accept(digest, media_type, bytes, &[])?;
                Ok(Self::List(ImageList {
                    tags: Vec::new(),
                    digest: digest.clone(),
                    media_type: media_type.to_owned(),
                    images,
                }))
            }
            (None, Some(config)) => {
                let blobs: Vec<Digest> = [&config]
                    .into_iter()
                    .chain(&document.layers)
                    .map(|blob| blob.digest.parse())
                    .collect::<Result<_, _>>()?;
                let Config { os, architecture, variant, config } =
                    parse(&blobs[0], &source.config(&blobs[0])?)?;
                let media_type = if is_docker { DOCKER_IMAGE } else { OCI_IMAGE };
                source.accept(digest, media_type, bytes, &blobs)?;
                let (digest, media_type) = (digest.clone(), media_type.to_owned());
                Ok(Self::Image(Image {
                    tags: Vec::new(),
                    digest,
                    media_type,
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

    pub(crate) fn add_to(self, repository: &mut Repository, tags: Vec<String>) {
        match self {
            Self::Image(image) => repository.images.push(Image { tags, ..image }),
            Self::List(list) => repository.lists.push(ImageList { tags, ..list }),
        }
    }
}

fn parse<T: DeserializeOwned>(digest: &Digest, bytes: &[u8]) -> Result<T, Error> {
    digest.check(bytes)?;
    serde_json::from_slice(bytes).map_err(|error| Error::malformed(digest, error))
}

pub(crate) fn is_tag(text: &str) -> bool {
    (1..=128).contains(&text.len())
        && !text.starts_with(['.', '-'])
        && text.chars().all(is_name_character)
}

/// Looser than the distribution specification about case, but safe in a path and a URL.
pub(crate) fn is_repository_name(text: &str) -> bool {
    text.split('/').all(|part| {
        part.starts_with(|c: char| c.is_ascii_alphanumeric()) && part.chars().all(is_name_character)
    })
}

fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-')
}
