use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::time::{SystemTime, UNIX_EPOCH};

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, Timelike};

use super::{Fault, FieldError};

/// The only accepted format, with `0` for each digit.
const TEMPLATE: [u8; 20] = *b"0000-00-00T00:00:00Z";
/// Where the year, month, day, hour, minute and second are in `TEMPLATE`.
const NUMBER_RANGES: [Range<usize>; 6] = [0..4, 5..7, 8..10, 11..13, 14..16, 17..19];

/// A UTC time in whole seconds, written `2026-04-29T18:45:12Z`.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Timestamp(NaiveDateTime);

impl Timestamp {
    /// Converts a Unix time. Fails unless its year is from 0 to 9999.
    pub fn from_unix_seconds(seconds: i64) -> Result<Self, FieldError> {
        DateTime::from_timestamp(seconds, 0)
            .filter(|time| (0..=9999).contains(&time.year()))
            .map(|time| Self(time.naive_utc()))
            .ok_or_else(|| Fault::Timestamp.with_value(&seconds.to_string()))
    }

    /// The Unix time: the seconds since 1970 began.
    pub fn unix_seconds(&self) -> i64 {
        self.0.and_utc().timestamp()
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        time.0.and_utc().into()
    }
}

impl TryFrom<SystemTime> for Timestamp {
    type Error = FieldError;

    /// Converts a system time, and drops the fraction of a second.
    fn try_from(time: SystemTime) -> Result<Self, FieldError> {
        let signed = |seconds: u64| i64::try_from(seconds).unwrap_or(i64::MAX);
        Self::from_unix_seconds(match time.duration_since(UNIX_EPOCH) {
            Ok(after) => signed(after.as_secs()),
            Err(before) => -signed(before.duration().as_secs()),
        })
    }
}

impl FromStr for Timestamp {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        parse(text.as_bytes()).map(Self).ok_or_else(|| Fault::Timestamp.with_value(text))
    }
}

/// Parses a time in the format of `TEMPLATE`. Returns `None` for other text, or a time that does not exist.
///
/// chrono's own parsers also accept leap seconds, signs and short numbers, which the format forbids.
fn parse(text: &[u8]) -> Option<NaiveDateTime> {
    let text: [u8; 20] = text.try_into().ok()?;
    if text.map(|byte| if byte.is_ascii_digit() { b'0' } else { byte }) != TEMPLATE {
        return None;
    }
    let number = |part: Range<usize>| {
        text[part].iter().fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0'))
    };
    let [year, month, day, hour, minute, second] = NUMBER_RANGES.map(number);
    NaiveDate::from_ymd_opt(year.cast_signed(), month, day)?.and_hms_opt(hour, minute, second)
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = self.0;
        let numbers = [
            time.year().cast_unsigned(),
            time.month(),
            time.day(),
            time.hour(),
            time.minute(),
            time.second(),
        ];
        let mut text = TEMPLATE;
        for (part, mut number) in NUMBER_RANGES.into_iter().zip(numbers) {
            for digit in text[part].iter_mut().rev() {
                *digit += (number % 10) as u8;
                number /= 10;
            }
        }
        f.pad(str::from_utf8(&text).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl_serde_as_text!(Timestamp);
