//! Requests to a registry's `/v2/` API, with its token authentication and its paging.

use std::collections::{BTreeMap, HashSet};

use plugindex_base::Limit;
use plugindex_transport::{Address, Client, Credentials, Response, Secret};
use serde::Deserialize;

use crate::describe::MEDIA_TYPES;
use crate::{Digest, Error};

/// Requests that share a token, which is good for one repository or for the catalogue.
pub(super) struct Session<'a> {
    pub(super) client: &'a Client,
    registry: &'a Address,
    credentials: &'a Credentials,
    token: Option<Credentials>,
}

impl<'a> Session<'a> {
    pub(super) fn new(
        registry: &'a Address,
        credentials: &'a Credentials,
        client: &'a Client,
    ) -> Self {
        Self { client, registry, credentials, token: None }
    }

    /// `path` follows `/v2/`.
    pub(super) fn get(&mut self, path: &str) -> Result<Response, Error> {
        self.request(&self.address(path), true)
    }

    /// The digest of a manifest, if the registry tells it without a download. Docker Hub rations those.
    pub(super) fn digest(&mut self, path: &str) -> Option<Digest> {
        self.request(&self.address(path), false).ok()?.header("docker-content-digest")?.parse().ok()
    }

    /// Every string in the array `field`, through all pages. A null array is an empty one.
    pub(super) fn list(&mut self, path: &str, field: &str) -> Result<Vec<String>, Error> {
        let (mut items, mut next, mut seen, mut size) =
            (Vec::new(), Some(self.address(path)), HashSet::new(), 0);
        while let Some(page) = next.filter(|page| seen.insert(page.clone())) {
            let response = self.request(&page, true)?;
            // Each page counts for something, so that endless empty ones end too.
            size += response.body().len().max(1 << 14) as u64;
            self.client
                .limits()
                .check(Limit::IndexSize, size)
                .map_err(|error| Error::malformed(&page, error))?;
            let body: serde_json::Value = serde_json::from_slice(response.body())
                .map_err(|error| Error::malformed(&page, error))?;
            // A `name` without `tags` is an empty repository. With neither, it is the answer to something else.
            if body.get(field).or(body.get("name")).is_none() {
                return Err(Error::malformed(&page, format!("it has no `{field}`")));
            }
            items.extend(
                body[field]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .filter_map(|item| item.as_str().map(str::to_owned)),
            );
            next = next_page(&response).transpose()?;
        }
        Ok(items)
    }

    fn address(&self, path: &str) -> Address {
        path.split('/').fold(self.registry.child("v2"), |address, part| address.child(part))
    }

    fn request(&mut self, address: &Address, wants_body: bool) -> Result<Response, Error> {
        // Without these, a registry says that an OCI manifest does not exist.
        let accept = MEDIA_TYPES.join(", ") + ", */*";
        let send = |credentials: &Credentials| match wants_body {
            true => {
                self.client.get(address, credentials, &[("accept", &accept)], Limit::ManifestSize)
            }
            false => self.client.head(address, credentials, &[("accept", &accept)]),
        };
        let response = send(self.token.as_ref().unwrap_or(self.credentials))?;
        // A host that we were redirected to gets no say in where our credentials go.
        let is_registry = response.address().url().origin() == self.registry.url().origin();
        let challenge = response.headers("www-authenticate").find_map(bearer_challenge);
        match challenge.filter(|_| response.status() == 401 && is_registry) {
            Some(challenge) => {
                let token = self.fetch_token(&challenge)?;
                Ok(send(self.token.insert(token))?.success()?)
            }
            None => Ok(response.success()?),
        }
    }

    fn fetch_token(&self, challenge: &BTreeMap<String, String>) -> Result<Credentials, Error> {
        #[derive(Deserialize)]
        struct Grant {
            token: Option<String>,
            access_token: Option<String>,
        }

        let realm = challenge
            .get("realm")
            .and_then(|realm| url::Url::parse(realm).ok())
            .filter(|realm| ["https", self.registry.url().scheme()].contains(&realm.scheme()));
        let mut realm = realm.ok_or_else(|| {
            Error::malformed(
                "the registry's challenge",
                "it names no realm that is as secure as the registry",
            )
        })?;
        let scopes = challenge
            .get("scope")
            .into_iter()
            .flat_map(|scope| scope.split(' '))
            .map(|scope| ("scope", scope));
        realm
            .query_pairs_mut()
            .extend_pairs(challenge.get("service").map(|service| ("service", service)))
            .extend_pairs(scopes);

        let response = self
            .client
            .get(&realm.try_into()?, self.credentials, &[], Limit::ManifestSize)?
            .success()?;
        let token = serde_json::from_slice::<Grant>(response.body())
            .ok()
            .and_then(|grant| grant.token.or(grant.access_token));
        let token =
            token.ok_or_else(|| Error::malformed(response.address(), "it gave no token"))?;
        Ok(Credentials::bearer(&Secret::new(&token), self.registry)?)
    }
}

/// The parameters of `Bearer realm="…",scope="…"`, among any other challenges. A quoted value may hold commas.
fn bearer_challenge(header: &str) -> Option<BTreeMap<String, String>> {
    let (mut parameters, mut rest) = (None::<BTreeMap<_, _>>, header);
    while let Some((words, after)) = rest.split_once('=') {
        // Each challenge starts with its scheme, before the name of its first parameter.
        let mut words = words.split([' ', ',']).filter(|word| !word.is_empty()).rev();
        let name = words.next().unwrap_or_default();
        match words.next() {
            Some(_) if parameters.is_some() => break,
            Some(scheme) if scheme.eq_ignore_ascii_case("bearer") => {
                parameters = Some(BTreeMap::new())
            }
            _ => {}
        }
        let (text, end) = after.strip_prefix('"').map_or((after, ','), |quoted| (quoted, '"'));
        let (value, after) = text.split_once(end).unwrap_or((text, ""));
        parameters.iter_mut().for_each(|all| _ = all.insert(name.to_lowercase(), value.to_owned()));
        rest = after;
    }
    parameters
}

fn next_page(response: &Response) -> Option<Result<Address, Error>> {
    let mut links = response
        .headers("link")
        .flat_map(|it| it.split('<'))
        .filter_map(|link| link.split_once('>'));
    let (target, _) = links.find(|(_, parameters)| is_next(parameters))?;
    let url = response
        .address()
        .url()
        .join(target)
        .ok()
        .filter(|url| url.origin() == response.address().url().origin());
    Some(
        url.ok_or_else(|| Error::malformed(response.address(), "its next page is elsewhere"))
            .and_then(|url| Ok(url.try_into()?)),
    )
}

/// By RFC 8288, a link may have several relations, and their case does not count.
fn is_next(parameters: &str) -> bool {
    let mut parameters = parameters.split([';', ',']).filter_map(|it| it.split_once('='));
    let relations = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("rel"));
    relations
        .is_some_and(|(_, all)| all.split([' ', '"']).any(|it| it.eq_ignore_ascii_case("next")))
}
