//! Requests to a registry's `/v2/` API, with its token authentication and its paging.

use std::collections::{BTreeMap, HashSet};

use plugindex_base::Limit;
use plugindex_transport::{Address, Client, Credentials, Response, Secret};
use serde::Deserialize;

use crate::describe::MEDIA_TYPES;
use crate::{Digest, Error};

/// The least that a page of a listing counts towards the size limit, so that endless empty pages reach it too.
const MIN_PAGE_BYTES: usize = 1 << 14;

#[derive(Clone, Copy)]
enum Method {
    Get,
    Head,
}

/// A series of requests that share a bearer token. A token is good for one repository or for the catalogue.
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

    /// Downloads `/v2/{path}`. Fails on an error status.
    pub(super) fn get(&mut self, path: &str) -> Result<Response, Error> {
        self.request(Method::Get, &self.address(path))
    }

    /// Asks for the digest of the manifest at `/v2/{path}` with `HEAD`. Returns `None` if the registry does not say.
    ///
    /// This saves a download, and Docker Hub rations downloads.
    pub(super) fn digest(&mut self, path: &str) -> Option<Digest> {
        let response = self.request(Method::Head, &self.address(path)).ok()?;
        response.header("docker-content-digest")?.parse().ok()
    }

    /// Returns the strings in the JSON array `field` of `/v2/{path}`, from all its pages. A null array is empty.
    pub(super) fn list(&mut self, path: &str, field: &str) -> Result<Vec<String>, Error> {
        let mut items = Vec::new();
        let mut visited = HashSet::new();
        let mut total_size = 0;
        let mut next = Some(self.address(path));
        while let Some(page) = next {
            if !visited.insert(page.clone()) {
                break;
            }
            let response = self.request(Method::Get, &page)?;
            total_size += response.body().len().max(MIN_PAGE_BYTES) as u64;
            self.client
                .limits()
                .check(Limit::IndexSize, total_size)
                .map_err(|error| Error::malformed(&page, error))?;
            let body: serde_json::Value = serde_json::from_slice(response.body())
                .map_err(|error| Error::malformed(&page, error))?;
            // A `name` without `tags` is an empty repository. With neither, it is the answer to something else.
            if body.get(field).or(body.get("name")).is_none() {
                return Err(Error::malformed(&page, format!("it has no `{field}`")));
            }
            if let Some(array) = body[field].as_array() {
                items.extend(array.iter().filter_map(|item| item.as_str().map(str::to_owned)));
            }
            next = next_page(&response)?;
        }
        Ok(items)
    }

    /// Returns the address of `/v2/{path}` in the registry.
    fn address(&self, path: &str) -> Address {
        path.split('/').fold(self.registry.child("v2"), |address, part| address.child(part))
    }

    /// Sends a request, and fails on an error status.
    ///
    /// If the registry asks for a bearer token, this fetches one, keeps it, and sends the request again.
    fn request(&mut self, method: Method, address: &Address) -> Result<Response, Error> {
        // Without these media types, a registry says that an OCI manifest does not exist.
        let accept = MEDIA_TYPES.join(", ") + ", */*";
        let headers = [("accept", accept.as_str())];
        let send = |credentials: &Credentials| match method {
            Method::Get => self.client.get(address, credentials, &headers, Limit::ManifestSize),
            Method::Head => self.client.head(address, credentials, &headers),
        };
        let response = send(self.token.as_ref().unwrap_or(self.credentials))?;
        // A host that we were redirected to gets no say in where our credentials go.
        let is_registry = response.address().url().origin() == self.registry.url().origin();
        if response.status() == 401
            && is_registry
            && let Some(challenge) = response.headers("www-authenticate").find_map(bearer_challenge)
        {
            let token = self.fetch_token(&challenge)?;
            return Ok(send(self.token.insert(token))?.success()?);
        }
        Ok(response.success()?)
    }

    /// Gets a bearer token for the registry from the token service that a challenge names.
    fn fetch_token(&self, challenge: &BTreeMap<String, String>) -> Result<Credentials, Error> {
        #[derive(Deserialize)]
        struct Grant {
            token: Option<String>,
            access_token: Option<String>,
        }

        let address = self.token_address(challenge)?;
        let response =
            self.client.get(&address, self.credentials, &[], Limit::ManifestSize)?.success()?;
        let token = serde_json::from_slice::<Grant>(response.body())
            .ok()
            .and_then(|grant| grant.token.or(grant.access_token))
            .ok_or_else(|| Error::malformed(response.address(), "it gave no token"))?;
        Ok(Credentials::bearer(&Secret::new(&token), self.registry)?)
    }

    /// Builds the URL to ask for a token: the challenge's realm, with its service and scopes as parameters.
    ///
    /// Fails unless the realm uses HTTPS or the registry's own scheme.
    fn token_address(&self, challenge: &BTreeMap<String, String>) -> Result<Address, Error> {
        let realm = challenge
            .get("realm")
            .and_then(|realm| url::Url::parse(realm).ok())
            .filter(|realm| ["https", self.registry.url().scheme()].contains(&realm.scheme()));
        let Some(mut url) = realm else {
            return Err(Error::malformed(
                "the registry's login challenge",
                "it names no token service, or one that is less secure than the registry",
            ));
        };
        let mut parameters = Vec::new();
        if let Some(service) = challenge.get("service") {
            parameters.push(("service", service.as_str()));
        }
        if let Some(scopes) = challenge.get("scope") {
            parameters.extend(scopes.split(' ').map(|scope| ("scope", scope)));
        }
        url.query_pairs_mut().extend_pairs(parameters);
        Ok(url.try_into()?)
    }
}

/// Returns the parameters of the `Bearer` challenge in a `WWW-Authenticate` header, or `None` if it has none.
///
/// The header may hold other challenges too, and a quoted value may hold commas.
fn bearer_challenge(header: &str) -> Option<BTreeMap<String, String>> {
    let mut bearer: Option<BTreeMap<String, String>> = None;
    let mut rest = header;
    while let Some((before, after)) = rest.split_once('=') {
        // Each challenge starts with its scheme, before the name of its first parameter.
        let mut words = before.split([' ', ',']).filter(|word| !word.is_empty()).rev();
        let name = words.next().unwrap_or_default();
        match words.next() {
            Some(_) if bearer.is_some() => break,
            Some(scheme) if scheme.eq_ignore_ascii_case("bearer") => bearer = Some(BTreeMap::new()),
            _ => {}
        }
        let (text, terminator) = match after.strip_prefix('"') {
            Some(quoted) => (quoted, '"'),
            None => (after, ','),
        };
        let (value, after_value) = text.split_once(terminator).unwrap_or((text, ""));
        if let Some(parameters) = &mut bearer {
            parameters.insert(name.to_lowercase(), value.to_owned());
        }
        rest = after_value;
    }
    bearer
}

/// Returns the next page from a response's `Link` header, or `None` on the last page. Fails if it has another origin.
fn next_page(response: &Response) -> Result<Option<Address>, Error> {
    let mut links = response
        .headers("link")
        .flat_map(|header| header.split('<'))
        .filter_map(|link| link.split_once('>'));
    let Some((target, _)) = links.find(|(_, parameters)| has_rel_next(parameters)) else {
        return Ok(None);
    };
    let current = response.address().url();
    match current.join(target) {
        Ok(next) if next.origin() == current.origin() => Ok(Some(next.try_into()?)),
        _ => Err(Error::malformed(response.address(), "its next page is not on the same server")),
    }
}

/// Whether a link's parameters say `rel=next`. By RFC 8288, a link may have several relations, in any case.
fn has_rel_next(parameters: &str) -> bool {
    let mut pairs = parameters.split([';', ',']).filter_map(|parameter| parameter.split_once('='));
    let Some((_, relations)) = pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case("rel"))
    else {
        return false;
    };
    relations.split([' ', '"']).any(|relation| relation.eq_ignore_ascii_case("next"))
}
