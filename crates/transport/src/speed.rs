//! Tells a slow server from one that only drips, and would hold a run for ever.

use std::time::Duration;

/// The slowest download that is waited for.
const BYTES_A_SECOND: f64 = 1024.0;
/// No more than this is asked of one time-out, so that a longer time-out suits a slower line.
const MOST_BYTES_ASKED: u64 = 16 << 10;

/// Each stretch of waiting as long as the time-out must bring a fair piece of the answer.
pub(crate) struct Pace {
    timeout: Duration,
    waited: Duration,
    received: u64,
}

impl Pace {
    pub(crate) fn new(timeout: Duration) -> Self {
        Self { timeout, waited: Duration::ZERO, received: 0 }
    }

    /// Counts a piece that took this long to come. Fails with the reason to give up.
    pub(crate) fn count(&mut self, bytes: usize, waited: Duration) -> Result<(), String> {
        self.waited += waited;
        self.received += bytes as u64;
        let asked = MOST_BYTES_ASKED.min((self.timeout.as_secs_f64() * BYTES_A_SECOND) as u64);
        if self.received >= asked {
            *self = Self::new(self.timeout);
        } else if self.waited >= self.timeout {
            return Err(format!("only {} bytes came in {:.1?}", self.received, self.waited));
        }
        Ok(())
    }
}
