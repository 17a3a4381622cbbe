//! The options that choose images, which `oci query` and `oci export` share.

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_oci_index::Query;

// Repeats of one filter are alternatives, and different filters must all hold.
#[derive(Debug, Args)]
pub(crate) struct Filters {
    /// Only images in this repository; like every filter, it may be repeated for alternatives
    #[arg(long, value_name = "NAME")]
    repository: Vec<String>,
    /// Only images with this tag, or in a list with it
    #[arg(long)]
    tag: Vec<String>,
    /// Only images for this operating system
    #[arg(long)]
    os: Vec<String>,
    /// Only images for this architecture
    #[arg(long, value_name = "ARCH")]
    architecture: Vec<String>,
    /// Only images that have this label, with this value if one is given
    #[arg(long, value_name = "NAME[=VALUE]")]
    label: Vec<String>,
    /// Only images that have this annotation, with this value if one is given
    #[arg(long, value_name = "NAME[=VALUE]")]
    annotation: Vec<String>,
}

impl Filters {
    pub(super) fn query(&self) -> Result<Query, Diagnostic> {
        let mut query = Query::new();
        for (key, values) in [
            ("repository", &self.repository),
            ("tag", &self.tag),
            ("os", &self.os),
            ("architecture", &self.architecture),
        ] {
            query = values.iter().try_fold(query, |query, value| query.with(key, value))?;
        }
        for (map, filters) in [("label", &self.label), ("annotation", &self.annotation)] {
            query =
                filters.iter().try_fold(query, |query, filter| match filter.split_once('=') {
                    Some((name, value)) => query.with(&format!("{map}:{name}"), value),
                    None => query
                        .with(&format!("{map}:{}:exists", filter.trim_end_matches(":exists")), "1"),
                })?;
        }
        Ok(query)
    }
}
