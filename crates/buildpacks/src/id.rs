mod parse;

use std::fmt;

/// A buildpack's `namespace/name`. It is safe to use in a path.
///
/// Capitals are accepted, because the public index has some, but they are not [conformant](Self::is_conformant).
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

    /// Whether the specification allows this ID, which means that it has no capitals.
    pub fn is_conformant(&self) -> bool {
        !self.to_string().contains(|c: char| c.is_ascii_uppercase())
    }

    /// Returns the path of its file in the index, such as `ja/va/example_java` for `example/java`.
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
    /// The exact version, or `None` if none was given or it was `latest`.
    pub version: Option<String>,
}
