//! The client's side: fetches and verifies a module's index, and downloads its artifacts.

use std::io;
use std::path::{Path, PathBuf};

use plugindex_artifact::{Archive, Listing, hash_reader};
use plugindex_base::Limit;
use plugindex_index_format::ArchiveHash;
use plugindex_internal::files;
use plugindex_signing::PublicKey;
use plugindex_transport::{Address, Client, Credentials, Error as TransportError};

use super::{INDEX_FILE, KEYS_FILE, KeyTrust, keys, require_executable};
use crate::{Artifact, Error, ModuleId, ModuleIndex};

/// A registry in a folder or at a URL, read as a client reads it.
#[derive(Debug)]
pub struct Registry {
    root: Address,
    trust: KeyTrust,
    client: Client,
}

/// A verified index: it is signed by its namespace's key, and names the module that was requested.
#[derive(Debug)]
pub struct Module {
    id: ModuleId,
    index: ModuleIndex,
    key: PublicKey,
    address: Address,
    client: Client,
}

impl Registry {
    /// Creates a client for the registry whose namespaces are directly under `root`.
    pub fn new(root: Address, trust: KeyTrust, client: &Client) -> Self {
        Self { root, trust, client: client.clone() }
    }

    /// Fetches and verifies one module's index. A key is pinned only after it has verified an index.
    pub fn module(&self, id: &ModuleId) -> Result<Module, Error> {
        let address = self.root.child(id.namespace()).child(id.name()).child(INDEX_FILE);
        self.read(&address, Limit::IndexSize, format!("module {id}"), |yaml| {
            let verify_with = |key| {
                self.verify_index(id, &address, yaml, key).map_err(|error| error.in_file(&address))
            };
            match &self.trust {
                KeyTrust::Given(key) => verify_with(*key),
                KeyTrust::FirstUse(pins) => {
                    self.verify_with_published_key(id.namespace(), pins, verify_with)
                }
            }
        })
    }

    /// Parses the index that was read from `address`. Fails unless `key` signed it and it is for the module `id`.
    fn verify_index(
        &self,
        id: &ModuleId,
        address: &Address,
        yaml: &[u8],
        key: PublicKey,
    ) -> Result<Module, Error> {
        let index = ModuleIndex::parse(yaml, self.client.limits())?;
        index.verify(&key)?;
        index.require_identity(id)?;
        Ok(Module {
            id: id.clone(),
            index,
            key,
            address: address.clone(),
            client: self.client.clone(),
        })
    }

    /// Fetches a namespace's key, and calls `verify_with` on it. Then pins the key, or checks it against its pin.
    fn verify_with_published_key(
        &self,
        namespace: &str,
        pins: &Path,
        verify_with: impl FnOnce(PublicKey) -> Result<Module, Error>,
    ) -> Result<Module, Error> {
        let address = self.root.child(namespace).child(KEYS_FILE);
        self.read(&address, Limit::ManifestSize, format!("{namespace}/{KEYS_FILE}"), |json| {
            let key = keys::parse(json, namespace).map_err(|error| error.in_file(&address))?;
            let module = verify_with(key)?;
            self.pin_or_compare(pins, namespace, key)?;
            Ok(module)
        })
    }

    /// Fetches a file, and returns what `accept` makes of it. The file is cached only if `accept` succeeds.
    ///
    /// `what` names the file in the error if it does not exist.
    fn read<T>(
        &self,
        address: &Address,
        limit: Limit,
        what: String,
        accept: impl FnOnce(&[u8]) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let credentials = Credentials::none();
        let request = self.client.request(address, &credentials, limit);
        match request.read(|document| accept(&document.to_vec()?)) {
            // A static host may answer for a missing file with a page and status 200.
            Err(Error::Transport(
                TransportError::NotFound { .. } | TransportError::Html { .. },
            )) => Err(Error::NotFound { what }.in_file(&self.root)),
            result => result,
        }
    }

    /// Pins `found` as a namespace's key if it has no pin yet, and fails if another key is pinned.
    ///
    /// A pin is an ordinary public key file in `pins`, named after its namespace.
    fn pin_or_compare(&self, pins: &Path, namespace: &str, found: PublicKey) -> Result<(), Error> {
        let pin = pins.join(format!("{namespace}.pub"));
        if !pin.exists() {
            fs_err::create_dir_all(pins)?;
            let _lock = self.client.take_turn(pins)?;
            if !pin.exists() {
                files::write(&pin, format!("{found}\n").as_bytes())?;
            }
        }
        let pinned = PublicKey::load(&pin)
            .map_err(|error| io::Error::other(format!("{}: {error}", pin.display())))?;
        if pinned != found {
            return Err(Error::KeyChanged { namespace: namespace.to_owned(), pinned, found, pin });
        }
        Ok(())
    }
}

impl Module {
    /// The index.
    pub fn index(&self) -> &ModuleIndex {
        &self.index
    }

    /// Returns a release's artifact for one platform, after verifying its signature.
    pub fn artifact(&self, version: &str, triple: &str) -> Result<&Artifact, Error> {
        let release = self.index.releases.get(version);
        let Some(artifact) = release.and_then(|release| release.artifacts.get(triple)) else {
            return Err(Error::NoArtifact {
                version: version.to_owned(),
                triple: triple.to_owned(),
                triples: release
                    .map(|release| release.artifacts.keys().cloned().collect())
                    .unwrap_or_default(),
            });
        };
        artifact.verify(&self.key)?;
        Ok(artifact)
    }

    /// Downloads, verifies and unpacks an artifact into `out`, and returns the path of its program.
    ///
    /// No file is overwritten: one that is there already must have the same content.
    pub fn fetch(&self, version: &str, triple: &str, out: &Path) -> Result<PathBuf, Error> {
        let (address, hash) = self.address_and_hash(version, triple)?;
        let download = self.client.download(&address, &Credentials::none(), hash.sha256())?;
        let mut archive = Archive::verify(download, hash, self.client.limits())?;

        fs_err::create_dir_all(out)?;
        let scratch = tempfile::Builder::new().prefix(".plugindex-tmp-").tempdir_in(out)?;
        let staged = scratch.path().join("files");
        let listing = archive.unpack(None, &staged)?;
        require_executable(&self.id, &listing)?;
        require_no_conflicts(&listing, out)?;
        for file in listing.keys() {
            let target = file.under(out);
            if let Some(folder) = target.parent() {
                fs_err::create_dir_all(folder)?;
            }
            fs_err::rename(file.under(&staged), target)?;
        }
        Ok(out.join(self.id.executable_path()))
    }

    /// Returns where to download an artifact, and its signed hash. Its URL may be relative to the index.
    fn address_and_hash(
        &self,
        version: &str,
        triple: &str,
    ) -> Result<(Address, ArchiveHash), Error> {
        let artifact = self.artifact(version, triple)?;
        let malformed = |reason: &str| Error::Malformed {
            reason: format!("the artifact for {triple} {reason}"),
            location: None,
        };
        let hash = artifact.hash().ok_or_else(|| malformed("has no valid sha256"))?;
        let url =
            self.address.url().join(&artifact.url).map_err(|_| malformed("has no valid url"))?;
        Ok((url.try_into()?, hash))
    }
}

/// Fails if putting these files into `out` would replace other content, or go through a symbolic link.
fn require_no_conflicts(listing: &Listing, out: &Path) -> Result<(), Error> {
    for (file, record) in listing {
        let path = file.under(out);
        if path.ancestors().take_while(|&part| part != out).any(Path::is_symlink) {
            return Err(Error::Occupied { path });
        }
        if !path.exists() {
            continue;
        }
        let is_identical =
            path.is_file() && hash_reader(fs_err::File::open(&path)?)?.0 == record.hash;
        if !is_identical {
            return Err(Error::Occupied { path });
        }
    }
    Ok(())
}
