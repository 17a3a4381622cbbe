//! Times, as the record stores them and as reports show them.

use std::time::{Duration, SystemTime};

use serde::Serializer;

/// Converts microseconds since 1970 to a time. One beyond the year 9999 becomes 1970.
pub(super) fn time_from_micros(micros: u64) -> SystemTime {
    const END_OF_9999: u64 = 253_402_300_799_000_000;
    SystemTime::UNIX_EPOCH + Duration::from_micros(if micros > END_OF_9999 { 0 } else { micros })
}

/// Converts a time to microseconds since 1970. An earlier one becomes 0.
pub(super) fn time_to_micros(time: SystemTime) -> u64 {
    let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    since_1970.as_micros().try_into().unwrap_or_default()
}

/// Serialises a time as RFC 3339, with milliseconds.
pub(super) fn serialize_time<S: Serializer>(
    time: &SystemTime,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&humantime::format_rfc3339_millis(*time))
}

/// Like [`serialize_time`], with `None` as null.
pub(super) fn serialize_optional_time<S: Serializer>(
    time: &Option<SystemTime>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match time {
        Some(time) => serialize_time(time, serializer),
        None => serializer.serialize_none(),
    }
}
