use plugindex_index_format::Timestamp;
use plugindex_registry::{
    Attestation, Audit, Error, IndexDigest, Publisher, Registry, Seen, Source, Yanked,
};
use plugindex_signing::SecretKey;
use plugindex_testing::{Folder, Observed, code, now};
use plugindex_transport::{Address, Store};
use serde_json::{Value, json};

/// A folder for registries, with a cache and three keys. Its clock stands still.
pub(crate) struct Site {
    folder: Folder,
    pub(crate) observed: Observed,
    pub(crate) keys: [SecretKey; 3],
    pub(crate) now: Timestamp,
}

/// Positions in [`Site::keys`].
pub(crate) const OLD: usize = 0;
pub(crate) const NEW: usize = 1;
pub(crate) const STRANGER: usize = 2;

impl std::ops::Deref for Site {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}

impl Site {
    pub(crate) fn new() -> Self {
        let folder = Folder::default();
        let observed = Observed::new(|config| config.cache_dir = Some(folder.path("cache")));
        Self {
            folder,
            observed,
            keys: [(); 3].map(|()| SecretKey::generate().unwrap()),
            now: now(),
        }
    }

    /// `reg` has `a`, signed by these keys. `before` is a copy of it from before `a` was yanked.
    pub(crate) fn yanked(keys: &[usize]) -> Self {
        let site = Self::new();
        assert_eq!(site.publish("a", keys), "ok");
        site.copy("reg", "before");
        site.yank(&site.writer("reg", keys)).unwrap();
        site
    }

    /// Returns a publisher for the folder `store`, which signs with these keys.
    pub(crate) fn writer(&self, store: &str, keys: &[usize]) -> Publisher {
        let client = &self.observed.client;
        let publisher =
            Publisher::new(Store::in_folder(self.path(store), client), client, self.now);
        publisher.sign_with(keys.iter().map(|&key| self.keys[key].clone()))
    }

    /// Publishes version 1.0.0 of a plugin to `reg`, and returns `ok` or the error code.
    pub(crate) fn publish(&self, name: &str, keys: &[usize]) -> &'static str {
        code(self.writer("reg", keys).publish(&[self.plugin(name, "1.0.0").release()]))
    }

    /// Yanks `a@1.0.0`.
    pub(crate) fn yank(&self, publisher: &Publisher) -> Result<Yanked, Error> {
        publisher.yank(&"a".parse().unwrap(), &"1.0.0".parse().unwrap())
    }

    /// The registry in a folder or at a URL, with these keys pinned.
    pub(crate) fn source(&self, place: &str, pinned: &[usize]) -> Source {
        let address = if place.contains("://") {
            place.parse()
        } else {
            Address::from_path(&self.path(place))
        };
        Source::new(address.unwrap())
            .with_keys(pinned.iter().map(|&key| self.keys[key].public_key()))
    }

    pub(crate) fn open(&self, place: &str, pinned: &[usize]) -> Result<Registry, Error> {
        Registry::open(self.source(place, pinned), &self.observed.client, self.now)
    }

    /// Whether an audit of the index and of every archive finds nothing.
    pub(crate) fn is_sound(&self, registry: &str) -> bool {
        let audit = Audit::new(self.source(registry, &[])).artifacts(true);
        audit.run(&self.observed.client, self.now).unwrap().findings.is_empty()
    }

    /// Opens a registry as a consumer that has `seen` this, and updates that. Returns `ok` or the error code.
    pub(crate) fn consume(&self, seen: &mut Seen, place: &str, pinned: &[usize]) -> &'static str {
        let source = self.source(place, pinned).having_seen(seen.clone());
        code(
            Registry::open(source, &self.observed.client, self.now)
                .map(|registry| *seen = registry.seen().clone()),
        )
    }

    /// Returns a key's statement about the present index in `reg`.
    pub(crate) fn statement(&self, key: usize) -> Attestation {
        self.open("reg", &[key]).unwrap().attestation().unwrap().clone()
    }

    pub(crate) fn digest(&self, registry: &str) -> IndexDigest {
        IndexDigest::of(&self.read(&format!("{registry}/index.json")).parse().unwrap())
    }

    /// Adds a statement with any sequence to the present signature file, as anyone with that key could.
    pub(crate) fn add_signature(&self, registry: &str, key: usize, sequence: u64) {
        let digest = self.digest(registry);
        let now = self.now;
        let key = &self.keys[key];
        let statement =
            format!("plugindex index signature v1\n{digest}\n{sequence}\n{now}\nnever\n");
        let signature = json!({
            "key": key.public_key(),
            "sequence": sequence,
            "signed_at": now,
            "signature": key.sign(statement.as_bytes()),
        });
        let path = format!("{registry}/{}", digest.file_name());
        self.edit_json(&path, |file| file["signatures"].as_array_mut().unwrap().push(signature));
    }

    /// Gives an archive in `reg` other bytes and the same files, as another compressor would, and lists its hash.
    pub(crate) fn repack(&self, archive: &str) {
        let hash = |bytes: &[u8]| plugindex_artifact::hash_reader(bytes).unwrap().0.to_string();
        let ours = self.files("reg").remove(archive).unwrap();
        let mut theirs = ours.clone();
        // This byte is part of the time in the gzip header.
        theirs[4] = 1;
        self.edit("reg/index.json", &hash(&ours), &hash(&theirs));
        self.write(&format!("reg/{archive}"), theirs);
    }

    pub(crate) fn edit_json(&self, path: &str, edit: impl FnOnce(&mut Value)) {
        let mut json = serde_json::from_str(&self.read(path)).unwrap();
        edit(&mut json);
        self.write(path, json.to_string());
    }
}
