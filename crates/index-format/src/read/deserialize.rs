//! Deserializes an index or an entry from any self-describing format.
//!
//! The input is converted to JSON first, so that every format is validated by the same rules.

use plugindex_base::Limits;
use serde::de::{Deserialize, Deserializer, Error};

use super::check::Checker;
use crate::unknown::Json;
use crate::{Entry, Index};

/// Reads any value from the deserializer, and returns it as one line of JSON.
fn to_json_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    serde_json::to_string(&Json::deserialize(deserializer)?).map_err(D::Error::custom)
}

/// Converts an error, and drops its line and column: they refer to our JSON, which the caller has never seen.
fn without_position<E: Error>(error: impl ToString) -> E {
    let message = error.to_string();
    E::custom(message.rsplit_once(" at line 1 column ").map_or(&*message, |(cause, _)| cause))
}

/// For JSON, [`Index::from_json`] is faster, says where each problem is, and keeps the spelling of unknown numbers.
impl<'de> Deserialize<'de> for Index {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        to_json_text(deserializer)?.parse().map_err(without_position)
    }
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = to_json_text(deserializer)?;
        let limits = Limits::default();
        let mut checker = Checker::new(&limits);
        checker.add_entry(&serde_json::from_str(&json).map_err(without_position)?);
        let (mut entries, problems) = checker.finish();
        match problems.first() {
            Some(problem) => Err(D::Error::custom(&problem.kind)),
            None => entries.pop().ok_or_else(|| D::Error::custom("it is not an entry")),
        }
    }
}
