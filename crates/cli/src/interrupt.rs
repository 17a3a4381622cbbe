//! Ctrl-C as a request to stop, for work that has something to undo.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use plugindex_transport::Event;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::context::Context;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Runs `work`, during which SIGINT or SIGTERM cancels the client. A second one, or a later one, ends the process.
pub(crate) fn cancelling<T>(context: &Context<'_>, work: impl FnOnce() -> T) -> T {
    if !context.may_catch_signals {
        return work();
    }
    let (client, is_stopped) = (&context.client, Arc::new(AtomicBool::new(false)));
    for signal in [SIGINT, SIGTERM] {
        // Where no handler can be set, the signal ends the process, and the next run finishes the job.
        let _ = flag::register_conditional_default(signal, is_stopped.clone())
            .and_then(|_| flag::register(signal, is_stopped.clone()));
    }
    let (done, ended) = mpsc::channel::<()>();
    let result = std::thread::scope(|scope| {
        let is_stopped = &is_stopped;
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
            while ended.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                if is_stopped.load(Ordering::SeqCst) {
                    client.notify(Event::Waiting(
                        "stopping, and undoing any change; interrupt again to leave at once",
                    ));
                    return client.config().cancellation.cancel();
                }
            }
        });
        let result = work();
        drop(done);
        result
    });
    is_stopped.store(true, Ordering::SeqCst);
    result
}
