//! Everything that touches a file or the network.

mod folder;
mod keys;
mod maintainer;
mod registry;

pub(crate) use self::folder::Folder;
pub use self::keys::KeyTrust;
pub use self::maintainer::{Added, Addition, ChannelMove, Maintainer};
pub use self::registry::{Module, Registry};

use plugindex_artifact::Listing;

use crate::{Error, ModuleId};

const INDEX_FILE: &str = "index.yaml";
const KEYS_FILE: &str = "keys.json";

fn require_executable(id: &ModuleId, files: &Listing) -> Result<(), Error> {
    let path = id.executable();
    if files.get(path.as_str()).is_some_and(|file| file.executable) {
        Ok(())
    } else {
        Err(Error::NoExecutable { path })
    }
}
