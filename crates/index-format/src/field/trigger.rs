use std::ops::Deref;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Fault, FieldError};

/// A function through which the database calls a plugin.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Trigger {
    /// `process_writes`, called with what was written.
    Writes,
    /// `process_scheduled_call`, called on a schedule.
    ScheduledCall,
    /// `process_request`, called for an HTTP request.
    Request,
}

impl Trigger {
    /// Every trigger.
    pub const ALL: &[Self] = &[Self::Writes, Self::ScheduledCall, Self::Request];

    /// The name of the Python function.
    pub const fn as_str(&self) -> &'static str {
        match self {
            Self::Writes => "process_writes",
            Self::ScheduledCall => "process_scheduled_call",
            Self::Request => "process_request",
        }
    }

    /// Returns an example value for `influxdb3 create trigger --trigger-spec`.
    pub fn example_spec(&self, plugin: &crate::PluginName) -> String {
        match self {
            Self::Writes => "all_tables".to_owned(),
            Self::ScheduledCall => "every:1m".to_owned(),
            Self::Request => format!("request:{plugin}"),
        }
    }

    /// The positional arguments that the database passes to the function.
    pub const fn arguments(&self) -> &'static [&'static str] {
        match self {
            Self::Writes => &["influxdb3_local", "table_batches", "args"],
            Self::ScheduledCall => &["influxdb3_local", "call_time", "args"],
            Self::Request => {
                &["influxdb3_local", "query_parameters", "request_headers", "request_body", "args"]
            }
        }
    }
}

impl FromStr for Trigger {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        Self::ALL
            .iter()
            .copied()
            .find(|trigger| trigger.as_str() == text)
            .ok_or_else(|| Fault::Trigger { known: trigger_names() }.with_value(text))
    }
}

impl_text_traits!(Trigger);

/// The name of every trigger, for an error's hint to suggest from.
fn trigger_names() -> Vec<&'static str> {
    Trigger::ALL.iter().map(Trigger::as_str).collect()
}

/// One or more triggers, in the order of their declaration.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Triggers(Arc<[Trigger]>);

impl Triggers {
    /// Collects triggers. Fails if there are none.
    pub fn new(triggers: impl IntoIterator<Item = Trigger>) -> Result<Self, FieldError> {
        let triggers: Arc<[Trigger]> = triggers.into_iter().collect();
        if triggers.is_empty() {
            return Err(Fault::NoTriggers { known: trigger_names() }.without_value());
        }
        Ok(Self(triggers))
    }
}

impl Deref for Triggers {
    type Target = [Trigger];

    fn deref(&self) -> &[Trigger] {
        &self.0
    }
}

impl Serialize for Triggers {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Triggers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(Vec::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
