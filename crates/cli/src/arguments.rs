//! Arguments that several commands share.
//!
//! The types have `//` comments, because clap would put a doc comment into `--help`.

mod access;
mod change;
#[cfg(feature = "server")]
mod content;
mod global;
mod home;
mod host;
mod keys;
#[cfg(feature = "server")]
mod mirror_of;
mod plugin_dir;
mod writing;

use std::path::{Path, PathBuf};

use plugindex_base::Diagnostic;
use plugindex_internal::text::is_blank;
use plugindex_transport::Address;

pub(crate) use self::access::{Access, index_url};
pub(crate) use self::change::ChangeOptions;
#[cfg(feature = "server")]
pub(crate) use self::content::ContentSources;
pub(crate) use self::global::{GlobalArguments, parse_duration};
pub(crate) use self::home::unexpanded_home_warnings;
pub(crate) use self::host::Host;
pub(crate) use self::keys::{load_public_key, load_secret_keys, secret_from_env};
#[cfg(feature = "server")]
pub(crate) use self::mirror_of::MirrorOf;
pub(crate) use self::plugin_dir::PluginDir;
pub(crate) use self::writing::{Destination, Signing};

/// Parses an http or https URL. A local path is refused, with an error that names the `argument`.
pub(crate) fn web_address(argument: &str, text: &str) -> Result<Address, Diagnostic> {
    let address: Address = text.trim_matches(is_blank).parse()?;
    if address.path().is_some() {
        let message = format!("{argument} is not a web address");
        return Err(Diagnostic::new("usage::invalid_value", message)
            .with_hint("start it with https:// or http://"));
    }
    Ok(address)
}

/// Makes a path absolute, as results and errors show it, without following links. If that fails, it stays as it is.
pub(crate) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).map_or_else(|_| path.to_owned(), |path| path.components().collect())
}
