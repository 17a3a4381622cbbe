//! A signed registry with one module, on a loopback server.

use plugindex_doze::{
    Added, Addition, Error, KeyTrust, Maintainer, Module, ModuleId, Needs, Registry,
};
use plugindex_signing::SecretKey;
use plugindex_testing::{Folder, Observed, Reply, Server};
use plugindex_transport::Client;

pub(crate) const INDEX: &str = "reg/team/cache/index.yaml";
pub(crate) const PROGRAM: &str = "bin/cache-plugin";

/// A served registry in the folder `reg`. Its module `team/cache` starts with release 1.9, for the triple `one`.
pub(crate) struct Site {
    folder: Folder,
    pub(crate) server: Server,
    pub(crate) key: SecretKey,
    pub(crate) client: Client,
}

impl std::ops::Deref for Site {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}

/// The module that the tests use.
pub(crate) fn id() -> ModuleId {
    "team/cache".parse().unwrap()
}

impl Site {
    pub(crate) fn new() -> Self {
        let folder = Folder::default();
        let root = folder.path("reg");
        // For `absent`, act like a host that answers for a missing file with its home page.
        let server = Server::new(move |request| match request.target.contains("absent") {
            true => Reply::ok("<html>"),
            false => request.serve_from(&root),
        });
        let client = Observed::new(|config| config.cache_dir = Some(folder.path("cache"))).client;
        let site = Self { folder, server, key: SecretKey::generate().unwrap(), client };
        site.add(site.release("1.9", "one").engines(vec!["8".to_owned()])).unwrap();
        site
    }

    /// Writes a version's archive. Each file holds the version.
    pub(crate) fn pack(&self, version: &str, files: &[(&str, u32)]) {
        let mut tar = tar::Builder::new(flate2::write::GzEncoder::new(
            Vec::new(),
            flate2::Compression::fast(),
        ));
        for &(path, mode) in files {
            let mut header = tar::Header::new_gnu();
            header.set_mode(mode);
            header.set_size(version.len() as u64);
            tar.append_data(&mut header, path, version.as_bytes()).unwrap();
        }
        self.write(&format!("reg/{version}.tar.gz"), tar.into_inner().unwrap().finish().unwrap());
    }

    /// Packs a valid archive, and returns the addition that releases it for protocol 1.
    pub(crate) fn release(&self, version: &str, triple: &str) -> Addition {
        self.pack(version, &[(PROGRAM, 0o755)]);
        let archive = format!("reg/{version}.tar.gz");
        let url = format!("{}/{version}.tar.gz", self.server.url);
        Addition::new(version).protocol(Some(1)).artifact(triple, &self.path(&archive), &url)
    }

    pub(crate) fn maintainer(&self) -> Maintainer {
        Maintainer::new(&self.path("reg"), self.key.clone(), &self.client)
    }

    pub(crate) fn add(&self, addition: Addition) -> Result<Added, Error> {
        self.maintainer().add_reporting(&id(), &addition)
    }

    /// Returns a client for the registry at `url`, which keeps its pins in this site's folder.
    pub(crate) fn registry(&self, url: &str, client: &Client) -> Registry {
        Registry::new(url.parse().unwrap(), KeyTrust::FirstUse(self.path("pins")), client)
    }

    /// Fetches and verifies `team/cache` from the server.
    pub(crate) fn module(&self) -> Result<Module, Error> {
        self.registry(&self.server.url, &self.client).module(&id())
    }

    /// Reads `team/cache` from the client's cache alone.
    pub(crate) fn module_offline(&self) -> Result<Module, Error> {
        let client = self.client.reconfigured(|config| config.offline = true);
        self.registry(&self.server.url, &client).module(&id())
    }

    /// Returns the version that a client of protocol 1 selects.
    pub(crate) fn selected(&self) -> String {
        self.module().unwrap().index().select(&Needs::new(1)).unwrap().0.to_owned()
    }
}
