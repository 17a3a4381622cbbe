//! Finds the OCI image layouts under a folder, and reads them again when they change.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use plugindex_base::Limit;
use plugindex_transport::Client;

use super::ambiguity::{shared_ref_warnings, unpullable_name_warning};
use crate::describe::{Described, Descriptor, Document, Source};
use crate::names::{is_repository_name, is_tag};
use crate::{Blob, Digest, Error, Gap, Hosted, Manifest};

/// The annotation in a layout's `index.json` that names an image.
const REF_NAME: &str = "org.opencontainers.image.ref.name";

/// The modification time and size of a layout's `index.json` and of its folder of blobs.
///
/// Both are watched, because a copy may write either of them last.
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
    /// Creates an empty set, which reads nothing until it is refreshed. Its warnings go to the client's observer.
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

    /// What could not be read, apart from layouts whose earlier state was kept.
    pub fn gaps(&self) -> &[Gap] {
        &self.gaps
    }

    /// Reads the layouts that are new or changed, and forgets deleted ones. Returns whether there were any of these.
    pub fn refresh(&mut self) -> Result<bool, Error> {
        let found = self.find()?;
        let mut stamps = BTreeMap::new();
        for (name, folder) in &found {
            let stamp = stamp_of(folder);
            if self.stamps.get(name) != Some(&stamp) {
                self.reload(name, folder);
            }
            stamps.insert(name.clone(), stamp);
        }
        self.hosted.retain(|name, _| found.contains_key(name));
        self.gaps.retain(|gap| found.contains_key(&gap.repository));
        let has_changed = stamps != self.stamps;
        self.stamps = stamps;
        if has_changed {
            for warning in shared_ref_warnings(self.repositories()) {
                self.client.warn(&warning);
            }
        }
        Ok(has_changed)
    }

    /// Reads one layout and stores it. If that fails, warns and keeps its earlier state, or without one notes a gap.
    fn reload(&mut self, name: &str, folder: &Path) {
        self.gaps.retain(|gap| gap.repository != name);
        match self.read(name, folder) {
            Ok((hosted, gaps)) => {
                self.hosted.insert(name.to_owned(), Arc::new(hosted));
                self.gaps.extend(gaps);
            }
            Err(error) => {
                let subject = format!("the layout in {}", folder.display());
                self.client.warn(&error.skip_warning(subject));
                if !self.hosted.contains_key(name) {
                    self.gaps.push(Gap::new(name, None, &error));
                }
            }
        }
    }

    /// Returns the folder of each layout, by repository name. A root that is itself a layout gives its own name.
    fn find(&self) -> io::Result<BTreeMap<String, PathBuf>> {
        if is_layout(&self.root) {
            let root = fs_err::canonicalize(&self.root)?;
            let name = root.file_name().unwrap_or_default().to_string_lossy().into_owned();
            return Ok([(name, self.root.clone())].into());
        }
        let mut found = BTreeMap::new();
        let mut pending = vec![(String::new(), fs_err::read_dir(&self.root)?)];
        while let Some((prefix, entries)) = pending.pop() {
            for entry in entries.flatten() {
                if !entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    continue;
                }
                let folder = entry.path();
                let folder_name = entry.file_name().to_string_lossy().into_owned();
                let holds_blobs = folder_name == "blobs" && folder.parent().is_some_and(is_layout);
                if folder_name.starts_with('.') || holds_blobs {
                    continue;
                }
                // A repository may have others under its name, so a layout's folder is searched too.
                if let Ok(inner) = fs_err::read_dir(&folder) {
                    pending.push((format!("{prefix}{folder_name}/"), inner));
                }
                if is_layout(&folder) {
                    found.insert(format!("{prefix}{folder_name}"), folder);
                }
            }
        }
        Ok(found)
    }

    /// Reads one layout as the repository `name`. Returns it with a gap for each tag whose image was skipped.
    fn read(&self, name: &str, folder: &Path) -> Result<(Hosted, Vec<Gap>), Error> {
        if !is_repository_name(name) {
            return Err(Error::malformed(
                "its path",
                "a repository's name has only letters, digits, `.`, `_` and `-`",
            ));
        }
        let hosted = Hosted::new(name);
        let mut reader = LayoutReader { folder, client: &self.client, hosted, last_skip: None };
        let json = reader.read_file(&folder.join("index.json"))?;
        let index: Document =
            serde_json::from_slice(&json).map_err(|error| Error::malformed("index.json", error))?;

        let mut gaps = Vec::new();
        for (digest, tags) in tags_by_digest(&index.manifests.unwrap_or_default()) {
            if let Err(error) = reader.add(digest, tags.clone()) {
                reader.skip(digest, error)?;
            }
            // A half-copied update has a new digest, and only its tag says what it replaces.
            if let Some(error) = reader.last_skip.take() {
                gaps.extend(tags.iter().map(|tag| Gap::new(name, Some(tag), &error)));
            }
        }
        for warning in reader.hosted.add_lists_for_shared_tags() {
            self.client.warn(&warning);
        }
        if let Some(warning) = unpullable_name_warning(name) {
            self.client.warn(&warning);
        }
        Ok((reader.hosted, gaps))
    }
}

/// Whether the folder has the `oci-layout` file that marks an image layout.
fn is_layout(folder: &Path) -> bool {
    folder.join("oci-layout").is_file()
}

/// Reads the [`Stamp`] by which a change to the layout in this folder is noticed.
fn stamp_of(layout: &Path) -> Stamp {
    ["index.json", "blobs/sha256"].map(|part| {
        let metadata = layout.join(part).metadata().ok()?;
        Some((metadata.modified().ok()?, metadata.len()))
    })
}

/// Groups the entries of a layout's `index.json`: each digest with its tags, in order of first appearance.
fn tags_by_digest(descriptors: &[Descriptor]) -> Vec<(&str, Vec<String>)> {
    let mut groups: Vec<(&str, Vec<String>)> = Vec::new();
    let mut positions = BTreeMap::new();
    for descriptor in descriptors {
        let position = *positions.entry(&descriptor.digest).or_insert(groups.len());
        if position == groups.len() {
            groups.push((&descriptor.digest, Vec::new()));
        }
        let (_, tags) = &mut groups[position];
        let tag = tag_of(descriptor);
        if !tags.contains(&tag) {
            tags.push(tag);
        }
    }
    groups
}

/// Returns the tag of an entry in a layout's `index.json`, or `latest` if its name holds no valid tag.
///
/// The name may be a tag, a whole reference that ends in one, or something else, such as a Flatpak ref.
fn tag_of(descriptor: &Descriptor) -> String {
    let name = descriptor.annotations.get(REF_NAME).and_then(|name| name.rsplit(':').next());
    name.filter(|name| is_tag(name)).unwrap_or("latest").to_owned()
}

/// Reads the images of one layout into `hosted`.
struct LayoutReader<'a> {
    folder: &'a Path,
    client: &'a Client,
    hosted: Hosted,
    /// Why an image was last skipped.
    last_skip: Option<Error>,
}

impl LayoutReader<'_> {
    /// Reads the image or list with this digest, and adds it to the repository under these tags.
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

    /// Reads a regular file that is within the size limit for manifests.
    fn read_file(&self, path: &Path) -> Result<Vec<u8>, Error> {
        require_file(path)?;
        Ok(plugindex_transport::read_file(path, Limit::ManifestSize, self.client.limits())?
            .unwrap_or_default())
    }
}

/// Fails unless the path is a regular file. A symbolic link is not one.
fn require_file(path: &Path) -> Result<(), Error> {
    if fs_err::symlink_metadata(path)?.is_file() {
        Ok(())
    } else {
        Err(Error::malformed(path.display(), "it is not a regular file"))
    }
}

impl Source for LayoutReader<'_> {
    fn manifest(&mut self, digest: &Digest) -> Result<Vec<u8>, Error> {
        self.read_file(&self.blob_path(digest))
    }

    fn config(&mut self, digest: &Digest) -> Result<Vec<u8>, Error> {
        self.manifest(digest)
    }

    /// Adds a manifest and its blobs to the repository. Fails if a blob's file is missing.
    fn accept(
        &mut self,
        digest: &Digest,
        media_type: &'static str,
        bytes: &[u8],
        blobs: &[Digest],
    ) -> Result<(), Error> {
        let files: Vec<_> = blobs.iter().map(|blob| (blob.clone(), self.blob_path(blob))).collect();
        for (_, path) in &files {
            require_file(path)?;
        }
        self.hosted.blobs.extend(files.into_iter().map(|(blob, path)| (blob, Blob::File(path))));
        self.hosted.manifests.insert(
            digest.clone(),
            Manifest { media_type, bytes: bytes.into(), blobs: blobs.to_vec() },
        );
        Ok(())
    }

    /// Skips an image with a warning, and remembers why. It never fails.
    fn skip(&mut self, digest: &str, error: Error) -> Result<(), Error> {
        let name = &self.hosted.repository.name;
        self.client.warn(&error.skip_warning(format_args!("{name}@{digest}")));
        self.last_skip = Some(error);
        Ok(())
    }
}
