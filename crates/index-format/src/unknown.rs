//! Fields of a later schema, which are ignored when reading and kept when writing.

mod json;

use std::sync::Arc;

use plugindex_base::{LimitExceeded, Limits};
use serde::ser::SerializeMap;
use serde_json::Value;

pub(crate) use self::json::{Json, Members};

/// The unknown members of one object, in their order.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct UnknownFields(Option<Arc<Vec<(String, Json)>>>);

impl UnknownFields {
    pub(crate) fn new(members: &Members<'_>, limits: &Limits) -> Result<Self, LimitExceeded> {
        if members.0.is_empty() {
            return Ok(Self(None));
        }
        Ok(Self(Some(Arc::new(Json::object(members, 1, limits)?))))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, Value)> {
        let members = self.0.iter().flat_map(|members| members.iter());
        members.map(|(key, value)| (key.as_str(), serde_json::to_value(value).unwrap_or_default()))
    }

    pub(crate) fn followed_by(self, later: Self) -> Self {
        match (self.0, later.0) {
            (Some(first), Some(later)) => Self(Some(Arc::new([&first[..], &later[..]].concat()))),
            (first, later) => Self(first.or(later)),
        }
    }

    pub(crate) fn serialize_into<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        self.0
            .iter()
            .flat_map(|members| members.iter())
            .try_for_each(|(key, value)| map.serialize_entry(key, value))
    }
}
