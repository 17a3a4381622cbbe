mod parse;

use std::fmt;

/// `namespace/name`, safe to make a path of.
///
/// Capitals are read, because the real index has some, but [`is_conformant`](Self::is_conformant) says no to them.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id {
    namespace: String,
    name: String,
}

impl Id {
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
