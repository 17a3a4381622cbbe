use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use plugindex_base::Limit;
use plugindex_transport::Client;

use super::ambiguity::{refused_name, shared_refs};
use crate::describe::{Described, Descriptor, Document, Source, is_repository_name, is_tag};
use crate::{Blob, Digest, Error, Gap, Hosted, Manifest};

const REF_NAME: &str = "org.opencontainers.image.ref.name";

/// When the layout's `index.json` and its folder of blobs last changed. A copy may finish with either.
type Stamp = [Option<(SystemTime, u64)>; 2];

/// The OCI image layouts under a folder, each named by its path from there.
#[derive(Debug)]
pub struct Layouts {
    root: PathBuf,
    client: Client,
    stamps: BTreeMap<String, Stamp>,
    hosted: BTreeMap<String, Arc<Hosted>>,
    gaps: Vec<Gap>,
}

impl Layouts {
    /// Reads nothing until it is refreshed. What cannot be read goes to the client's observer as a warning.
    pub fn new(root: &Path, client: &Client) -> Self {
        Self {
            root: root.to_owned(),
            client: client.clone(),
            stamps: BTreeMap::new(),
            hosted: BTreeMap::new(),
            gaps: Vec::new(),
        }
    }

    /// The repositories, to answer queries from.
    pub fn repositories(&self) -> impl Iterator<Item = &crate::Repository> {
        self.hosted.values().map(|hosted| hosted.repository())
    }

    /// The repositories by name, with their content.
    pub fn hosted(&self) -> &BTreeMap<String, Arc<Hosted>> {
        &self.hosted
    }

    /// What could not be read, and has no earlier state.
    pub fn gaps(&self) -> &[Gap] {
        &self.gaps
    }

    /// Reads the layouts that are new or changed, and says whether there were any, or any are gone.
    pub fn refresh(&mut self) -> Result<bool, Error> {
        let found = self.find()?;
        let mut stamps = BTreeMap::new();
        for (name, folder) in &found {
            let stamp = ["index.json", "blobs/sha256"].map(|part| {
                folder.join(part).metadata().and_then(|it| Ok((it.modified()?, it.len()))).ok()
            });
            if self.stamps.get(name) != Some(&stamp) {
                self.reload(name, folder);
            }
            stamps.insert(name.clone(), stamp);
        }
        self.hosted.retain(|name, _| found.contains_key(name));
        self.gaps.retain(|gap| found.contains_key(&gap.repository));
        let has_changed = std::mem::replace(&mut self.stamps, stamps) != self.stamps;
        if has_changed {
            shared_refs(self.repositories()).iter().for_each(|warning| self.client.warn(warning));
        }
        Ok(has_changed)
    }

    fn reload(&mut self, name: &str, folder: &Path) {
        self.gaps.retain(|gap| gap.repository != name);
        match self.read(name, folder) {
            Ok((hosted, gaps)) => {
                self.hosted.insert(name.to_owned(), Arc::new(hosted));
                self.gaps.extend(gaps);
            }
            Err(error) => {
                self.client
                    .warn(&error.skipping(format_args!("the layout in {}", folder.display())));
                self.gaps.extend(
                    (!self.hosted.contains_key(name)).then(|| Gap::new(name, None, &error)),
                );
            }
        }
    }

    fn find(&self) -> io::Result<BTreeMap<String, PathBuf>> {
        let is_layout = |folder: &Path| folder.join("oci-layout").is_file();
        if is_layout(&self.root) {
            let name = fs_err::canonicalize(&self.root)?
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned();
            return Ok([(name, self.root.clone())].into());
        }
        let (mut found, mut pending) =
            (BTreeMap::new(), vec![(String::new(), fs_err::read_dir(&self.root)?)]);
        while let Some((prefix, entries)) = pending.pop() {
            for entry in
                entries.flatten().filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()))
            {
                let (own, folder) =
                    (entry.file_name().to_string_lossy().into_owned(), entry.path());
                if own.starts_with('.')
                    || (own == "blobs" && folder.parent().is_some_and(is_layout))
                {
                    continue;
                }
                // A repository may have others under its name, so a layout's folder is searched too.
                pending.extend(
                    fs_err::read_dir(&folder).ok().map(|inner| (format!("{prefix}{own}/"), inner)),
                );
                found.extend(is_layout(&folder).then(|| (format!("{prefix}{own}"), folder)));
            }
        }
        Ok(found)
    }

    fn read(&self, name: &str, folder: &Path) -> Result<(Hosted, Vec<Gap>), Error> {
        if !is_repository_name(name) {
            return Err(Error::malformed(
                "its path",
                "a repository's name has only letters, digits, `.`, `_` and `-`",
            ));
        }
        let mut reader =
            Reader { folder, client: &self.client, hosted: Hosted::new(name), skipped: None };
        let index = reader.read(&folder.join("index.json"))?;
        let index: Document = serde_json::from_slice(&index)
            .map_err(|error| Error::malformed("index.json", error))?;

        let mut tagged: BTreeMap<&str, (usize, Vec<String>)> = BTreeMap::new();
        for (order, descriptor) in index.manifests.iter().flatten().enumerate() {
            let (_, tags) = tagged.entry(&descriptor.digest).or_insert((order, Vec::new()));
            tags.extend(Some(tag_of(descriptor)).filter(|tag| !tags.contains(tag)));
        }
        let mut tagged = Vec::from_iter(tagged);
        tagged.sort_by_key(|(_, (order, _))| *order);
        let mut gaps = Vec::new();
        for (digest, (_, tags)) in tagged {
            reader.add(digest, tags.clone()).or_else(|error| reader.skip(digest, error))?;
            // A half-copied update has a new digest, and only its tag says what it replaces.
            if let Some(error) = reader.skipped.take() {
                gaps.extend(tags.iter().map(|tag| Gap::new(name, Some(tag), &error)));
            }
        }
        let warnings = reader.hosted.list_shared_tags().into_iter().chain(refused_name(name));
        warnings.for_each(|warning| self.client.warn(&warning));
        Ok((reader.hosted, gaps))
    }
}

/// The name may be a tag, a whole reference that ends in one, or something else, such as a Flatpak ref.
fn tag_of(descriptor: &Descriptor) -> String {
    let name = descriptor.annotations.get(REF_NAME).and_then(|name| name.rsplit(':').next());
    name.filter(|name| is_tag(name)).unwrap_or("latest").to_owned()
}

struct Reader<'a> {
    folder: &'a Path,
    client: &'a Client,
    hosted: Hosted,
    /// Why an image was last left out.
    skipped: Option<Error>,
}

impl Reader<'_> {
    fn add(&mut self, digest: &str, tags: Vec<String>) -> Result<(), Error> {
        let digest: Digest = digest.parse()?;
        let bytes = self.manifest(&digest)?;
        let described = Described::read(self, &digest, &bytes)?;
        self.hosted.tags.extend(tags.iter().map(|tag| (tag.clone(), digest.clone())));
        described.add_to(&mut self.hosted.repository, tags);
        Ok(())
    }

    fn blob_path(&self, digest: &Digest) -> PathBuf {
        self.folder.join("blobs").join(digest.as_str().replace(':', "/"))
    }

    fn read(&self, path: &Path) -> Result<Vec<u8>, Error> {
        require_file(path)?;
        Ok(plugindex_transport::read_file(path, Limit::ManifestSize, self.client.limits())?
            .unwrap_or_default())
    }
}

fn require_file(path: &Path) -> Result<(), Error> {
    if fs_err::symlink_metadata(path)?.is_file() {
        Ok(())
    } else {
        Err(Error::malformed(path.display(), "it is not a regular file"))
    }
}

impl Source for Reader<'_> {
    fn manifest(&mut self, digest: &Digest) -> Result<Vec<u8>, Error> {
        self.read(&self.blob_path(digest))
    }

    fn config(&mut self, digest: &Digest) -> Result<Vec<u8>, Error> {
        self.manifest(digest)
    }

    fn accept(
        &mut self,
        digest: &Digest,
        media_type: &'static str,
        bytes: &[u8],
        blobs: &[Digest],
    ) -> Result<(), Error> {
        let files: Vec<_> = blobs.iter().map(|blob| (blob.clone(), self.blob_path(blob))).collect();
        files.iter().try_for_each(|(_, path)| require_file(path))?;
        self.hosted.blobs.extend(files.into_iter().map(|(blob, path)| (blob, Blob::File(path))));
        self.hosted.manifests.insert(
            digest.clone(),
            Manifest { media_type, bytes: bytes.into(), blobs: blobs.to_vec() },
        );
        Ok(())
    }

    fn skip(&mut self, digest: &str, error: Error) -> Result<(), Error> {
        let name = &self.hosted.repository.name;
        self.client.warn(&error.skipping(format_args!("{name}@{digest}")));
        self.skipped = Some(error);
        Ok(())
    }
}
