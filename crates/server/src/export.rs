//! Writes the OCI index, and local images, as files for a static web host.

use std::io::{self, Write};
use std::path::Path;

use plugindex_internal::files::{self, AtomicFile};
use plugindex_oci_index::{Answer, Blob, Gap, Hosted, Image, Query, Repository};

use crate::{Error, Sources};

/// What [`Sources::export`] wrote.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Exported {
    /// The number of repositories in the answer.
    pub repositories: usize,
    /// The number of images in the answer, including those in lists.
    pub images: usize,
}

impl Sources {
    /// Writes the answer to a query as `index/static`, for a host that runs no server.
    ///
    /// If `registry` is given, or a live registry was crawled, the answer points there. Otherwise the
    /// manifests and blobs are written under `v2/`, and the answer points there by a relative URL.
    ///
    /// Fails without writing if a crawl met an outage, or if an image of the earlier export cannot be read.
    pub fn export(
        &self,
        query: &Query,
        registry: Option<&str>,
        out: &Path,
    ) -> Result<Exported, Error> {
        let crawled_url = self.crawled.as_ref().map(|crawled| crawled.registry.to_string());
        let external_registry = registry.or(crawled_url.as_deref());
        let answer = self.answer(query, external_registry.unwrap_or("../"));
        self.require_no_lost_images(query, &answer, out)?;
        if external_registry.is_none() {
            for repository in &answer.results {
                if let Some(hosted) = self.hosted(&repository.name) {
                    copy_images(&hosted, repository, &out.join("v2").join(&repository.name))?;
                }
            }
        }
        let json = serde_json::to_vec(&answer).map_err(io::Error::from)?;
        write_atomically(&out.join("index/static"), &json[..])?;

        let images = answer.results.iter().flat_map(images_of).count();
        Ok(Exported { repositories: answer.results.len(), images })
    }

    /// Fails if a registry was down, or if `answer` lacks images of the earlier export because they are unreadable.
    fn require_no_lost_images(
        &self,
        query: &Query,
        answer: &Answer,
        out: &Path,
    ) -> Result<(), Error> {
        let earlier =
            std::fs::read(out.join("index/static")).ok().and_then(|json| Answer::parse(&json).ok());
        for gap in self.gaps().filter(|gap| query.admits_repository(&gap.repository)) {
            let had_more = |earlier| count_images_at(earlier, &gap) > count_images_at(answer, &gap);
            if gap.is_outage || earlier.as_ref().is_some_and(had_more) {
                return Err(Error::Incomplete { repository: gap.repository, reason: gap.reason });
            }
        }
        Ok(())
    }
}

/// Counts an answer's images under the gap's tag, or in its whole repository if the gap has no tag.
///
/// Several images may share a tag, or be in a list that has it.
fn count_images_at(answer: &Answer, gap: &Gap) -> usize {
    let mut repositories = answer.results.iter();
    let Some(repository) = repositories.find(|repository| repository.name == gap.repository) else {
        return 0;
    };
    let has_tag = |tags: &[String]| gap.tag.as_ref().is_none_or(|tag| tags.contains(tag));
    let images = repository.images.iter().filter(|image| has_tag(&image.tags));
    let lists = repository.lists.iter().filter(|list| has_tag(&list.tags));
    images.chain(lists.flat_map(|list| &list.images)).count()
}

/// Iterates over a repository's images, including those in lists.
fn images_of(repository: &Repository) -> impl Iterator<Item = &Image> {
    repository.images.iter().chain(repository.lists.iter().flat_map(|list| &list.images))
}

/// Copies the manifests and blobs of the images and lists in `matching` from `hosted` into `folder`.
///
/// Nothing else is copied, so an image that the query left out stays unpublished.
fn copy_images(hosted: &Hosted, matching: &Repository, folder: &Path) -> io::Result<()> {
    let images = images_of(matching).map(|image| &image.digest);
    for digest in images.chain(matching.lists.iter().map(|list| &list.digest)) {
        let Some(manifest) = hosted.manifests().get(digest) else { continue };
        for blob in &manifest.blobs {
            let path = folder.join("blobs").join(blob.as_str());
            if path.exists() {
                continue;
            }
            match hosted.blobs().get(blob) {
                Some(Blob::Bytes(bytes)) => write_atomically(&path, &bytes[..])?,
                Some(Blob::File(source)) => write_atomically(&path, fs_err::File::open(source)?)?,
                None => {}
            }
        }
        write_atomically(&folder.join("manifests").join(digest.as_str()), &manifest.bytes[..])?;
    }
    Ok(())
}

/// Writes a file atomically, because its folder may be served meanwhile. Creates the folders above it.
pub(crate) fn write_atomically(path: &Path, content: impl io::Read) -> io::Result<()> {
    files::create_folder_for(path)?;
    let mut file = AtomicFile::new(path)?;
    io::copy(&mut io::BufReader::with_capacity(1 << 16, content), &mut file)?;
    file.flush()?;
    file.commit()
}
