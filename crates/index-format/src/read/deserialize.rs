//! An index or an entry from any self-describing format, by way of JSON, so that one set of rules holds for all.

use plugindex_base::Limits;
use serde::de::{Deserialize, Deserializer, Error};

use super::check::Checker;
use crate::unknown::Json;
use crate::{Entry, Index};

fn as_json<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    serde_json::to_string(&Json::deserialize(deserializer)?).map_err(D::Error::custom)
}

/// A line and a column would be those of our JSON, which the caller has never seen.
fn without_position<E: Error>(error: impl ToString) -> E {
    let message = error.to_string();
    E::custom(message.rsplit_once(" at line 1 column ").map_or(&*message, |(cause, _)| cause))
}

/// For JSON, [`Index::from_json`] is faster, says where each problem is, and keeps the spelling of unknown numbers.
impl<'de> Deserialize<'de> for Index {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        as_json(deserializer)?.parse().map_err(without_position)
    }
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (json, limits) = (as_json(deserializer)?, Limits::default());
        let mut checker = Checker::new(&limits);
        checker.push(&serde_json::from_str(&json).map_err(without_position)?);
        let (mut entries, faults) = checker.finish();
        match faults.first() {
            Some(fault) => Err(D::Error::custom(&fault.kind)),
            None => entries.pop().ok_or_else(|| D::Error::custom("it is not an entry")),
        }
    }
}
