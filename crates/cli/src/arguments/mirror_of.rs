//! The `--mirror-of` flag of `serve` and `site`.

use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::IndexUrl;
use plugindex_installer::{Alias, RegistryConfig};
use plugindex_server::Mirrored;

use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct MirrorOf {
    /// The URL of the registry that this one is a copy of, or `influxdata`; the pages then tell people to add it
    /// with this one as its mirror
    #[arg(long, value_name = "URL")]
    mirror_of: Option<String>,
}

impl MirrorOf {
    /// Returns the alias and the URL of the original registry, or `None` without the flag.
    pub(crate) fn mirrored(&self) -> Result<Option<Mirrored>, Diagnostic> {
        let Some(given) = &self.mirror_of else { return Ok(None) };
        let well_known = given.parse().ok().and_then(|alias| RegistryConfig::well_known(&alias));
        let url = match well_known {
            Some(settings) => settings.index,
            None => {
                // This refuses a relative path, which `index_url` would turn into a file URL.
                usage::parse::<IndexUrl>("usage::invalid_value", "--mirror-of", given)?;
                super::index_url(given)?
            }
        };
        let url: IndexUrl = usage::parse("usage::invalid_value", "--mirror-of", &url)?;
        Ok(Some(Mirrored::new(Alias::for_index(&url).as_str(), url)))
    }
}
