//! What a client pulls from a repository: manifests and blobs.

use std::path::PathBuf;
use std::sync::Arc;

use crate::Digest;

/// An image manifest or a list.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Manifest {
    /// Its media type, worked out from its content.
    pub media_type: &'static str,
    /// Its content.
    pub bytes: Arc<[u8]>,
    /// The digests of its config and layers. A list has none.
    pub blobs: Vec<Digest>,
}

/// A config or a layer.
#[derive(Debug, Clone)]
pub enum Blob {
    /// In memory.
    Bytes(Arc<[u8]>),
    /// In a file.
    File(PathBuf),
}
