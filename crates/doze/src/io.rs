//! Everything that touches a file or the network.

mod addition;
mod folder;
mod keys;
mod maintainer;
mod registry;

pub use self::addition::{Added, Addition, ChannelMove};
pub(crate) use self::folder::Folder;
pub use self::keys::KeyTrust;
pub use self::maintainer::Maintainer;
pub use self::registry::{Module, Registry};

use plugindex_artifact::Listing;

use crate::{Error, ModuleId};

const INDEX_FILE: &str = "index.yaml";
const KEYS_FILE: &str = "keys.json";

/// Fails unless an archive's files include the module's program, marked as executable.
fn require_executable(id: &ModuleId, files: &Listing) -> Result<(), Error> {
    let path = id.executable_path();
    if files.get(path.as_str()).is_some_and(|file| file.executable) {
        Ok(())
    } else {
        Err(Error::NoExecutable { path })
    }
}
