use std::collections::{BTreeMap, HashMap, HashSet};

use plugindex_base::Diagnostic;
use plugindex_internal::parallel;
use plugindex_transport::{Address, Client, Credentials, Error as TransportError};

use super::session::Session;
use crate::describe::{Described, Source, is_repository_name, is_tag};
use crate::{Digest, Error, Gap, Repository};

const THREADS: usize = 8;

/// Gathers the images of a live registry.
#[derive(Debug)]
#[must_use]
pub struct Crawler {
    registry: Address,
    credentials: Credentials,
    names: Vec<String>,
    client: Client,
    repositories: BTreeMap<String, Repository>,
    /// The repositories in which something was left out. Their lists may be incomplete, and are read again.
    flawed: HashSet<String>,
    gaps: Vec<Gap>,
}

impl Crawler {
    /// Reads nothing until it is refreshed. What cannot be read goes to the client's observer as a warning.
    pub fn new(registry: Address, client: &Client) -> Self {
        Self {
            registry,
            credentials: Credentials::none(),
            names: Vec::new(),
            client: client.clone(),
            repositories: BTreeMap::new(),
            flawed: HashSet::new(),
            gaps: Vec::new(),
        }
    }

    /// Logs in, also at a token service on an origin that the credentials are for.
    pub fn credentials(self, credentials: Credentials) -> Self {
        Self { credentials, ..self }
    }

    /// Reads only these repositories, for a registry that has no catalogue. With none, it reads them all.
    pub fn only(self, names: Vec<String>) -> Self {
        Self { names, ..self }
    }

    /// The registry.
    pub fn registry(&self) -> &Address {
        &self.registry
    }

    /// The repositories by name.
    pub fn repositories(&self) -> &BTreeMap<String, Repository> {
        &self.repositories
    }

    /// What the last refresh could not read, and has no earlier state of.
    pub fn gaps(&self) -> &[Gap] {
        &self.gaps
    }

    /// Reads the registry again. A broken image is left out, and a repository that fails stays as it was.
    pub fn refresh(&mut self) -> Result<(), Error> {
        let names = if self.names.is_empty() {
            self.session().list("_catalog", "repositories")?
        } else {
            self.names.clone()
        };
        let results = parallel::map(&names, THREADS, |name| self.crawl(name));
        // If nothing at all could be read, the fault is the registry's or the credentials'.
        if !results.is_empty()
            && results.iter().all(|result| result.as_ref().is_err_and(is_passing))
        {
            return results.into_iter().try_for_each(|result| result.map(drop));
        }
        let mut old = std::mem::take(&mut self.repositories);
        self.gaps.clear();
        for (name, result) in names.into_iter().zip(results) {
            let kept = match result {
                Ok((repository, is_whole, gaps)) => {
                    self.gaps.extend(gaps);
                    if is_whole {
                        self.flawed.remove(&name)
                    } else {
                        self.flawed.insert(name.clone())
                    };
                    Some(repository)
                }
                Err(error) => {
                    if !is_gone(&error) && !old.contains_key(&name) {
                        let is_outage = is_passing(&error) && !is_unauthorized(&error);
                        self.gaps.push(Gap { is_outage, ..Gap::new(&name, None, &error) });
                    }
                    self.after_failure(&name, &error, old.remove(&name))
                }
            };
            self.repositories.extend(kept.map(|repository| (name, repository)));
        }
        Ok(())
    }

    fn after_failure(
        &self,
        name: &str,
        error: &Error,
        old: Option<Repository>,
    ) -> Option<Repository> {
        let kept = old.filter(|_| !is_gone(error));
        self.client.warn(&match kept {
            Some(_) => {
                Diagnostic::new("oci::refresh_failed", format!("{name} stays as it was: {error}"))
            }
            None => error.skipping(name),
        });
        kept
    }

    fn session(&self) -> Session<'_> {
        Session::new(&self.registry, &self.credentials, &self.client)
    }

    /// The repository, whether nothing in it was left out, and what of that may come back.
    fn crawl(&self, name: &str) -> Result<(Repository, bool, Vec<Gap>), Error> {
        if !is_repository_name(name) {
            return Err(Error::malformed(format!("{name:?}"), "it is no repository's name"));
        }
        let mut remote = Remote {
            session: self.session(),
            name,
            tag: String::new(),
            is_whole: true,
            gaps: Vec::new(),
            refusal: None,
        };
        let old = self.repositories.get(name);
        // Nothing changes under its digest, so only what is new is downloaded.
        let images = old
            .iter()
            .flat_map(|old| &old.images)
            .map(|image| (&image.digest, Described::Image(image.clone())));
        let lists = old
            .iter()
            .filter(|_| !self.flawed.contains(name))
            .flat_map(|old| &old.lists)
            .map(|list| (&list.digest, Described::List(list.clone())));
        let known: HashMap<_, _> = images.chain(lists).collect();
        let mut found: BTreeMap<Digest, (Described, Vec<String>)> = BTreeMap::new();

        for tag in remote
            .session
            .list(&format!("{name}/tags/list"), "tags")?
            .into_iter()
            .filter(|tag| is_tag(tag))
        {
            remote.tag.clone_from(&tag);
            let path = format!("{name}/manifests/{tag}");
            let mut read = || {
                let announced = old.and_then(|_| remote.session.digest(&path));
                let (digest, described) =
                    match announced.and_then(|digest| known.get_key_value(&digest)) {
                        Some((&digest, described)) => (digest.clone(), described.clone()),
                        None => {
                            let manifest = remote.session.get(&path)?;
                            let digest = Digest::of(manifest.body());
                            let seen = found.get(&digest).map(|(described, _)| described.clone());
                            (
                                digest.clone(),
                                seen.map_or_else(
                                    || Described::read(&mut remote, &digest, manifest.body()),
                                    Ok,
                                )?,
                            )
                        }
                    };
                found.entry(digest).or_insert((described, Vec::new())).1.push(tag.clone());
                Ok(())
            };
            read().or_else(|error| remote.skip(&tag, error))?;
        }
        // If every tag is refused, it is the credentials that are at fault.
        if let Some(refusal) = remote.refusal.filter(|_| found.is_empty()) {
            return Err(refusal);
        }
        let mut repository = Repository { name: name.to_owned(), ..Repository::default() };
        found.into_values().for_each(|(described, tags)| described.add_to(&mut repository, tags));
        Ok((repository, remote.is_whole, remote.gaps))
    }
}

/// Whether the error says nothing about what was asked for.
fn is_passing(error: &Error) -> bool {
    match error {
        Error::Transport(TransportError::Status { status, .. }) => matches!(status, 408 | 429..),
        Error::Transport(TransportError::NotFound { .. } | TransportError::Limit { .. }) => false,
        other => matches!(other, Error::Transport(_)),
    }
}

/// Whether the registry says that there is no such thing. Only then is leaving it out no loss.
fn is_gone(error: &Error) -> bool {
    matches!(error, Error::Transport(TransportError::NotFound { .. }))
}

fn is_unauthorized(error: &Error) -> bool {
    matches!(error, Error::Transport(TransportError::Unauthorized { .. }))
}

struct Remote<'a> {
    session: Session<'a>,
    name: &'a str,
    /// The tag that is being read.
    tag: String,
    is_whole: bool,
    gaps: Vec<Gap>,
    refusal: Option<Error>,
}

impl Source for Remote<'_> {
    fn manifest(&mut self, digest: &Digest) -> Result<Vec<u8>, Error> {
        Ok(self.session.get(&format!("{}/manifests/{digest}", self.name))?.body().to_vec())
    }

    fn config(&mut self, digest: &Digest) -> Result<Vec<u8>, Error> {
        Ok(self.session.get(&format!("{}/blobs/{digest}", self.name))?.body().to_vec())
    }

    fn skip(&mut self, reference: &str, error: Error) -> Result<(), Error> {
        // A registry answers 500 for an image that is corrupt, and 403 for one that a policy holds back.
        let is_refusal =
            matches!(error, Error::Transport(TransportError::Unauthorized { status: 403, .. }));
        let is_corrupt =
            matches!(error, Error::Transport(TransportError::Status { status: 500, .. }));
        if is_passing(&error) && !is_refusal && !is_corrupt {
            return Err(error);
        }
        self.gaps.extend((!is_gone(&error)).then(|| Gap::new(self.name, Some(&self.tag), &error)));
        self.is_whole = false;
        self.session.client.warn(&error.skipping(format_args!("{} {reference}", self.name)));
        if is_refusal {
            self.refusal = Some(error);
        }
        Ok(())
    }
}
