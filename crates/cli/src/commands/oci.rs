//! `oci`: queries and exports an index of OCI images, in the protocol that Flatpak uses.

#[cfg(feature = "server")]
mod export;
mod filters;

use clap::Subcommand;
use plugindex_internal::text::count;
use plugindex_oci_index::{Image, Query};
use plugindex_transport::{Address, Credentials};

use self::filters::Filters;
use crate::arguments::secret_from_env;
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Subcommand)]
pub(crate) enum Oci {
    /// List the images in an OCI registry index
    Query {
        /// The server's URL, with or without /index/static or /index/dynamic, or a folder or file from `oci export`
        url: String,
        #[command(flatten)]
        filters: Filters,
        /// Log in with the bearer token in this environment variable
        #[arg(long, value_name = "VAR")]
        token_env: Option<String>,
    },
    /// Write the index as static files, for a plain web host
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

/// Asks the index for the images that match, and renders them. `token_env` names the variable with a bearer token.
fn query(
    index: &Address,
    query: &Query,
    token_env: Option<&str>,
    context: &Context<'_>,
) -> Outcome {
    let credentials = match token_env {
        Some(variable) => Credentials::bearer(&secret_from_env("--token-env", variable)?, index)?,
        None => Credentials::default(),
    };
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
            for image in &repository.images {
                rows.push(row(image, &image.tags));
            }
            for list in &repository.lists {
                for image in &list.images {
                    rows.push(row(image, &list.tags));
                }
            }
        }
        text.line(format!("{} at {}", count(rows.len(), "image"), answer.registry));
        if !rows.is_empty() {
            text.table(["REPOSITORY", "TAGS", "PLATFORM", "DIGEST"], rows);
        }
    })
}
