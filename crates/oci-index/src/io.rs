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

/// Asks an index, and returns its answer with `Registry` made absolute.
///
/// `index` is the server, or one of its two endpoints. A static host ignores the parameters, so
/// the answer is filtered here once more.
pub fn query(
    index: &Address,
    query: &Query,
    credentials: &Credentials,
    client: &Client,
) -> Result<Answer, Error> {
    let is_endpoint = ["/index/static", "/index/dynamic"]
        .iter()
        .any(|ending| index.url().path().ends_with(ending))
        || index.path().is_some_and(|it| it.is_file());
    let endpoint = if is_endpoint { index.clone() } else { index.child("index").child("static") };
    let (answer, base) = if endpoint.path().is_some() {
        (
            Answer::parse(&client.document(&endpoint, credentials, Limit::IndexSize)?.bytes()?)?,
            endpoint,
        )
    } else {
        let mut url = endpoint.url().clone();
        let parameters: Vec<String> = url
            .query()
            .map(str::to_owned)
            .into_iter()
            .chain([query.to_string()])
            .filter(|it| !it.is_empty())
            .collect();
        url.set_query(Some(&*parameters.join("&")).filter(|joined| !joined.is_empty()));
        let response = client
            .get(
                &url.try_into()?,
                credentials,
                &[("accept", "application/json")],
                Limit::IndexSize,
            )?
            .success()?;
        (Answer::parse(response.body())?, response.address().clone())
    };
    let registry = base
        .url()
        .join(&answer.registry)
        .map_err(|error| Error::malformed("the answer's Registry", error))?;
    Ok(query.answer(registry.as_str(), &answer.results))
}
