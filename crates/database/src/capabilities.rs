//! What differs between versions and editions of the database. No other code compares versions.

use std::time::Duration;

use plugindex_index_format::DatabaseVersion;

/// What one server can do, and how it behaves. A version newer than any known gets the newest rules.
///
/// ```
/// use plugindex_database::Capabilities;
///
/// assert!(Capabilities::of_core(&"3.6.0".parse()?).takes_uploads);
/// assert!(!Capabilities::of_core(&"3.5.0".parse()?).takes_uploads);
/// # Ok::<(), plugindex_index_format::FieldError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// The server is Enterprise, which may have several nodes of different kinds.
    pub is_cluster: bool,
    /// The system tables list a trigger's arguments.
    pub lists_arguments: bool,
    /// The system tables list a trigger's error behaviour.
    pub lists_error_behavior: bool,
    /// The API has a route that stores a file in the plugin directory.
    pub takes_uploads: bool,
    /// The server can run a plugin that is a Python package.
    pub runs_multi_file_plugins: bool,
    /// Each single-file plugin has global names of its own.
    pub isolates_globals: bool,
    /// A trigger on a table that does not exist keeps working after a write to another table.
    pub survives_missing_table: bool,
    /// The server gives up on a run that keeps raising under the error behaviour `retry`.
    pub bounds_retries: bool,
    /// The log is a stored table, which survives a restart and names each row's database and run.
    /// Otherwise it is the last 10,000 lines, in one node's memory.
    pub stores_log: bool,
    /// How long after it was written a row may reach the log.
    pub log_delay: Duration,
    /// The log has the exceptions of request triggers, and of any trigger under the error behaviour `log`.
    pub(crate) logs_exceptions: bool,
    /// A trigger that stops under the error behaviour `disable` is listed as disabled.
    pub(crate) lists_stopped_as_disabled: bool,
    /// `system.plugin_files` reliably lists the triggers whose files exist.
    pub(crate) lists_plugin_files: bool,
    /// How long one node may take to see another's change.
    pub(crate) catalog_delay: Duration,
}

impl Capabilities {
    /// Returns the capabilities of this version of InfluxDB 3 Core.
    pub fn of_core(version: &DatabaseVersion) -> Self {
        let release = version.release();
        Self::of_core_release([release.major, release.minor, release.patch])
    }

    /// Returns the capabilities of this version of InfluxDB 3 Enterprise.
    pub fn of_enterprise(version: &DatabaseVersion) -> Self {
        let core = Self::of_core(version);
        Self {
            is_cluster: true,
            lists_plugin_files: false,
            log_delay: Duration::from_secs(if core.stores_log { 50 } else { 0 }),
            catalog_delay: Duration::from_secs(2),
            ..core
        }
    }

    /// Returns the capabilities of InfluxDB 3 Core at `[major, minor, patch]`.
    pub(crate) fn of_core_release(release: [u64; 3]) -> Self {
        let has_new_engine = release >= [3, 11, 0];
        Self {
            is_cluster: false,
            lists_arguments: release >= [3, 3, 0],
            lists_error_behavior: release >= [3, 10, 0],
            takes_uploads: release >= [3, 6, 0],
            runs_multi_file_plugins: release >= [3, 6, 0],
            isolates_globals: release >= [3, 8, 2],
            survives_missing_table: has_new_engine,
            bounds_retries: has_new_engine,
            stores_log: has_new_engine,
            log_delay: Duration::from_secs(if has_new_engine { 5 } else { 0 }),
            logs_exceptions: !has_new_engine,
            lists_stopped_as_disabled: has_new_engine,
            lists_plugin_files: release >= [3, 6, 0],
            catalog_delay: Duration::ZERO,
        }
    }
}
