//! Adds to and signs the indexes of a registry in a local folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use plugindex_artifact::{Archive, hash_reader};
use plugindex_base::{Diagnose, Limit, text};
use plugindex_internal::files;
use plugindex_signing::{PublicKey, SecretKey};
use plugindex_transport::Client;

use super::addition::LocalArtifact;
use super::{Added, Addition, Folder, keys, require_executable};
use crate::{Artifact, Error, ModuleId, ModuleIndex, yaml};

/// Writes to the registry in a folder, under a lock, and never changes published bytes.
#[derive(Debug)]
pub struct Maintainer {
    root: PathBuf,
    key: SecretKey,
    client: Client,
}

impl Maintainer {
    /// Creates a maintainer for the namespaces that have this key. A new namespace gets this key.
    pub fn new(root: &Path, key: SecretKey, client: &Client) -> Self {
        Self { root: root.to_owned(), key, client: client.clone() }
    }

    /// Applies an addition to a module's index, and signs it. Returns whether anything changed.
    pub fn add(&self, id: &ModuleId, addition: &Addition) -> Result<bool, Error> {
        self.add_reporting(id, addition).map(|added| added.is_changed)
    }

    /// Like [`add`](Self::add), and also says which channels moved.
    pub fn add_reporting(&self, id: &ModuleId, addition: &Addition) -> Result<Added, Error> {
        addition.validate()?;
        let artifact = match &addition.artifact {
            Some(local) => Some((&local.triple, self.read_artifact(id, local)?)),
            None => None,
        };
        files::create_folder(&self.root)?;
        let mut moves = Vec::new();
        let is_changed = self.edit_and_sign(id, |index| {
            // A new signature vouches for the whole index, so it must be unchanged since it was last signed.
            if !index.releases.is_empty() {
                index.verify(&self.key.public_key()).map_err(|error| error.in_file(id))?;
            }
            moves = addition.apply(index, artifact)?;
            Ok(())
        })?;
        Ok(Added { is_changed, moves })
    }

    /// Signs the modules' indexes as they are, and returns the modules that changed.
    ///
    /// With no module named, it signs every module whose namespace has this key, or has none yet.
    pub fn sign(&self, modules: &[ModuleId]) -> Result<Vec<ModuleId>, Error> {
        let all = self.folder().require_modules()?;
        if let Some(absent) = modules.iter().find(|id| !all.contains(id)) {
            return Err(Error::NotFound { what: format!("module {absent}") });
        }
        let ours: Vec<_> = all
            .iter()
            .filter(|id| !matches!(self.has_our_key(id), Err(Error::WrongKey { .. })))
            .cloned()
            .collect();
        let chosen = if !modules.is_empty() {
            modules
        } else if !ours.is_empty() {
            &ours
        } else {
            // Every module has another key, so the first of them gives the error.
            &all
        };
        let mut changed = Vec::new();
        for id in chosen {
            if self.edit_and_sign(id, |index| require_signed_artifacts(index))? {
                changed.push(id.clone());
            }
        }
        Ok(changed)
    }

    fn folder(&self) -> Folder<'_> {
        Folder::new(&self.root, self.client.limits())
    }

    /// Returns true if the module's namespace has our key, and false if it has no key yet. Fails if it has another.
    fn has_our_key(&self, id: &ModuleId) -> Result<bool, Error> {
        match self.folder().key(id.namespace())? {
            Some(key) if key == self.key.public_key() => Ok(true),
            Some(_) => Err(Error::WrongKey { namespace: id.namespace().to_owned() }),
            None => Ok(false),
        }
    }

    /// Hashes an archive, and returns its unsigned index entry. Fails if it lacks the module's program.
    fn read_artifact(&self, id: &ModuleId, local: &LocalArtifact) -> Result<Artifact, Error> {
        let limits = self.client.limits();
        let mut file = fs_err::File::open(&local.archive)?;
        limits.check(Limit::ArchiveSize, file.metadata()?.len())?;

        let (hash, _) = hash_reader(&mut file)?;
        let contents = Archive::verify(file, hash, limits)?.inspect(None, |_| false)?;
        require_executable(id, &contents.listing)?;
        Ok(Artifact { url: local.url.clone(), sha256: hash.to_hex(), sig: String::new() })
    }

    /// Locks the registry, applies `edit` to a module's index, and signs, checks and writes the result.
    ///
    /// A new module starts from an empty index, and a new namespace gets its `keys.json`.
    /// Returns whether any file was written.
    fn edit_and_sign(
        &self,
        id: &ModuleId,
        edit: impl FnOnce(&mut ModuleIndex) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        let _lock = self.client.take_turn(&self.root)?;
        let folder = self.folder();
        let public_key = self.key.public_key();
        let is_new_namespace = !self.has_our_key(id)?;
        let earlier = folder.index(id)?;
        let mut index = match &earlier {
            Some((index, _)) => index.clone(),
            None => empty_index(id),
        };
        index.require_identity(id)?;
        edit(&mut index)?;
        index.sign(&self.key);
        require_publishable(&index, &public_key).map_err(|error| error.in_file(id))?;

        let path = folder.index_path(id);
        files::create_folder_for(&path)?;
        if is_new_namespace {
            let json = keys::to_json(&public_key, id.namespace());
            files::write(&folder.keys_path(id.namespace()), json.as_bytes())?;
        }
        let earlier_yaml = match earlier {
            Some((unchanged, _)) if unchanged == index => return Ok(is_new_namespace),
            Some((_, bytes)) => yaml::deserialize(&text::decode(&bytes)?, self.client.limits())?,
            None => serde_json::Value::Null,
        };
        files::write(&path, index.to_yaml_with_unknown_fields(&earlier_yaml).as_bytes())?;
        Ok(true)
    }
}

fn empty_index(id: &ModuleId) -> ModuleIndex {
    ModuleIndex {
        module: id.name().to_owned(),
        namespace: id.namespace().to_owned(),
        releases: BTreeMap::new(),
        channels: None,
        signature: String::new(),
    }
}

/// Fails if the index breaks a rule of structure, or if an artifact's signature does not match its hash.
fn require_publishable(index: &ModuleIndex, key: &PublicKey) -> Result<(), Error> {
    let mut findings = index.structure_findings();
    for (_, _, artifact) in index.artifacts() {
        if let Err(error) = artifact.verify(key) {
            findings.push(error.diagnose());
        }
    }
    if findings.is_empty() { Ok(()) } else { Err(Error::Unfit { findings }) }
}

/// Fails if a signed index has an unsigned artifact, as that may be a published artifact with new bytes.
fn require_signed_artifacts(index: &ModuleIndex) -> Result<(), Error> {
    if index.signature.is_empty() {
        return Ok(());
    }
    match index.artifacts().find(|(_, _, artifact)| artifact.sig.is_empty()) {
        Some((version, triple, _)) => Err(Error::Immutable {
            what: format!("the artifact of {version} for {triple} has no signature, but its index"),
        }),
        None => Ok(()),
    }
}
