//! The validated values of an index. Each has one validator, its `FromStr`.

/// Implements `Display`, `AsRef<str>` and serde for a type that has `FromStr` and `as_str`.
macro_rules! impl_text_traits {
    ($type:ty) => {
        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }

        impl AsRef<str> for $type {
            fn as_ref(&self) -> &str {
                self.as_str()
            }
        }

        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.as_str())
            }
        }

        impl_deserialize_from_str!($type);
    };
}

/// Implements serde for a type that has `FromStr` and `Display`.
macro_rules! impl_serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl_deserialize_from_str!($type);
    };
}

/// Implements `Deserialize` by parsing a string, so that serde cannot bypass validation.
macro_rules! impl_deserialize_from_str {
    ($type:ty) => {
        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

mod description;
mod error;
mod hash;
mod name;
mod python;
mod schema_version;
mod timestamp;
mod trigger;
mod urls;
mod version;

pub use description::Description;
pub(crate) use error::Fault;
pub use error::FieldError;
pub use hash::ArchiveHash;
pub use name::PluginName;
pub use python::PythonRequirement;
pub use schema_version::SchemaVersion;
pub use timestamp::Timestamp;
pub use trigger::{Trigger, Triggers};
pub use urls::{ArtifactsUrl, IndexUrl, WebUrl};
pub use version::{DatabaseVersion, Version, VersionReq};
