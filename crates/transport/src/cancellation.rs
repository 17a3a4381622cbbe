use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::Error;

/// How often a wait checks whether it has been cancelled.
pub(crate) const CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// A flag with which one thread stops the calls of another. Clones share the flag.
///
/// A cancelled call fails with [`Error::Cancelled`] at its next wait or download.
#[derive(Debug, Clone, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// Returns a flag that has not been cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops every call that uses this flag, including later ones.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Fails once [`cancel`](Self::cancel) has been called.
    pub fn check(&self) -> Result<(), Error> {
        if self.0.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Sleeps for `duration`, and fails early if cancelled.
    pub fn sleep(&self, duration: Duration) -> Result<(), Error> {
        let start = Instant::now();
        while let Some(left) = duration.checked_sub(start.elapsed()) {
            self.check()?;
            std::thread::sleep(left.min(CHECK_INTERVAL));
        }
        self.check()
    }
}
