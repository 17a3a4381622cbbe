//! Helpers for checking the warnings and errors that a library gives.

use std::sync::{Arc, Mutex};

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::Timestamp;
use plugindex_transport::{Client, Config, Event};

/// A client that does not retry, and that records the warnings which it is given.
pub struct Observed {
    pub client: Client,
    warnings: Arc<Mutex<Vec<Diagnostic>>>,
}

impl Observed {
    pub fn new(configure: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::default();
        config.retries = 0;
        configure(&mut config);
        let warnings = Arc::<Mutex<Vec<_>>>::default();
        let log = warnings.clone();
        let client = Client::new(config).with_observer(move |event| {
            if let Event::Warning(warning) = event {
                log.lock().unwrap().push(warning.clone());
            }
        });
        Self { client, warnings }
    }

    /// Returns the warnings since the last call, and forgets them.
    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        std::mem::take(&mut self.warnings.lock().unwrap())
    }

    /// Like [`take_warnings`](Self::take_warnings), but returns only their codes.
    pub fn take_codes(&self) -> Vec<&'static str> {
        codes(&self.take_warnings())
    }
}

/// Returns the code of the error, or `"ok"` for a success.
pub fn code<T>(result: Result<T, impl Diagnose>) -> &'static str {
    result.err().map_or("ok", |error| error.diagnose().code)
}

pub fn codes(diagnostics: &[Diagnostic]) -> Vec<&'static str> {
    diagnostics.iter().map(|diagnostic| diagnostic.code).collect()
}

/// Returns the diagnostic of a failed call. Panics unless the call failed with the `expected` code.
#[track_caller]
pub fn failure<T>(result: Result<T, impl Diagnose>, expected: &str) -> Diagnostic {
    let Err(error) = result else { panic!("it did not fail with {expected}") };
    let diagnostic = error.diagnose();
    assert_eq!(diagnostic.code, expected, "{diagnostic}");
    diagnostic
}

pub fn now() -> Timestamp {
    std::time::SystemTime::now().try_into().unwrap()
}
