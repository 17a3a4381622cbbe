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
    /// The number of images in it, those in lists too.
    pub images: usize,
}

impl Sources {
    /// Writes the answer to a query as `index/static`, for a host that runs no server.
    ///
    /// With a `registry` that has the images, or only crawled ones, that is all. Otherwise the
    /// manifests and blobs go under `v2/`, and the answer points there by a relative URL.
    ///
    /// It writes nothing if a crawl has met an outage, or if something that the earlier export has cannot be read.
    pub fn export(
        &self,
        query: &Query,
        registry: Option<&str>,
        out: &Path,
    ) -> Result<Exported, Error> {
        let upstream = self.crawled.as_ref().map(|crawled| crawled.registry.to_string());
        let elsewhere = registry.or(upstream.as_deref());
        let answer = self.answer(query, elsewhere.unwrap_or("../"));
        self.require_no_loss(query, &answer, out)?;
        for result in answer.results.iter().filter(|_| elsewhere.is_none()) {
            if let Some(hosted) = self.hosted(&result.name) {
                copy_images(&hosted, result, &out.join("v2").join(&result.name))?;
            }
        }
        write(
            &out.join("index/static"),
            &serde_json::to_vec(&answer).map_err(io::Error::from)?[..],
        )?;

        let images = answer.results.iter().flat_map(images_of).count();
        Ok(Exported { repositories: answer.results.len(), images })
    }

    fn require_no_loss(&self, query: &Query, answer: &Answer, out: &Path) -> Result<(), Error> {
        let earlier =
            std::fs::read(out.join("index/static")).ok().and_then(|json| Answer::parse(&json).ok());
        let is_loss = |gap: &Gap| {
            gap.is_outage
                || earlier.as_ref().is_some_and(|it| images_at(it, gap) > images_at(answer, gap))
        };
        match self.gaps().filter(|gap| query.admits_repository(&gap.repository)).find(is_loss) {
            Some(Gap { repository, reason, .. }) => Err(Error::Incomplete { repository, reason }),
            None => Ok(()),
        }
    }
}

/// How many images an answer has where the gap is. Several may share a tag, or be in a list that has it.
fn images_at(answer: &Answer, Gap { repository, tag, .. }: &Gap) -> usize {
    let Some(listed) = answer.results.iter().find(|it| it.name == *repository) else { return 0 };
    let is_there = |tags: &[String]| tag.as_ref().is_none_or(|tag| tags.contains(tag));
    let lists = listed.lists.iter().filter(|list| is_there(&list.tags));
    listed
        .images
        .iter()
        .filter(|image| is_there(&image.tags))
        .chain(lists.flat_map(|list| &list.images))
        .count()
}

fn images_of(result: &Repository) -> impl Iterator<Item = &Image> {
    result.images.iter().chain(result.lists.iter().flat_map(|list| &list.images))
}

/// Copies only what the answer reaches, so that an image the query left out stays unpublished.
fn copy_images(hosted: &Hosted, result: &Repository, folder: &Path) -> io::Result<()> {
    let images = images_of(result).map(|image| &image.digest);
    for digest in images.chain(result.lists.iter().map(|list| &list.digest)) {
        let Some(manifest) = hosted.manifests().get(digest) else { continue };
        for digest in &manifest.blobs {
            let path = folder.join("blobs").join(digest.as_str());
            match hosted.blobs().get(digest).filter(|_| !path.exists()) {
                Some(Blob::Bytes(bytes)) => write(&path, &bytes[..])?,
                Some(Blob::File(source)) => write(&path, fs_err::File::open(source)?)?,
                None => {}
            }
        }
        write(&folder.join("manifests").join(digest.as_str()), &manifest.bytes[..])?;
    }
    Ok(())
}

/// Atomic, because the folder may be served while it is written.
pub(crate) fn write(path: &Path, content: impl io::Read) -> io::Result<()> {
    files::create_folder_for(path)?;
    let mut file = AtomicFile::new(path)?;
    io::copy(&mut io::BufReader::with_capacity(1 << 16, content), &mut file)?;
    file.flush().and_then(|()| file.commit())
}
