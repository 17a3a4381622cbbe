//! Deploying to a running database, and watching it.

use plugindex_database::Database;

use super::Installer;
use crate::{DeployOptions, Deployment, Error, TriggerStatus, deploy};

impl Installer {
    /// Makes a database run just what `plugins.toml` declares, with secrets from the environment.
    ///
    /// It installs the Python packages, syncs the directory, has the server load each plugin, which
    /// runs its code, and then changes the triggers that differ. A second deploy changes nothing.
    pub fn deploy(&self, database: &Database, options: DeployOptions) -> Result<Deployment, Error> {
        deploy::deploy(&self.directory, database, options)
    }

    /// Compares `plugins.toml` with a database. Its own triggers come first, and then the server's others.
    ///
    /// What it cannot know goes to the observer as a warning. If a failure rests on a run whose last
    /// rows may be late, it waits for those: up to 5 seconds on Core since 3.11, and 50 on Enterprise.
    pub fn status(&self, database: &Database) -> Result<Vec<TriggerStatus>, Error> {
        deploy::status(&self.directory, database)
    }

    /// The same database, hiding the secrets in its triggers' arguments wherever its log repeats them.
    ///
    /// They are those that `plugins.toml` takes from the environment, if there is one, and any that look like secrets.
    pub fn hiding_secrets(&self, database: &Database) -> Result<Database, Error> {
        Ok(database.clone().hiding(deploy::secrets(&self.config()?, &database.triggers()?)))
    }
}
