//! Asks a running database for its version, so that plugins can be chosen for it.

use plugindex_database::{Database, Error as DatabaseError};
use plugindex_index_format::DatabaseVersion;
use plugindex_transport::{Address, Client, Secret};

use crate::Error;

/// Asks a running InfluxDB 3 for its version, at `/ping`.
pub fn database_version(
    host: &Address,
    token: Option<&Secret>,
    client: &Client,
) -> Result<DatabaseVersion, Error> {
    match Database::connect(host, token, client) {
        Ok(database) => Ok(database.version().clone()),
        Err(DatabaseError::Transport(error)) => Err(error.into()),
        Err(DatabaseError::Unreachable { host, source, .. }) => {
            Err(Error::DatabaseDown { host, source })
        }
        Err(DatabaseError::Unauthorized { host, status, .. }) => {
            Err(Error::DatabaseToken { host, status })
        }
        Err(_) => Err(Error::NoDatabaseVersion { host: host.to_string() }),
    }
}
