pub(crate) mod parse;

use std::fmt;
use std::path::PathBuf;

use url::{Host, Url};

pub(crate) const BUCKET_SCHEMES: [&str; 3] = ["s3", "gs", "az"];

/// Where a file or folder is: a path, or a `file`, `http` or `https` URL without credentials.
///
/// [`Address::readable`] also takes the URL of an object in a bucket.
///
/// It displays as a path, or as a URL without its query, which may hold a signature.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Address(Url);

impl Address {
    /// Whether this is in an object store, and not a path or a web address.
    pub fn is_in_bucket(&self) -> bool {
        BUCKET_SCHEMES.contains(&self.0.scheme())
    }

    /// The address as a URL.
    pub fn url(&self) -> &Url {
        &self.0
    }

    /// The path, if the address is on this machine.
    pub fn path(&self) -> Option<PathBuf> {
        if self.0.scheme() == "file" { self.0.to_file_path().ok() } else { None }
    }

    /// The file `name` inside this folder.
    #[must_use]
    pub fn child(&self, name: &str) -> Self {
        self.with_segments(|segments| _ = segments.pop_if_empty().push(name))
    }

    /// The file `name` beside this file.
    #[must_use]
    pub fn sibling(&self, name: &str) -> Self {
        self.with_segments(|segments| _ = segments.pop().push(name))
    }

    /// Whether this is a folder on this machine, or a URL that ends in `/`.
    pub fn is_folder(&self) -> bool {
        self.0.path().ends_with('/') || self.path().is_some_and(|path| path.is_dir())
    }

    /// Returns a copy whose path segments have been changed by `change`.
    fn with_segments(&self, change: impl FnOnce(&mut url::PathSegmentsMut<'_>)) -> Self {
        let mut url = self.0.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            change(&mut segments);
        }
        Self(url)
    }

    /// Whether its host is `localhost` or a loopback address. No name is resolved.
    pub fn is_loopback(&self) -> bool {
        match self.0.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        }
    }

    /// Whether this is an `http` URL of a host other than loopback. Others on the network can read and change those.
    pub(crate) fn is_remote_plain_http(&self) -> bool {
        self.0.scheme() == "http" && !self.is_loopback()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path() {
            Some(path) => path.display().fmt(f),
            None => f.write_str(&self.0[..url::Position::AfterPath]),
        }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
