use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::Error;

/// How long a wait may go without looking whether it was cancelled.
pub(crate) const CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// Stops calls from another thread. Clones are one and the same.
///
/// A cancelled call fails with [`Error::Cancelled`] at its next wait or download.
#[derive(Debug, Clone, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// One that has not been used.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops every call that watches this, now and later.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Fails once [`cancel`](Self::cancel) has been called.
    pub fn check(&self) -> Result<(), Error> {
        if self.0.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Sleeps, unless it is cancelled first.
    pub fn sleep(&self, duration: Duration) -> Result<(), Error> {
        let start = Instant::now();
        while let Some(left) = duration.checked_sub(start.elapsed()) {
            self.check()?;
            std::thread::sleep(left.min(CHECK_INTERVAL));
        }
        self.check()
    }
}
