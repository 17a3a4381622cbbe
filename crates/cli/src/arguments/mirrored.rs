use clap::Args;
use plugindex_base::Diagnostic;
use plugindex_index_format::IndexUrl;
use plugindex_installer::{Alias, RegistryConfig};
use plugindex_server::Mirrored;

use crate::usage;

#[derive(Debug, Args)]
pub(crate) struct MirrorOf {
    /// The URL of the index that this is a copy of, or `influxdata`, so that the pages' commands find dependencies
    #[arg(long, value_name = "URL")]
    mirror_of: Option<String>,
}

impl MirrorOf {
    pub(crate) fn mirrored(&self) -> Result<Option<Mirrored>, Diagnostic> {
        let Some(given) = &self.mirror_of else { return Ok(None) };
        let known = given.parse().ok().and_then(|alias| RegistryConfig::well_known(&alias));
        if known.is_none() {
            usage::parse::<IndexUrl>("usage::invalid_value", "--mirror-of", given)?;
        }
        let url = known.map_or_else(|| super::index_url(given), |settings| Ok(settings.index))?;
        let url: IndexUrl = usage::parse("usage::invalid_value", "--mirror-of", &url)?;
        Ok(Some(Mirrored::new(Alias::for_index(&url).as_str(), url)))
    }
}
