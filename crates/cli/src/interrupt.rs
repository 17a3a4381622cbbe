//! Turns Ctrl-C into a cancellation, so that a deploy can undo its changes before it exits.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use plugindex_transport::Event;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::context::{Context, Signals};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Runs `work`, and cancels the client if SIGINT or SIGTERM arrives meanwhile.
///
/// A second signal, or one that arrives after `work` has returned, ends the process.
pub(crate) fn cancel_on_signal<T>(context: &Context<'_>, work: impl FnOnce() -> T) -> T {
    if context.signals == Signals::LeaveAlone {
        return work();
    }
    let client = &context.client;
    // A signal sets this flag. A signal that finds it set ends the process.
    let is_stopped = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // Where no handler can be set, the signal ends the process, and the next run finishes the job.
        let _ = flag::register_conditional_default(signal, is_stopped.clone())
            .and_then(|_| flag::register(signal, is_stopped.clone()));
    }
    // Nothing is sent: dropping the sender tells the watching thread that the work is over.
    let (sender, receiver) = mpsc::channel::<()>();
    let result = std::thread::scope(|scope| {
        let is_stopped = &is_stopped;
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
            while receiver.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                if is_stopped.load(Ordering::SeqCst) {
                    client.notify(Event::Waiting(
                        "stopping, and undoing any change; interrupt again to exit at once",
                    ));
                    return client.config().cancellation.cancel();
                }
            }
        });
        let result = work();
        drop(sender);
        result
    });
    is_stopped.store(true, Ordering::SeqCst);
    result
}
