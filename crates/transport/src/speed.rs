//! Detects a server that sends so slowly that a download would never end.

use std::time::Duration;

/// The lowest speed that is accepted, unless the timeout is long.
const MIN_BYTES_PER_SECOND: f64 = 1024.0;
/// The most bytes that are required within one timeout, so that raising the timeout allows a slower line.
const MAX_BYTES_REQUIRED: u64 = 16 << 10;

/// Requires a minimum number of bytes within each period of waiting as long as the timeout.
pub(crate) struct SpeedCheck {
    timeout: Duration,
    waited: Duration,
    received: u64,
}

impl SpeedCheck {
    pub(crate) fn new(timeout: Duration) -> Self {
        Self { timeout, waited: Duration::ZERO, received: 0 }
    }

    /// Records a chunk and how long it took to arrive. Fails with a message if the download is too slow.
    pub(crate) fn count(&mut self, bytes: usize, waited: Duration) -> Result<(), String> {
        self.waited += waited;
        self.received += bytes as u64;
        let required =
            MAX_BYTES_REQUIRED.min((self.timeout.as_secs_f64() * MIN_BYTES_PER_SECOND) as u64);
        if self.received >= required {
            *self = Self::new(self.timeout);
        } else if self.waited >= self.timeout {
            return Err(format!("only {} bytes came in {:.1?}", self.received, self.waited));
        }
        Ok(())
    }
}
