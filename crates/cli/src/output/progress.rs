//! Progress bars for downloads.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use plugindex_base::text::printable;
use plugindex_transport::Address;

/// A bar for each download under way, if a person is watching.
pub(super) struct Progress {
    /// `None` if no bars are shown.
    display: Option<MultiProgress>,
    bars: Mutex<HashMap<Address, ProgressBar>>,
}

impl Progress {
    pub(super) fn new(is_visible: bool) -> Self {
        Self { display: is_visible.then(MultiProgress::new), bars: Mutex::default() }
    }

    /// Sets a download's bar to `received` bytes, and creates the bar if there is none.
    pub(super) fn advance(&self, address: &Address, received: u64, total: Option<u64>) {
        let Some(display) = &self.display else { return };
        let mut bars = self.bars.lock().unwrap_or_else(PoisonError::into_inner);
        let bar =
            bars.entry(address.clone()).or_insert_with(|| display.add(new_bar(address, total)));
        bar.set_position(received);
    }

    /// Removes the bar of a download that has ended.
    pub(super) fn finish(&self, address: &Address) {
        let mut bars = self.bars.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(bar) = bars.remove(address) {
            bar.finish_and_clear();
        }
    }

    /// Runs `write` with the bars hidden, so that they do not garble what it prints.
    pub(super) fn suspend(&self, write: impl FnOnce()) {
        match &self.display {
            Some(display) => display.suspend(write),
            None => write(),
        }
    }
}

/// Creates a bar that is labelled with the file's name. Without a `total`, it only counts bytes.
fn new_bar(address: &Address, total: Option<u64>) -> ProgressBar {
    let template = if total.is_some() {
        "{msg:36!} {wide_bar} {bytes:>10}/{total_bytes}"
    } else {
        "{msg:36!} {bytes:>10}"
    };
    let name = address.url().path().rsplit('/').next().unwrap_or_default();
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(total.unwrap_or(0))
        .with_style(style)
        .with_message(printable(name).into_owned())
}
