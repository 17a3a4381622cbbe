//! The structure of an index, with its values unchecked and borrowed from the source.
//!
//! `Deserialize` is not derived, because serde's derive cannot keep unknown fields without buffering
//! every object, and accepts an array in place of an object.

use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use crate::unknown::Members;

/// A string that is copied only if it has escapes.
#[derive(serde::Deserialize)]
#[serde(transparent)]
pub(super) struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// Declares a struct for a JSON object, and its `Deserialize`.
///
/// It takes the name, a description for errors, the required fields and the optional ones. All other
/// fields go into `unknown`.
macro_rules! object {
    (
        $name:ident,
        $what:literal,
        { $($required:ident: $required_type:ty),* },
        { $($optional:ident: $optional_type:ty),* }
    ) => {
        pub(super) struct $name<'a> {
            $(pub(super) $required: $required_type,)*
            $(pub(super) $optional: Option<$optional_type>,)*
            pub(super) unknown: Members<'a>,
        }

        impl<'de> Deserialize<'de> for $name<'de> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                struct FieldsVisitor;

                impl<'a> Visitor<'a> for FieldsVisitor {
                    type Value = $name<'a>;

                    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                        f.write_str($what)
                    }

                    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                        $(let mut $required = None;)*
                        $(let mut $optional = None;)*
                        let mut unknown = Members::default();
                        while let Some(key) = map.next_key::<Text<'a>>()? {
                            match &*key {
                                $(stringify!($required) => {
                                    read_field_once(&mut $required, stringify!($required), &mut map)?
                                })*
                                $(stringify!($optional) => {
                                    read_field_once(&mut $optional, stringify!($optional), &mut map)?
                                })*
                                _ => unknown.0.push((key.0.into_owned(), map.next_value()?)),
                            }
                        }
                        Ok($name {
                            $($required: $required.ok_or_else(|| de::Error::missing_field(stringify!($required)))?,)*
                            $($optional,)*
                            unknown,
                        })
                    }
                }

                deserializer.deserialize_map(FieldsVisitor)
            }
        }
    };
}

object!(
    RawEntry,
    "an object for a plugin version",
    {
        name: Text<'a>,
        version: Text<'a>,
        description: Text<'a>,
        triggers: Vec<Text<'a>>,
        dependencies: RawDependencies<'a>,
        hash: Text<'a>
    },
    {
        published_at: Text<'a>,
        homepage: Option<Text<'a>>,
        repository: Option<Text<'a>>,
        documentation: Option<Text<'a>>,
        yanked: bool
    }
);

object!(
    RawDependencies,
    "an object of dependencies",
    { database_version: Text<'a> },
    { python: Vec<Text<'a>>, plugins: Vec<RawPluginDependency<'a>> }
);

object!(
    RawPluginDependency,
    "an object for a plugin dependency",
    { index_url: Text<'a>, name: Text<'a>, version: Text<'a> },
    {}
);

object!(VersionOnly, "an object", { index_schema_version: Text<'a> }, {});

/// Reads the map's next value into `slot`. Fails if the slot is already filled, because `key` came twice.
#[inline]
fn read_field_once<'a, T: Deserialize<'a>, A: MapAccess<'a>>(
    slot: &mut Option<T>,
    key: &'static str,
    map: &mut A,
) -> Result<(), A::Error> {
    if slot.is_some() {
        return Err(de::Error::duplicate_field(key));
    }
    *slot = Some(map.next_value()?);
    Ok(())
}

/// Returns the text of `index_schema_version`. The rest of the object only has to be valid JSON.
pub(super) fn schema_version(source: &str) -> serde_json::Result<Text<'_>> {
    let VersionOnly { index_schema_version, unknown: _others } = serde_json::from_str(source)?;
    Ok(index_schema_version)
}

/// The top-level fields of an index, or of a block of one, without the entries.
#[derive(Default)]
pub(super) struct RawDocument<'a> {
    pub(super) schema_version: Option<Text<'a>>,
    pub(super) artifacts_url: Option<Text<'a>>,
    pub(super) unknown: Members<'a>,
    /// Whether `plugins` is the last key.
    pub(super) ends_with_plugins: bool,
    has_plugins: bool,
}

impl<'a> RawDocument<'a> {
    /// Parses a document, and passes each entry to `on_entry` instead of storing it. Any key may be missing.
    pub(super) fn parse(
        source: &'a str,
        on_entry: impl FnMut(&RawEntry<'a>),
    ) -> serde_json::Result<Self> {
        let mut deserializer = serde_json::Deserializer::from_str(source);
        let document = deserializer.deserialize_map(DocumentVisitor(on_entry))?;
        deserializer.end()?;
        Ok(document)
    }

    /// Fails if `artifacts_url` or `plugins` is missing. A whole index needs both, unlike a block.
    pub(super) fn require_all_keys(self) -> serde_json::Result<Self> {
        match (&self.artifacts_url, self.has_plugins) {
            (None, _) => Err(de::Error::missing_field("artifacts_url")),
            (_, false) => Err(de::Error::missing_field("plugins")),
            _ => Ok(self),
        }
    }
}

/// Reads the top-level object, and passes each entry to the callback.
struct DocumentVisitor<F>(F);

impl<'a, F: FnMut(&RawEntry<'a>)> Visitor<'a> for DocumentVisitor<F> {
    type Value = RawDocument<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut document = RawDocument::default();
        while let Some(key) = map.next_key::<Text<'a>>()? {
            document.ends_with_plugins = &*key == "plugins";
            match &*key {
                "index_schema_version" => {
                    read_field_once(&mut document.schema_version, "index_schema_version", &mut map)?
                }
                "artifacts_url" => {
                    read_field_once(&mut document.artifacts_url, "artifacts_url", &mut map)?
                }
                "plugins" if document.has_plugins => {
                    return Err(de::Error::duplicate_field("plugins"));
                }
                "plugins" => {
                    map.next_value_seed(EntriesVisitor(&mut self.0))?;
                    document.has_plugins = true;
                }
                _ => document.unknown.0.push((key.0.into_owned(), map.next_value()?)),
            }
        }
        Ok(document)
    }
}

/// Reads the `plugins` array, and passes each entry to the callback.
struct EntriesVisitor<F>(F);

impl<'a, F: FnMut(&RawEntry<'a>)> DeserializeSeed<'a> for EntriesVisitor<F> {
    type Value = ();

    fn deserialize<D: Deserializer<'a>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_seq(self)
    }
}

impl<'a, F: FnMut(&RawEntry<'a>)> Visitor<'a> for EntriesVisitor<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of plugin versions")
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut entries: A) -> Result<(), A::Error> {
        while let Some(entry) = entries.next_element()? {
            self.0(&entry);
        }
        Ok(())
    }
}
