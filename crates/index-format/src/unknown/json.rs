//! Any JSON value, kept as it was written.

use std::fmt;

use plugindex_base::{Limit, LimitExceeded, Limits};
use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::ser::{Serialize, Serializer};
use serde_json::value::RawValue;

/// A JSON value. Unlike `serde_json::Value`, it keeps the order of keys and the spelling of numbers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Json {
    String(String),
    Literal(Literal),
    Array(Vec<Json>),
    Object(Vec<(String, Json)>),
}

/// A number, `true`, `false` or `null`, as source text.
#[derive(Debug, Clone)]
pub(crate) struct Literal(Box<RawValue>);

impl PartialEq for Literal {
    fn eq(&self, other: &Self) -> bool {
        self.0.get() == other.0.get()
    }
}

impl Eq for Literal {}

impl Json {
    /// Parses a value that is `depth` levels deep. Fails if it, or anything in it, exceeds the nesting limit.
    fn parse(raw: &RawValue, depth: u64, limits: &Limits) -> Result<Self, LimitExceeded> {
        limits.check(Limit::Nesting, depth)?;
        let text = raw.get();
        if let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(text) {
            items
                .iter()
                .map(|item| Self::parse(item, depth + 1, limits))
                .collect::<Result<_, _>>()
                .map(Self::Array)
        } else if let Ok(members) = serde_json::from_str(text) {
            Self::parse_members(&members, depth + 1, limits).map(Self::Object)
        } else {
            Ok(serde_json::from_str(text)
                .map_or_else(|_| Self::Literal(Literal(raw.to_owned())), Self::String))
        }
    }

    /// Parses the values of an object's members, which are `depth` levels deep.
    pub(super) fn parse_members(
        members: &Members<'_>,
        depth: u64,
        limits: &Limits,
    ) -> Result<Vec<(String, Self)>, LimitExceeded> {
        members
            .0
            .iter()
            .map(|(key, value)| Ok((key.clone(), Self::parse(value, depth, limits)?)))
            .collect()
    }
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::String(text) => text.serialize(serializer),
            Self::Literal(literal) => literal.serialize(serializer),
            Self::Array(items) => items.serialize(serializer),
            Self::Object(members) => {
                serializer.collect_map(members.iter().map(|(key, value)| (key, value)))
            }
        }
    }
}

impl Serialize for Literal {
    /// Writes the source text to serde_json, and the parsed value to any other format, which cannot take raw text.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let text = self.0.get();
        if std::any::type_name::<S::Error>() == std::any::type_name::<serde_json::Error>() {
            self.0.serialize(serializer)
        } else if let Ok(flag) = text.parse() {
            serializer.serialize_bool(flag)
        } else if let Ok(number) = text.parse() {
            serializer.serialize_i64(number)
        } else if let Ok(number) = text.parse() {
            serializer.serialize_u64(number)
        } else if let Ok(number) = text.parse() {
            serializer.serialize_f64(number)
        } else {
            serializer.serialize_none()
        }
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(JsonVisitor)
    }
}

struct JsonVisitor;

/// Converts a number, a boolean or `()` to a JSON literal.
fn to_literal<E: serde::de::Error>(value: impl Serialize) -> Result<Json, E> {
    serde_json::value::to_raw_value(&value)
        .map(|raw| Json::Literal(Literal(raw)))
        .map_err(E::custom)
}

impl<'de> Visitor<'de> for JsonVisitor {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value that JSON can hold")
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<Json, E> {
        Ok(Json::String(text.to_owned()))
    }

    fn visit_bool<E: serde::de::Error>(self, value: bool) -> Result<Json, E> {
        to_literal(value)
    }

    fn visit_i64<E: serde::de::Error>(self, value: i64) -> Result<Json, E> {
        to_literal(value)
    }

    fn visit_u64<E: serde::de::Error>(self, value: u64) -> Result<Json, E> {
        to_literal(value)
    }

    fn visit_f64<E: serde::de::Error>(self, value: f64) -> Result<Json, E> {
        to_literal(value)
    }

    fn visit_unit<E: serde::de::Error>(self) -> Result<Json, E> {
        to_literal(())
    }

    fn visit_none<E: serde::de::Error>(self) -> Result<Json, E> {
        to_literal(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Json::Array)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Json, A::Error> {
        let members: Vec<(String, Json)> =
            std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>()?;
        // serde has no type for a big number or a time, so serde_json and toml pass them as maps with a private key.
        match &members[..] {
            [(key, Json::String(text))] if key == "$serde_json::private::Number" => {
                to_literal(RawValue::from_string(text.clone()).map_err(serde::de::Error::custom)?)
            }
            [(key, time)] if key == "$__toml_private_datetime" => Ok(time.clone()),
            _ => Ok(Json::Object(members)),
        }
    }
}

/// The members of an object, with their values still as source text.
#[derive(Debug, Default)]
pub(crate) struct Members<'a>(pub(crate) Vec<(String, &'a RawValue)>);

impl<'a> Members<'a> {
    /// Returns the value of the first member with this key.
    pub(crate) fn get(&self, key: &str) -> Option<&'a RawValue> {
        self.0.iter().find(|(name, _)| name == key).map(|&(_, value)| value)
    }
}

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct MembersVisitor;

        impl<'de> Visitor<'de> for MembersVisitor {
            type Value = Members<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose())
                    .collect::<Result<_, _>>()
                    .map(Members)
            }
        }

        deserializer.deserialize_map(MembersVisitor)
    }
}
