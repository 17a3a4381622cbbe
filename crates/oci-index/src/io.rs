//! Everything that touches a file or the network.

mod ambiguity;
mod crawl;
mod gap;
mod layouts;
mod session;

use plugindex_base::Limit;
use plugindex_transport::{Address, Client, Credentials};

pub use self::crawl::Crawler;
pub use self::gap::Gap;
pub use self::layouts::Layouts;
use crate::{Answer, Error, Query};

/// Sends a query to an index, and returns the answer with its `Registry` URL made absolute.
///
/// `index` is the server, one of its two endpoints, or a local export. A static host ignores the
/// query, so the answer is filtered again here.
pub fn query(
    index: &Address,
    query: &Query,
    credentials: &Credentials,
    client: &Client,
) -> Result<Answer, Error> {
    let endpoint = endpoint_of(index);
    let (answer, answered_from) = if endpoint.path().is_some() {
        let json = client.document(&endpoint, credentials, Limit::IndexSize)?.bytes()?;
        (Answer::parse(&json)?, endpoint)
    } else {
        let address = with_query(&endpoint, query)?;
        let headers = [("accept", "application/json")];
        let response = client.get(&address, credentials, &headers, Limit::IndexSize)?.success()?;
        (Answer::parse(response.body())?, response.address().clone())
    };
    let registry = answered_from
        .url()
        .join(&answer.registry)
        .map_err(|error| Error::malformed("the answer's Registry", error))?;
    Ok(query.answer(registry.as_str(), &answer.results))
}

/// Returns `index` itself if it is an endpoint or a local file, and otherwise `index/static` under it.
fn endpoint_of(index: &Address) -> Address {
    let url_path = index.url().path();
    let is_endpoint = url_path.ends_with("/index/static")
        || url_path.ends_with("/index/dynamic")
        || index.path().is_some_and(|path| path.is_file());
    if is_endpoint { index.clone() } else { index.child("index").child("static") }
}

/// Appends the query's parameters to any that the endpoint's URL already has.
fn with_query(endpoint: &Address, query: &Query) -> Result<Address, Error> {
    let mut url = endpoint.url().clone();
    let mut parts = vec![url.query().unwrap_or_default().to_owned(), query.to_string()];
    parts.retain(|part| !part.is_empty());
    let parameters = parts.join("&");
    url.set_query(if parameters.is_empty() { None } else { Some(&parameters) });
    Ok(url.try_into()?)
}
