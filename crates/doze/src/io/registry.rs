use std::io;
use std::path::{Path, PathBuf};

use plugindex_artifact::{Archive, hash_reader};
use plugindex_base::Limit;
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

/// An index that is signed by its namespace's key, and is the one that was asked for.
#[derive(Debug)]
pub struct Module {
    id: ModuleId,
    index: ModuleIndex,
    key: PublicKey,
    address: Address,
    client: Client,
}

impl Registry {
    /// The registry whose namespaces are directly under `root`.
    pub fn new(root: Address, trust: KeyTrust, client: &Client) -> Self {
        Self { root, trust, client: client.clone() }
    }

    /// Fetches and verifies one module's index. A key is pinned only once it has verified one.
    pub fn module(&self, id: &ModuleId) -> Result<Module, Error> {
        let namespace = self.root.child(id.namespace());
        let address = namespace.child(id.name()).child(INDEX_FILE);
        let (index, key) =
            self.read(&address, Limit::IndexSize, format!("module {id}"), |yaml| {
                let verified = |key: PublicKey| {
                    let index = ModuleIndex::parse(yaml, self.client.limits())
                        .map_err(|it| it.in_file(&address))?;
                    index
                        .verify(&key)
                        .and_then(|()| index.require_identity(id))
                        .map_err(|it| it.in_file(&address))?;
                    Ok::<_, Error>((index, key))
                };
                let pins = match &self.trust {
                    KeyTrust::Given(key) => return verified(*key),
                    KeyTrust::FirstUse(pins) => pins,
                };
                let (keys, what) =
                    (namespace.child(KEYS_FILE), format!("{}/{KEYS_FILE}", id.namespace()));
                self.read(&keys, Limit::ManifestSize, what, |json| {
                    let key = keys::parse(json, id.namespace()).map_err(|it| it.in_file(&keys))?;
                    let module = verified(key)?;
                    self.pin(pins, id.namespace(), key).map(|()| module)
                })
            })?;
        Ok(Module { id: id.clone(), index, key, address, client: self.client.clone() })
    }

    /// The file is cached only if `accept` takes it.
    fn read<T>(
        &self,
        address: &Address,
        limit: Limit,
        what: String,
        accept: impl FnOnce(&[u8]) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match self
            .client
            .request(address, &Credentials::none(), limit)
            .read(|it| accept(&it.to_vec()?))
        {
            // A static host may answer for a missing file with a page and status 200.
            Err(Error::Transport(
                TransportError::NotFound { .. } | TransportError::Html { .. },
            )) => Err(Error::NotFound { what }.in_file(&self.root)),
            result => result,
        }
    }

    /// A pin is an ordinary public key file, named after its namespace.
    fn pin(&self, pins: &Path, namespace: &str, found: PublicKey) -> Result<(), Error> {
        let pin = pins.join(format!("{namespace}.pub"));
        if !pin.exists() {
            fs_err::create_dir_all(pins)?;
            let _turn = self.client.take_turn(pins)?;
            if !pin.exists() {
                files::write(&pin, format!("{found}\n").as_bytes())?;
            }
        }
        match PublicKey::load(&pin)
            .map_err(|error| io::Error::other(format!("{}: {error}", pin.display())))?
        {
            pinned if pinned == found => Ok(()),
            pinned => {
                Err(Error::KeyChanged { namespace: namespace.to_owned(), pinned, found, pin })
            }
        }
    }
}

impl Module {
    /// The index.
    pub fn index(&self) -> &ModuleIndex {
        &self.index
    }

    /// A release's artifact for one platform, with its signature verified.
    pub fn artifact(&self, version: &str, triple: &str) -> Result<&Artifact, Error> {
        let all = || self.index.artifacts().filter(|&(of, _, _)| of == version);
        let (_, _, artifact) =
            all().find(|&(_, platform, _)| platform == triple).ok_or_else(|| {
                Error::NoArtifact {
                    version: version.to_owned(),
                    triple: triple.to_owned(),
                    triples: all().map(|(_, triple, _)| triple.to_owned()).collect(),
                }
            })?;
        artifact.verify(&self.key).map(|()| artifact)
    }

    /// Downloads, verifies and unpacks an artifact into `out`, and returns the path of its program.
    ///
    /// No file is overwritten: one that is there already must have the same content.
    pub fn fetch(&self, version: &str, triple: &str, out: &Path) -> Result<PathBuf, Error> {
        let artifact = self.artifact(version, triple)?;
        let malformed = |reason: &str| Error::Malformed {
            reason: format!("the artifact for {triple} {reason}"),
            location: None,
        };
        let hash = artifact.hash().ok_or_else(|| malformed("has no valid sha256"))?;
        let address: Address = self
            .address
            .url()
            .join(&artifact.url)
            .map_err(|_| malformed("has no valid url"))?
            .try_into()?;
        let mut archive = Archive::verify(
            self.client.download(&address, &Credentials::none(), hash.sha256())?,
            hash,
            self.client.limits(),
        )?;

        fs_err::create_dir_all(out)?;
        let scratch = tempfile::Builder::new().prefix(".plugindex-tmp-").tempdir_in(out)?;
        let staged = scratch.path().join("files");
        let listing = archive.unpack(None, &staged)?;
        require_executable(&self.id, &listing)?;
        for (file, record) in &listing {
            let path = file.under(out);
            let is_behind_link =
                path.ancestors().take_while(|&part| part != out).any(Path::is_symlink);
            if is_behind_link
                || (path.exists()
                    && !(path.is_file()
                        && hash_reader(fs_err::File::open(&path)?)?.0 == record.hash))
            {
                return Err(Error::Occupied { path });
            }
        }
        for file in listing.keys() {
            file.under(out).parent().map_or(Ok(()), fs_err::create_dir_all)?;
            fs_err::rename(file.under(&staged), file.under(out))?;
        }
        Ok(out.join(self.id.executable()))
    }
}
