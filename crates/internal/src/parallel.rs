//! Work spread over short-lived threads.
//!
//! A library may not install a global pool, and a process may be denied threads (`ulimit`), so the
//! calling thread always takes part and finishes the work alone if it must.

use std::sync::{Mutex, PoisonError, mpsc};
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

/// Like [`map`] on every processor, but the calling thread takes each result in turn, so few are held at once.
pub fn stream<T: Sync, R: Send, E>(
    items: &[T],
    work: impl Fn(&T) -> R + Sync,
    mut take: impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    if items.len() < 2 {
        return items.iter().map(work).try_for_each(take);
    }
    let (threads, work) = (processors().min(items.len()), &work);
    thread::scope(|scope| {
        let start_lane = |first: usize| {
            let (sender, receiver) = mpsc::sync_channel(4);
            let mut share = items[first..].iter().step_by(threads);
            let run = move || share.try_for_each(|item| sender.send(work(item)));
            let _ = thread::Builder::new().spawn_scoped(scope, run);
            receiver
        };
        let lanes: Vec<_> = (0..threads).map(start_lane).collect();
        // A lane without a thread is closed from the start.
        let mut turns = items.iter().zip(lanes.iter().cycle());
        turns.try_for_each(|(item, lane)| take(lane.recv().unwrap_or_else(|_| work(item))))
    })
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
