use std::fmt;
use std::str::FromStr;

use crate::Error;

/// `namespace/name`, safe to make a path of.
///
/// Capitals are read, because the real index has some, but [`is_conformant`](Self::is_conformant) says no to them.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id {
    namespace: String,
    name: String,
}

impl Id {
    pub(crate) fn new(namespace: &str, name: &str) -> Result<Self, Error> {
        let id = Self { namespace: namespace.to_owned(), name: name.to_owned() };
        let is_part = |part: &str| {
            (1..=253).contains(&part.len())
                && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
        };
        if !is_part(namespace) || !is_part(name) {
            Err(id.invalid("a part is empty, is too long, or has other characters"))
        } else if id.path().split('/').any(|folder| folder == "..") {
            Err(id.invalid("its path would lead out of its folder"))
        } else {
            Ok(id)
        }
    }

    /// The ID whose file this is, by the file's name alone.
    pub(crate) fn of_path(path: &str) -> Option<Self> {
        let (namespace, name) = path.rsplit('/').next()?.split_once('_')?;
        Self::new(namespace, name).ok()
    }

    /// The part before the slash.
    pub fn namespace(&self) -> &str {
        &self.namespace
    }

    /// The part after the slash.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the specification allows it.
    pub fn is_conformant(&self) -> bool {
        !self.to_string().contains(|c: char| c.is_ascii_uppercase())
    }

    /// Its file in the index, with `/` between the parts.
    pub fn path(&self) -> String {
        let name = &self.name;
        let folders = match name.len() {
            length @ ..=2 => length.to_string(),
            3 => format!("3/{}", &name[..2]),
            _ => format!("{}/{}", &name[..2], &name[2..4]),
        };
        format!("{folders}/{}_{name}", self.namespace)
    }

    /// Fails unless the specification allows it and every major system could hold its file.
    pub(crate) fn require_writable(&self) -> Result<(), Error> {
        let path = self.path();
        let is_device = |part: &str| {
            matches!(
                part.split('.').next().unwrap_or_default().as_bytes(),
                b"con"
                    | b"prn"
                    | b"aux"
                    | b"nul"
                    | [b'c', b'o', b'm', b'0'..=b'9']
                    | [b'l', b'p', b't', b'0'..=b'9']
            )
        };
        if !self.is_conformant() {
            Err(self.invalid("it has capitals"))
        } else if path
            .split('/')
            .any(|part| part.ends_with('.') || part.len() > 255 || is_device(part))
        {
            Err(self.invalid("its path could not be checked out on every system"))
        } else {
            Ok(())
        }
    }

    fn invalid(&self, reason: &'static str) -> Error {
        Error::InvalidId { text: self.to_string(), reason }
    }
}

impl FromStr for Id {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        // A second slash, a tag or a scheme: no ID has these, and nearly every image does.
        if text.matches('/').count() > 1 || text.contains(':') {
            return Err(Error::ImageForId { text: text.to_owned() });
        }
        let (namespace, name) = text
            .split_once('/')
            .ok_or_else(|| Error::InvalidId { text: text.to_owned(), reason: "it has no `/`" })?;
        Self::new(namespace, name)
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.namespace, self.name)
    }
}

/// A buildpack as users write it: `[urn:cnb:registry:]namespace/name[@version]`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reference {
    /// The buildpack.
    pub id: Id,
    /// The exact version, unless there is none or it is `latest`.
    pub version: Option<String>,
}

impl FromStr for Reference {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.strip_prefix("urn:cnb:registry:").unwrap_or(text);
        if text.contains("@sha256:") {
            return Err(Error::ImageForId { text: text.to_owned() });
        }
        let (id, version) = text.split_once('@').unwrap_or((text, "latest"));
        Ok(Self { id: id.parse()?, version: (version != "latest").then(|| version.to_owned()) })
    }
}
