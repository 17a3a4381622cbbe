//! Fields that this crate does not know, such as a later schema's. They are kept, so that a rewrite loses none.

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
    /// Copies members out of the source. Fails if a value is nested more deeply than the limit allows.
    pub(crate) fn new(members: &Members<'_>, limits: &Limits) -> Result<Self, LimitExceeded> {
        if members.0.is_empty() {
            return Ok(Self(None));
        }
        Ok(Self(Some(Arc::new(Json::parse_members(members, 1, limits)?))))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    fn members(&self) -> &[(String, Json)] {
        self.0.as_deref().map_or(&[], Vec::as_slice)
    }

    /// Returns each field's key, and a copy of its value.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, Value)> {
        let members = self.members().iter();
        members.map(|(key, value)| (key.as_str(), serde_json::to_value(value).unwrap_or_default()))
    }

    /// Returns these fields with those of `later` appended.
    pub(crate) fn followed_by(self, later: Self) -> Self {
        match (self.0, later.0) {
            (Some(first), Some(later)) => Self(Some(Arc::new([&first[..], &later[..]].concat()))),
            (first, later) => Self(first.or(later)),
        }
    }

    /// Adds the fields to a map that is being serialized.
    pub(crate) fn serialize_into<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        for (key, value) in self.members() {
            map.serialize_entry(key, value)?;
        }
        Ok(())
    }
}
