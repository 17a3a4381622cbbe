//! Work spread over short-lived threads.
//!
//! A library may not install a global pool, and a process may be denied threads (`ulimit`), so the
//! calling thread always takes part and finishes the work alone if it must.

use std::sync::{Mutex, PoisonError, mpsc};
use std::thread;

/// Returns how many threads to use for CPU-bound work: one for each processor, and at most 8.
pub fn processors() -> usize {
    thread::available_parallelism().map_or(1, usize::from).min(8)
}

/// Applies `work` to every item on up to `threads` threads, and returns the results in order.
pub fn map<I, R>(items: I, threads: usize, work: impl Fn(I::Item) -> R + Sync) -> Vec<R>
where
    I: IntoIterator<IntoIter: Send>,
    R: Send,
{
    let items = items.into_iter();
    let threads = threads.min(items.size_hint().1.unwrap_or(threads));
    let queue = Mutex::new(items.enumerate());
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let drain =
        || -> Vec<_> { std::iter::from_fn(next).map(|(at, item)| (at, work(item))).collect() };

    let mut results = thread::scope(|scope| {
        let workers: Vec<_> = (1..threads)
            .filter_map(|_| thread::Builder::new().spawn_scoped(scope, drain).ok())
            .collect();
        let mut results = drain();
        for worker in workers {
            results.extend(worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_unstable_by_key(|&(at, _)| at);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Applies `work` to the items in parallel, and passes each result to `take`, in order, on the calling thread.
///
/// Only a few results are in memory at once. Stops at the first error from `take`.
pub fn stream<T: Sync, R: Send, E>(
    items: &[T],
    work: impl Fn(&T) -> R + Sync,
    mut take: impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    if items.len() < 2 {
        return items.iter().map(work).try_for_each(take);
    }
    let threads = processors().min(items.len());
    let work = &work;
    thread::scope(|scope| {
        // Each thread works on every `threads`-th item, and has a channel of its own for the results.
        let start_thread = |first: usize| {
            let (sender, receiver) = mpsc::sync_channel(4);
            let mut share = items[first..].iter().step_by(threads);
            let run = move || share.try_for_each(|item| sender.send(work(item)));
            let _ = thread::Builder::new().spawn_scoped(scope, run);
            receiver
        };
        let receivers: Vec<_> = (0..threads).map(start_thread).collect();
        for (item, receiver) in items.iter().zip(receivers.iter().cycle()) {
            // If a thread could not be started its channel is closed, and this thread does the work.
            take(receiver.recv().unwrap_or_else(|_| work(item)))?;
        }
        Ok(())
    })
}

/// Drops a value, on a background thread if it has many `parts` to free.
///
/// A process that is about to exit then does not wait for that.
pub fn discard<T: Send + 'static>(value: T, parts: usize) {
    if parts > 2000 {
        let _ = thread::Builder::new().spawn(move || drop(value));
    }
}

/// Like [`map`], but returns the first error in the order of the items. Every item is still worked on.
pub fn try_map<I, R, E>(
    items: I,
    threads: usize,
    work: impl Fn(I::Item) -> Result<R, E> + Sync,
) -> Result<Vec<R>, E>
where
    I: IntoIterator<IntoIter: Send>,
    R: Send,
    E: Send,
{
    map(items, threads, work).into_iter().collect()
}
