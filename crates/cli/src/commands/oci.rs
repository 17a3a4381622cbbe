#[cfg(feature = "server")]
mod export;
mod filters;

use clap::Subcommand;
use plugindex_internal::text::count;
use plugindex_oci_index::{Image, Query};
use plugindex_transport::{Address, Credentials};

use self::filters::Filters;
use crate::arguments::secret;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Subcommand)]
pub(crate) enum Oci {
    /// Ask a registry index for images
    Query {
        /// The server, one of its two endpoints, or an exported folder or file
        url: String,
        #[command(flatten)]
        filters: Filters,
        /// Send the bearer token that this environment variable holds
        #[arg(long, value_name = "VAR")]
        token_env: Option<String>,
    },
    /// Write a static answer, for a host that runs no server
    #[cfg(feature = "server")]
    Export(export::Export),
}

impl Oci {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        match self {
            Self::Query { url, filters, token_env } => {
                query(&url.parse()?, &filters.query()?, token_env.as_deref(), context)
            }
            #[cfg(feature = "server")]
            Self::Export(command) => command.run(context),
        }
    }
}

fn query(
    index: &Address,
    query: &Query,
    token_env: Option<&str>,
    context: &Context<'_>,
) -> Outcome {
    let token = token_env.map(|variable| secret("--token-env", variable)).transpose()?;
    let credentials =
        token.map(|token| Credentials::bearer(&token, index)).transpose()?.unwrap_or_default();
    let answer = plugindex_oci_index::query(index, query, &credentials, &context.client)?;
    context.report(&answer, |text| {
        let mut rows = Vec::new();
        for repository in &answer.results {
            let row = |image: &Image, tags: &[String]| {
                [
                    repository.name.clone(),
                    tags.join(", "),
                    format!("{}/{}", image.os, image.architecture),
                    image.digest.to_string(),
                ]
            };
            rows.extend(repository.images.iter().map(|image| row(image, &image.tags)));
            rows.extend(
                repository
                    .lists
                    .iter()
                    .flat_map(|list| list.images.iter().map(|image| row(image, &list.tags))),
            );
        }
        text.line(format!("{} at {}", count(rows.len(), "image"), answer.registry));
        if !rows.is_empty() {
            text.table(["REPOSITORY", "TAGS", "PLATFORM", "DIGEST"], rows);
        }
    })
}
