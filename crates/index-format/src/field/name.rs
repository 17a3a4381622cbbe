use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use plugindex_internal::text::is_windows_device;

use super::{Fault, FieldError};

/// A plugin's name.
///
/// It keeps its spelling, but compares, sorts and hashes by its canonical form.
///
/// ```
/// use plugindex_index_format::PluginName;
///
/// let name: PluginName = "Mad-Check".parse()?;
/// assert_eq!(name, "mad_check".parse()?);
/// assert_eq!(name.as_str(), "Mad-Check");
/// # Ok::<(), plugindex_index_format::FieldError>(())
/// ```
#[derive(Debug, Clone)]
pub struct PluginName(Arc<str>);

impl PluginName {
    /// The name as it was spelt.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name in lowercase, with `_` for `-`.
    pub fn canonical(&self) -> String {
        self.canonical_bytes().map(char::from).collect()
    }

    /// The bytes of [`canonical`](Self::canonical), without allocating.
    fn canonical_bytes(&self) -> impl Iterator<Item = u8> {
        self.0.bytes().map(|byte| if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() })
    }
}

impl FromStr for PluginName {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        let well_formed = text.len() <= 64
            && text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-'));
        if !well_formed {
            return Err(Fault::Name.with_value(text));
        }
        if is_windows_device(text) {
            return Err(Fault::ReservedName.with_value(text));
        }
        Ok(Self(text.into()))
    }
}

impl PartialEq for PluginName {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0 || self.canonical_bytes().eq(other.canonical_bytes())
    }
}

impl Eq for PluginName {}

impl Ord for PluginName {
    fn cmp(&self, other: &Self) -> Ordering {
        self.canonical_bytes().cmp(other.canonical_bytes())
    }
}

impl PartialOrd for PluginName {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for PluginName {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let mut canonical = [0; 64];
        for (slot, byte) in canonical.iter_mut().zip(self.canonical_bytes()) {
            *slot = byte;
        }
        canonical[..self.0.len()].hash(state);
    }
}

impl_text_traits!(PluginName);
