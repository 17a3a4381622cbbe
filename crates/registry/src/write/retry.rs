//! Helpers for trying a write again after another publisher got there first.

use std::time::Duration;

/// Sleeps for a random time that grows with `attempt`, so that publishers who collided do not collide again.
pub(super) fn back_off(attempt: u32) {
    std::thread::sleep(Duration::from_millis(fastrand::u64(..40 << attempt.min(5))));
}
