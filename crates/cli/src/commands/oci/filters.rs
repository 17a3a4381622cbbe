//! The options that choose images, which `oci query` and `oci export` share.

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_oci_index::Query;

// Repeats of one filter are alternatives, and different filters must all hold.
#[derive(Debug, Args)]
pub(crate) struct Filters {
    /// Only images in this repository; repeat any filter to match one of several values
    #[arg(long, value_name = "NAME")]
    repository: Vec<String>,
    /// Only images with this tag, or in a multi-platform list with this tag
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
    /// Translates the flags into the protocol's query parameters.
    pub(super) fn query(&self) -> Result<Query, Diagnostic> {
        let mut query = Query::new();
        for (key, values) in [
            ("repository", &self.repository),
            ("tag", &self.tag),
            ("os", &self.os),
            ("architecture", &self.architecture),
        ] {
            for value in values {
                query = query.with(key, value)?;
            }
        }
        for (kind, filters) in [("label", &self.label), ("annotation", &self.annotation)] {
            for filter in filters {
                query = match filter.split_once('=') {
                    Some((name, value)) => query.with(&format!("{kind}:{name}"), value)?,
                    None => {
                        let name = filter.trim_end_matches(":exists");
                        query.with(&format!("{kind}:{name}:exists"), "1")?
                    }
                };
            }
        }
        Ok(query)
    }
}
