use std::collections::HashSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use plugindex_base::{Diagnostic, Limit, Limits};

use crate::runtime::Network;
use crate::{Address, Cancellation, Error};

/// How a [`Client`] behaves.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// Where to keep indexes and archives. Processes may share it. By default nothing is kept.
    pub cache_dir: Option<PathBuf>,
    /// Whether to leave the cache as it is, and only read it.
    pub read_only_cache: bool,
    /// Whether to use only the cache and files on this machine.
    pub offline: bool,
    /// PEM files of certificate authorities to trust in addition to the system's.
    pub ca_files: Vec<PathBuf>,
    /// How long to wait for a connection, and for each chunk of a response. A mere trickle of bytes also times out.
    pub timeout: Duration,
    /// How many times to retry a request after a failure that may be temporary.
    pub retries: u32,
    /// The bounds on the size of input.
    pub limits: Limits,
    /// How long to wait for another process that writes to the same folder. By default, for ever.
    pub max_wait: Option<Duration>,
    /// The flag that stops calls in progress.
    pub cancellation: Cancellation,
}

impl Default for Config {
    fn default() -> Self {
        let timeout = Duration::from_secs(30);
        Self {
            cache_dir: None,
            read_only_cache: false,
            offline: false,
            ca_files: Vec::new(),
            timeout,
            retries: 3,
            limits: Limits::default(),
            max_wait: None,
            cancellation: Cancellation::new(),
        }
    }
}

impl Config {
    /// `PLUGINDEX_CACHE_DIR`, or else `plugindex` in the user's cache folder.
    pub fn user_cache_dir() -> Option<PathBuf> {
        user_folder("PLUGINDEX_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA", ".cache")
    }

    /// `PLUGINDEX_STATE_DIR`, or else `plugindex` in the user's state folder: for what must outlive the cache.
    pub fn user_state_dir() -> Option<PathBuf> {
        user_folder("PLUGINDEX_STATE_DIR", "XDG_STATE_HOME", "APPDATA", ".local/state")
    }
}

/// Returns the folder that `own_variable` names, or else `plugindex` in a standard folder of the user's.
///
/// That is the one in `xdg_variable`, or on Windows in `windows_variable`, or else `under_home` in `HOME`.
fn user_folder(
    own_variable: &str,
    xdg_variable: &str,
    windows_variable: &str,
    under_home: &str,
) -> Option<PathBuf> {
    let variable =
        |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let standard = variable(xdg_variable)
        .filter(|path| path.is_absolute())
        .or_else(|| if cfg!(windows) { variable(windows_variable) } else { None })
        .or_else(|| Some(variable("HOME")?.join(under_home)));
    variable(own_variable).or_else(|| Some(standard?.join("plugindex")))
}

/// Progress, a wait or a warning, reported to a [`Client`]'s observer during a call.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// More of a download has arrived.
    #[non_exhaustive]
    Progress {
        /// What is being downloaded.
        address: &'a Address,
        /// The bytes so far.
        received: u64,
        /// The bytes in all, if the server said.
        total: Option<u64>,
    },
    /// A download has ended, whether or not it succeeded.
    Finished(&'a Address),
    /// The call is waiting, for the reason given.
    Waiting(&'a str),
    /// A line from a program that is run on the caller's behalf, such as pip.
    Output(&'a str),
    /// A problem that does not stop the call.
    Warning(&'a Diagnostic),
    /// A long call has started its next stage, such as `installing packages`.
    Stage(&'a str),
}

type Observer = dyn Fn(Event<'_>) + Send + Sync;

/// Fetches documents and archives. Clones share their connections.
#[derive(Clone)]
pub struct Client {
    config: Arc<Config>,
    pub(crate) shared: Arc<Shared>,
    observer: Arc<Observer>,
}

/// The state that clones of a [`Client`] share.
#[derive(Default)]
pub(crate) struct Shared {
    /// Started by the first request, so that work on local files pays nothing for it.
    network: OnceLock<Network>,
    /// The origins that have already been warned about.
    plain_http_origins: Mutex<HashSet<url::Origin>>,
    #[cfg(feature = "cloud")]
    pub(crate) connections: Mutex<std::collections::HashMap<String, Arc<crate::store::Connection>>>,
}

impl Client {
    /// Creates a client with no observer.
    pub fn new(config: Config) -> Self {
        Self { config: Arc::new(config), shared: Arc::default(), observer: Arc::new(|_| {}) }
    }

    /// Returns a client with the same observer and a changed configuration.
    ///
    /// It shares this client's connections, unless `ca_files` or `timeout` changed.
    #[must_use]
    pub fn reconfigured(&self, change: impl FnOnce(&mut Config)) -> Self {
        let mut config = self.config().clone();
        change(&mut config);
        let connects_alike =
            config.ca_files == self.config.ca_files && config.timeout == self.config.timeout;
        let shared = if connects_alike { self.shared.clone() } else { Arc::default() };
        Self { config: Arc::new(config), shared, observer: self.observer.clone() }
    }

    /// Calls `observer` with every [`Event`], from any thread.
    #[must_use]
    pub fn with_observer(self, observer: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        Self { observer: Arc::new(observer), ..self }
    }

    /// The configuration.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The configuration's limits.
    pub fn limits(&self) -> &Limits {
        &self.config().limits
    }

    /// Sends an event to the observer.
    pub fn notify(&self, event: Event<'_>) {
        (self.observer)(event);
    }

    /// Sends a warning to the observer.
    pub fn warn(&self, warning: &Diagnostic) {
        self.notify(Event::Warning(warning));
    }

    /// Returns the HTTP client and its runtime, and starts them on the first call.
    pub(crate) fn network(&self) -> Result<&Network, Error> {
        static STARTING: Mutex<()> = Mutex::new(());
        let _one_at_a_time = STARTING.lock().unwrap_or_else(PoisonError::into_inner);
        match self.shared.network.get() {
            Some(network) => Ok(network),
            None => Network::start(&self.config.ca_files, self.config.timeout)
                .map(|network| self.shared.network.get_or_init(|| network)),
        }
    }

    /// Warns, once for each origin, if the address is plain http to another machine.
    pub(crate) fn warn_of_plain_http(&self, address: &Address) {
        if !address.is_remote_plain_http() {
            return;
        }
        let origin = address.url().origin();
        let warned = &self.shared.plain_http_origins;
        let is_first = warned.lock().unwrap_or_else(PoisonError::into_inner).insert(origin.clone());
        if is_first {
            let message = format!(
                "{} is plain http: others on the network can read and change it",
                origin.ascii_serialization()
            );
            let hint = "use https; for a registry, pinning its key also guards what is read";
            self.warn(&Diagnostic::new("transport::plain_http", message).with_hint(hint));
        }
    }

    /// Fails if `amount` exceeds the limit, with an error that names `subject`.
    pub(crate) fn check_limit(
        &self,
        limit: Limit,
        amount: u64,
        subject: impl fmt::Display,
    ) -> Result<(), Error> {
        self.limits()
            .check(limit, amount)
            .map_err(|error| Error::Limit { subject: subject.to_string(), error })
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Client").field(self.config()).finish()
    }
}
