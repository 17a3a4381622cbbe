//! Arguments that several commands share.

mod global;
mod host;
#[cfg(feature = "server")]
mod images;
mod keys;
#[cfg(feature = "server")]
mod mirrored;
mod places;
mod writing;

use std::path::{Path, PathBuf};

use plugindex_base::Diagnostic;
use plugindex_transport::Address;

pub(crate) use self::global::{GlobalArguments, duration};
pub(crate) use self::host::Host;
#[cfg(feature = "server")]
pub(crate) use self::images::Content;
pub(crate) use self::keys::{public_key, secret, secret_keys};
#[cfg(feature = "server")]
pub(crate) use self::mirrored::MirrorOf;
pub(crate) use self::places::{Access, Database, PluginDir, index_url};
pub(crate) use self::writing::{Destination, Signing};

pub(crate) fn web_address(argument: &str, text: &str) -> Result<Address, Diagnostic> {
    let not_web = || {
        Diagnostic::new("usage::invalid_value", format!("{argument} is not a web address"))
            .with_hint("start it with https:// or http://")
    };
    Some(text.parse::<Address>()?).filter(|address| address.path().is_none()).ok_or_else(not_web)
}

/// Results and errors name absolute paths.
pub(crate) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).map_or_else(|_| path.to_owned(), |path| path.components().collect())
}
