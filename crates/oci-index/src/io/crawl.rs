//! Lists the repositories, tags and images of a live OCI registry.

use std::collections::{BTreeMap, HashMap, HashSet};

use plugindex_base::Diagnostic;
use plugindex_internal::parallel;
use plugindex_transport::{Address, Client, Credentials, Error as TransportError};

use super::session::Session;
use crate::describe::{Described, Source};
use crate::names::{is_repository_name, is_tag};
use crate::{Digest, Error, Gap, Repository};

const THREADS: usize = 8;

/// Gathers the images of a live registry.
#[derive(Debug)]
#[must_use]
pub struct Crawler {
    registry: Address,
    credentials: Credentials,
    /// The repositories to read. If it is empty, the registry's catalogue is asked.
    names: Vec<String>,
    client: Client,
    repositories: BTreeMap<String, Repository>,
    /// The repositories in which an image was skipped. Their lists may lack it, so they are downloaded again.
    incomplete: HashSet<String>,
    gaps: Vec<Gap>,
}

impl Crawler {
    /// Creates a crawler that reads nothing until it is refreshed. Its warnings go to the client's observer.
    pub fn new(registry: Address, client: &Client) -> Self {
        Self {
            registry,
            credentials: Credentials::none(),
            names: Vec::new(),
            client: client.clone(),
            repositories: BTreeMap::new(),
            incomplete: HashSet::new(),
            gaps: Vec::new(),
        }
    }

    /// Sets the credentials. The registry's token service gets them too, if they cover its origin.
    pub fn credentials(self, credentials: Credentials) -> Self {
        Self { credentials, ..self }
    }

    /// Reads only these repositories, for a registry that has no catalogue. An empty list means all.
    pub fn only(self, names: Vec<String>) -> Self {
        Self { names, ..self }
    }

    /// The registry's address.
    pub fn registry(&self) -> &Address {
        &self.registry
    }

    /// The repositories by name.
    pub fn repositories(&self) -> &BTreeMap<String, Repository> {
        &self.repositories
    }

    /// What the last refresh could not read, apart from repositories whose earlier state was kept.
    pub fn gaps(&self) -> &[Gap] {
        &self.gaps
    }

    /// Reads the registry again. A broken image is skipped, and a repository that fails keeps its earlier state.
    ///
    /// Fails if the catalogue cannot be read, or if the registry is down or refuses access for every repository.
    pub fn refresh(&mut self) -> Result<(), Error> {
        let names = if self.names.is_empty() {
            self.session().list("_catalog", "repositories")?
        } else {
            self.names.clone()
        };
        let mut results = parallel::map(&names, THREADS, |name| self.crawl(name));
        if !results.is_empty()
            && results.iter().all(|result| result.as_ref().is_err_and(is_outage_or_refusal))
        {
            return results.swap_remove(0).map(drop);
        }
        let mut earlier = std::mem::take(&mut self.repositories);
        self.gaps.clear();
        for (name, result) in names.into_iter().zip(results) {
            match result {
                Ok(crawl) => self.record_success(name, crawl),
                Err(error) => self.record_failure(earlier.remove(&name), name, &error),
            }
        }
        Ok(())
    }

    /// Stores a repository that was read, and notes what was skipped in it.
    fn record_success(&mut self, name: String, crawl: Crawl) {
        self.gaps.extend(crawl.gaps);
        if crawl.is_complete {
            self.incomplete.remove(&name);
        } else {
            self.incomplete.insert(name.clone());
        }
        self.repositories.insert(name, crawl.repository);
    }

    /// Warns of a repository that could not be read.
    ///
    /// Unless the registry says that it does not exist, its `earlier` images stay listed. If there are none, it is
    /// recorded as a [`Gap`], which can stop an export.
    fn record_failure(&mut self, earlier: Option<Repository>, name: String, error: &Error) {
        match earlier {
            _ if is_not_found(error) => self.client.warn(&error.skip_warning(&name)),
            Some(repository) => {
                let message =
                    format!("{name} could not be read, so its earlier images stay listed: {error}");
                self.client.warn(&Diagnostic::new("oci::refresh_failed", message));
                self.repositories.insert(name, repository);
            }
            None => {
                let is_outage = is_outage_or_refusal(error) && !is_unauthorized(error);
                self.gaps.push(Gap { is_outage, ..Gap::new(&name, None, error) });
                self.client.warn(&error.skip_warning(&name));
            }
        }
    }

    /// Starts a session with the registry, which has no token yet.
    fn session(&self) -> Session<'_> {
        Session::new(&self.registry, &self.credentials, &self.client)
    }

    /// Reads every tag of one repository.
    fn crawl(&self, name: &str) -> Result<Crawl, Error> {
        if !is_repository_name(name) {
            return Err(Error::malformed(format!("{name:?}"), "it is not a repository name"));
        }
        let mut reader = RepositoryReader {
            session: self.session(),
            name,
            known: self.known_manifests(name),
            found: BTreeMap::new(),
            current_tag: String::new(),
            is_complete: true,
            gaps: Vec::new(),
            last_refusal: None,
        };
        let tags = reader.session.list(&format!("{name}/tags/list"), "tags")?;
        for tag in tags.iter().filter(|tag| is_tag(tag)) {
            if let Err(error) = reader.read_tag(tag) {
                reader.skip(tag, error)?;
            }
        }
        reader.finish()
    }

    /// Returns a repository's manifests from the last crawl, or `None` if that crawl did not have the repository.
    ///
    /// Content never changes under its digest, so these need not be downloaded again.
    fn known_manifests(&self, name: &str) -> Option<HashMap<&Digest, Described>> {
        let earlier = self.repositories.get(name)?;
        let mut known = HashMap::new();
        for image in &earlier.images {
            known.insert(&image.digest, Described::Image(image.clone()));
        }
        if !self.incomplete.contains(name) {
            for list in &earlier.lists {
                known.insert(&list.digest, Described::List(list.clone()));
            }
        }
        Some(known)
    }
}

/// Whether the error comes from the network, the registry's health or the credentials.
///
/// Such an error says nothing about the content that was requested.
fn is_outage_or_refusal(error: &Error) -> bool {
    match error {
        Error::Transport(TransportError::Status { status, .. }) => matches!(status, 408 | 429..),
        Error::Transport(TransportError::NotFound { .. } | TransportError::Limit { .. }) => false,
        other => matches!(other, Error::Transport(_)),
    }
}

/// Whether the registry says that the requested thing does not exist. Skipping such a thing leaves no gap.
fn is_not_found(error: &Error) -> bool {
    matches!(error, Error::Transport(TransportError::NotFound { .. }))
}

fn is_unauthorized(error: &Error) -> bool {
    matches!(error, Error::Transport(TransportError::Unauthorized { .. }))
}

/// The result of reading one repository.
struct Crawl {
    repository: Repository,
    /// Whether no image was skipped.
    is_complete: bool,
    /// The skipped images that may be readable the next time.
    gaps: Vec<Gap>,
}

/// Reads one repository of a live registry, tag by tag.
struct RepositoryReader<'a> {
    session: Session<'a>,
    name: &'a str,
    /// The manifests from the last crawl, or `None` if that crawl did not have the repository.
    known: Option<HashMap<&'a Digest, Described>>,
    /// The manifests read so far, each with its tags.
    found: BTreeMap<Digest, (Described, Vec<String>)>,
    current_tag: String,
    /// Whether no image has been skipped.
    is_complete: bool,
    gaps: Vec<Gap>,
    /// The last 403 for which an image was skipped.
    last_refusal: Option<Error>,
}

impl RepositoryReader<'_> {
    /// Adds the image or list that a tag points at to `found`.
    fn read_tag(&mut self, tag: &str) -> Result<(), Error> {
        tag.clone_into(&mut self.current_tag);
        let path = format!("{}/manifests/{tag}", self.name);
        let (digest, described) = match self.known_manifest_at(&path) {
            Some(known) => known,
            None => self.download_manifest(&path)?,
        };
        let (_, tags) = self.found.entry(digest).or_insert((described, Vec::new()));
        tags.push(tag.to_owned());
        Ok(())
    }

    /// Asks the registry for the digest at `path`, and returns that manifest if the last crawl had it.
    fn known_manifest_at(&mut self, path: &str) -> Option<(Digest, Described)> {
        let known = self.known.as_ref()?;
        let digest = self.session.digest(path)?;
        let described = known.get(&digest)?.clone();
        Some((digest, described))
    }

    /// Downloads the manifest at `path`, and also its config or members unless another tag has led to it.
    fn download_manifest(&mut self, path: &str) -> Result<(Digest, Described), Error> {
        let manifest = self.session.get(path)?;
        let digest = Digest::of(manifest.body());
        let described = match self.found.get(&digest) {
            Some((described, _)) => described.clone(),
            None => Described::read(self, &digest, manifest.body())?,
        };
        Ok((digest, described))
    }

    /// Builds the repository. Fails if no tag could be read and one was refused, as the credentials are then at fault.
    fn finish(self) -> Result<Crawl, Error> {
        if let Some(refusal) = self.last_refusal
            && self.found.is_empty()
        {
            return Err(refusal);
        }
        let mut repository = Repository { name: self.name.to_owned(), ..Repository::default() };
        for (described, tags) in self.found.into_values() {
            described.add_to(&mut repository, tags);
        }
        Ok(Crawl { repository, is_complete: self.is_complete, gaps: self.gaps })
    }
}

impl Source for RepositoryReader<'_> {
    fn manifest(&mut self, digest: &Digest) -> Result<Vec<u8>, Error> {
        Ok(self.session.get(&format!("{}/manifests/{digest}", self.name))?.body().to_vec())
    }

    fn config(&mut self, digest: &Digest) -> Result<Vec<u8>, Error> {
        Ok(self.session.get(&format!("{}/blobs/{digest}", self.name))?.body().to_vec())
    }

    /// Skips an image with a warning. Returns the error instead if it concerns the whole registry, not this image.
    fn skip(&mut self, reference: &str, error: Error) -> Result<(), Error> {
        // A registry answers 500 for an image that is corrupt, and 403 for one that a policy holds back.
        let is_forbidden =
            matches!(error, Error::Transport(TransportError::Unauthorized { status: 403, .. }));
        let is_corrupt =
            matches!(error, Error::Transport(TransportError::Status { status: 500, .. }));
        if is_outage_or_refusal(&error) && !is_forbidden && !is_corrupt {
            return Err(error);
        }
        if !is_not_found(&error) {
            self.gaps.push(Gap::new(self.name, Some(&self.current_tag), &error));
        }
        self.is_complete = false;
        self.session.client.warn(&error.skip_warning(format_args!("{} {reference}", self.name)));
        if is_forbidden {
            self.last_refusal = Some(error);
        }
        Ok(())
    }
}
