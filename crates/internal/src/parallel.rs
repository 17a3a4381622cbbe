//! Work spread over short-lived threads.
//!
//! A library may not install a global pool, and a process may be denied threads (`ulimit`), so the
//! calling thread always takes part and finishes the work alone if it must.

use std::sync::{Mutex, PoisonError};
use std::thread;

/// How many threads suit work that keeps a processor busy.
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
        let helpers: Vec<_> = (1..threads)
            .filter_map(|_| thread::Builder::new().spawn_scoped(scope, drain).ok())
            .collect();
        let mut results = drain();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_unstable_by_key(|&(at, _)| at);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Drops a value, on another thread if it has many parts. A process that is about to end then never pays for it.
pub fn discard<T: Send + 'static>(value: T, parts: usize) {
    if parts > 2000 {
        let _ = thread::Builder::new().spawn(move || drop(value));
    }
}

/// Like [`map`], but gives the first error in the order of the items.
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
