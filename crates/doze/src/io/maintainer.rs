use std::collections::BTreeMap;

use std::path::{Path, PathBuf};

use plugindex_artifact::{Archive, hash_reader};
use plugindex_base::{Diagnostic, text};
use plugindex_internal::files;
use plugindex_internal::text::is_unprintable;
use plugindex_signing::SecretKey;
use plugindex_transport::{Address, Client};

use super::{Folder, keys, require_executable};
use crate::id::is_word;
use crate::select::{STABLE, compare};
use crate::{Artifact, Error, ModuleId, ModuleIndex, Release, yaml};

/// A release, a new triple of one, or a move of channels to one.
#[derive(Debug, Clone)]
#[must_use]
pub struct Addition {
    version: String,
    protocol: Option<i64>,
    engines: Vec<String>,
    artifact: Option<(String, PathBuf, String)>,
    channels: Vec<String>,
}

impl Addition {
    /// Something about this version.
    pub fn new(version: &str) -> Self {
        Self {
            version: version.to_owned(),
            protocol: None,
            engines: Vec::new(),
            artifact: None,
            channels: Vec::new(),
        }
    }

    /// The protocol, which a new release needs and an existing one must have already.
    pub fn protocol(self, protocol: Option<i64>) -> Self {
        Self { protocol, ..self }
    }

    /// The engine majors, which an existing release must have already.
    pub fn engines(self, engines: Vec<String>) -> Self {
        Self { engines, ..self }
    }

    /// The archive for one platform, and the URL that clients will get it from.
    pub fn artifact(self, triple: &str, archive: &Path, url: &str) -> Self {
        Self { artifact: Some((triple.to_owned(), archive.to_owned(), url.to_owned())), ..self }
    }

    /// Points these channels at the version. With none, a new release becomes `stable` if it is higher than that.
    pub fn channels(self, channels: Vec<String>) -> Self {
        Self { channels, ..self }
    }

    /// Keeps to text that doze's two implementations sign alike.
    fn check_words(&self) -> Result<(), Error> {
        let invalid = |text: &String, expected| {
            Err(Error::InvalidValue { text: text::redact(text).into_owned(), expected })
        };
        if let Some(word) = self
            .channels
            .iter()
            .chain(self.artifact.iter().map(|(triple, ..)| triple))
            .find(|word| !is_word(word))
        {
            return invalid(word, "a word of letters, digits, `.`, `_` and `-`");
        }
        if let Some(major) =
            self.engines.iter().find(|major| !is_word(major) || major.contains('.'))
        {
            return invalid(major, "an engine's major, which has no dot");
        }
        match &self.artifact {
            Some((.., url))
                if !url.contains("://")
                    || url.contains(is_unprintable)
                    || url.parse::<Address>().is_err() =>
            {
                invalid(url, "an https, http or file URL without credentials")
            }
            _ => Ok(()),
        }
    }
}

/// What an [`Addition`] did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Added {
    /// False if it was all there already.
    pub is_changed: bool,
    /// The channels that now have the added version, and had another or none.
    pub moves: Vec<ChannelMove>,
}

/// One channel that moved.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct ChannelMove {
    /// Its name.
    pub channel: String,
    /// Its version before, unless it is new.
    pub previous_version: Option<String>,
}

/// Writes to the registry in a folder, under a lock, and never changes published bytes.
#[derive(Debug)]
pub struct Maintainer {
    root: PathBuf,
    key: SecretKey,
    client: Client,
}

impl Maintainer {
    /// A maintainer of the namespaces that have this key. A new namespace is given it.
    pub fn new(root: &Path, key: SecretKey, client: &Client) -> Self {
        Self { root: root.to_owned(), key, client: client.clone() }
    }

    /// Applies an addition, signs, and says whether anything changed.
    pub fn add(&self, id: &ModuleId, addition: &Addition) -> Result<bool, Error> {
        self.add_reporting(id, addition).map(|added| added.is_changed)
    }

    /// Like [`add`](Self::add), and also says which channels moved.
    pub fn add_reporting(&self, id: &ModuleId, addition: &Addition) -> Result<Added, Error> {
        addition.check_words()?;
        let artifact = addition
            .artifact
            .as_ref()
            .map(|(triple, archive, url)| {
                Ok::<_, Error>((triple, self.describe(id, archive, url)?))
            })
            .transpose()?;
        files::create_folder(&self.root)?;
        let mut moves = Vec::new();
        let is_changed = self.rewrite(id, |index| {
            // Signing vouches for all that is there, so that must be as it was last signed.
            if !index.releases.is_empty() {
                index.verify(&self.key.public_key()).map_err(|error| error.in_file(id))?;
            }
            apply(index, addition, artifact).map(|made| moves = made)
        })?;
        Ok(Added { is_changed, moves })
    }

    /// Signs the modules as they are, or with none named all that this key is for. Returns those that changed.
    pub fn sign(&self, modules: &[ModuleId]) -> Result<Vec<ModuleId>, Error> {
        let all = self.folder().require_modules()?;
        if let Some(absent) = modules.iter().find(|id| !all.contains(id)) {
            return Err(Error::NotFound { what: format!("module {absent}") });
        }
        let ours: Vec<_> = all
            .iter()
            .filter(|id| !matches!(self.require_key(id), Err(Error::WrongKey { .. })))
            .cloned()
            .collect();
        // With no module of ours, the first of the others gives the error.
        let chosen = [modules, &ours, &all]
            .into_iter()
            .find(|chosen| !chosen.is_empty())
            .unwrap_or_default();
        chosen
            .iter()
            .filter_map(|id| {
                self.rewrite(id, require_signed_artifacts)
                    .map(|is_changed| is_changed.then(|| id.clone()))
                    .transpose()
            })
            .collect()
    }

    fn folder(&self) -> Folder<'_> {
        Folder::new(&self.root, self.client.limits())
    }

    /// Says whether the namespace has a key yet.
    fn require_key(&self, id: &ModuleId) -> Result<bool, Error> {
        match self.folder().key(id.namespace())? {
            Some(key) if key != self.key.public_key() => {
                Err(Error::WrongKey { namespace: id.namespace().to_owned() })
            }
            key => Ok(key.is_some()),
        }
    }

    fn describe(&self, id: &ModuleId, archive: &Path, url: &str) -> Result<Artifact, Error> {
        let mut file = fs_err::File::open(archive)?;
        self.client.limits().check(plugindex_base::Limit::ArchiveSize, file.metadata()?.len())?;

        let (hash, _) = hash_reader(&mut file)?;
        require_executable(
            id,
            &Archive::verify(file, hash, self.client.limits())?.inspect(None, |_| false)?.listing,
        )?;
        Ok(Artifact { url: url.to_owned(), sha256: hash.to_hex(), sig: String::new() })
    }

    fn rewrite(
        &self,
        id: &ModuleId,
        change: impl FnOnce(&mut ModuleIndex) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        let _turn = self.client.take_turn(&self.root)?;
        let (folder, public_key, has_key) =
            (self.folder(), self.key.public_key(), self.require_key(id)?);
        let earlier = folder.index(id)?;
        let (module, namespace) = (id.name().to_owned(), id.namespace().to_owned());
        let empty = ModuleIndex {
            module,
            namespace,
            releases: BTreeMap::new(),
            channels: None,
            signature: String::new(),
        };
        let mut index = earlier.as_ref().map_or(empty, |(index, _)| index.clone());
        index.require_identity(id)?;
        change(&mut index)?;
        index.sign(&self.key);

        // An artifact whose signature no longer fits has had its hash changed.
        let mut findings = index.structure_findings();
        findings.extend(
            index
                .artifacts()
                .filter_map(|(.., artifact)| artifact.verify(&public_key).err())
                .map(Diagnostic::from),
        );
        if !findings.is_empty() {
            return Err(Error::Unfit { findings }.in_file(id));
        }
        let path = folder.index_path(id);
        files::create_folder_for(&path)?;
        if !has_key {
            files::write(
                &folder.keys_path(id.namespace()),
                keys::to_json(&public_key, id.namespace()).as_bytes(),
            )?;
        }
        let unknown = match earlier {
            Some((unchanged, _)) if unchanged == index => return Ok(!has_key),
            Some((_, bytes)) => yaml::read(&text::decode(&bytes)?, self.client.limits())?,
            None => serde_json::Value::Null,
        };
        files::write(&path, index.to_yaml_keeping(&unknown).as_bytes())?;
        Ok(true)
    }
}

/// In an index that was signed, an artifact without a signature may be a published one with new bytes.
fn require_signed_artifacts(index: &mut ModuleIndex) -> Result<(), Error> {
    match index
        .artifacts()
        .find(|(.., artifact)| artifact.sig.is_empty() && !index.signature.is_empty())
    {
        Some((version, triple, _)) => Err(Error::Immutable {
            what: format!("the unsigned artifact of {version} for {triple} is in an index that"),
        }),
        None => Ok(()),
    }
}

fn apply(
    index: &mut ModuleIndex,
    addition: &Addition,
    artifact: Option<(&String, Artifact)>,
) -> Result<Vec<ChannelMove>, Error> {
    let version = &addition.version;
    let is_new = !index.releases.contains_key(version);
    let protocol = addition
        .protocol
        .or_else(|| Some(index.releases.get(version)?.protocol))
        .filter(|_| !is_new || artifact.is_some());
    let protocol = protocol.ok_or_else(|| Error::IncompleteRelease { version: version.clone() })?;
    let release = index.releases.entry(version.clone()).or_insert(Release {
        protocol,
        engines: addition.engines.clone(),
        artifacts: BTreeMap::new(),
    });
    if release.protocol != protocol
        || (!addition.engines.is_empty() && release.engines != addition.engines)
    {
        return Err(Error::Immutable { what: format!("the protocol or engine list of {version}") });
    }
    if let Some((triple, new)) = artifact {
        let published = release.artifacts.entry(triple.clone()).or_insert_with(|| new.clone());
        if (&published.sha256, &published.url) != (&new.sha256, &new.url) {
            return Err(Error::Immutable {
                what: format!("the artifact of {version} for {triple}"),
            });
        }
    }

    // A registry must have a `stable`, so a first release gets it whatever its channels.
    let channels = index.channels.get_or_insert_default();
    let becomes_stable = channels.get(STABLE).is_none_or(|stable| {
        is_new && addition.channels.is_empty() && compare(version, stable).is_gt()
    });
    let names =
        addition.channels.iter().map(String::as_str).chain(becomes_stable.then_some(STABLE));
    let point = |channel: &str| {
        let previous_version = channels.insert(channel.to_owned(), version.clone());
        (previous_version.as_ref() != Some(version))
            .then(|| ChannelMove { channel: channel.to_owned(), previous_version })
    };
    Ok(names.filter_map(point).collect())
}
