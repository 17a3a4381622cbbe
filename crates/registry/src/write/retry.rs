//! Helpers for trying a write again after another publisher got there first.

use std::time::Duration;

use plugindex_base::Diagnostic;
use plugindex_transport::Client;

/// Sends warnings to a client's observer, and skips any that an earlier attempt has sent.
pub(super) struct Warner<'a> {
    client: &'a Client,
    sent: Vec<Diagnostic>,
}

impl<'a> Warner<'a> {
    pub(super) fn new(client: &'a Client) -> Self {
        Self { client, sent: Vec::new() }
    }

    /// Sends the warning, unless an equal one has been sent.
    pub(super) fn warn(&mut self, warning: &Diagnostic) {
        if !self.sent.contains(warning) {
            self.client.warn(warning);
            self.sent.push(warning.clone());
        }
    }
}

/// Sleeps for a random time that grows with `attempt`, so that publishers who collided do not collide again.
pub(super) fn back_off(attempt: u32) {
    std::thread::sleep(Duration::from_millis(fastrand::u64(..40 << attempt.min(5))));
}
