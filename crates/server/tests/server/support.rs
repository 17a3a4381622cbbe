//! A folder of sources, and a server for them.

use plugindex_server::{Server, Sources};
use plugindex_testing::{Folder, Observed, Visitor, now};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

/// A running server on loopback, and a client for it. The server stops when this is dropped.
pub(crate) struct Serving {
    visitor: Visitor,
    _runtime: Runtime,
}

impl std::ops::Deref for Serving {
    type Target = Visitor;

    fn deref(&self) -> &Visitor {
        &self.visitor
    }
}

/// Starts a server on a free loopback port.
pub(crate) fn serve(server: Server) -> Serving {
    let runtime = Runtime::new().unwrap();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    runtime.spawn(server.serve(listener, std::future::pending()));
    Serving { visitor: Visitor { url }, _runtime: runtime }
}

/// A folder with a plugin registry in `reg`, or image layouts in `layouts`.
pub(crate) struct Host {
    folder: Folder,
    pub(crate) observed: Observed,
}

impl std::ops::Deref for Host {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}

impl Host {
    pub(crate) fn new() -> Self {
        Self { folder: Folder::default(), observed: Observed::new(|_| {}) }
    }

    /// Creates a host whose registry has the plugins `app` and `lib`.
    pub(crate) fn with_app_and_lib() -> Self {
        let host = Self::new();
        host.publish_app_and_lib();
        host
    }

    /// Loads the registry in `reg` as the only source.
    pub(crate) fn plugins(&self) -> Sources {
        Sources::new(&self.observed.client).registry(&self.path("reg"), now()).unwrap()
    }

    /// Loads the layouts in `layouts` as the only source.
    pub(crate) fn layouts(&self) -> Sources {
        Sources::new(&self.observed.client).layouts(&self.path("layouts")).unwrap()
    }

    pub(crate) fn serve_plugins(&self) -> Serving {
        serve(Server::new(self.plugins()))
    }

    pub(crate) fn serve_layouts(&self) -> Serving {
        serve(Server::new(self.layouts()))
    }

    pub(crate) fn yank(&self, name: &str, version: &str) {
        self.publisher("reg").yank(&name.parse().unwrap(), &version.parse().unwrap()).unwrap();
    }
}
