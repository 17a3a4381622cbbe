//! An index or an entry from any self-describing format, by way of JSON, so that one set of rules holds for all.

use plugindex_base::Limits;
use serde::de::{Deserialize, Deserializer, Error};

use super::check::Checker;
use crate::unknown::Json;
use crate::{Entry, Index};

fn as_json<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    serde_json::to_string(&Json::deserialize(deserializer)?).map_err(D::Error::custom)
}

/// For JSON, [`Index::from_json`] is faster, says where each problem is, and keeps the spelling of unknown numbers.
impl<'de> Deserialize<'de> for Index {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        as_json(deserializer)?.parse().map_err(D::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (json, limits) = (as_json(deserializer)?, Limits::default());
        let mut checker = Checker::new(&limits);
        checker.push(&serde_json::from_str(&json).map_err(D::Error::custom)?);
        let (mut entries, faults) = checker.finish();
        match faults.first() {
            Some(fault) => Err(D::Error::custom(&fault.kind)),
            None => entries.pop().ok_or_else(|| D::Error::custom("it is not an entry")),
        }
    }
}
