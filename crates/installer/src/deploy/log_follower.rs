//! Follows a server's log and masks secrets in it, including those of triggers that are deployed meanwhile.

use std::collections::BTreeSet;

use plugindex_database::{Database, Log, LogTail, Triggers};
use plugindex_transport::Secret;

use super::secrets::Secrets;
use super::status::secrets_to_hide;
use crate::project::Config;
use crate::{Context, Error};

/// Follows the log of one server. [`Installer::follow_log`](crate::Installer::follow_log) makes one.
#[derive(Debug)]
pub struct LogFollower {
    context: Context,
    secrets: Secrets,
    database: Database,
    tail: LogTail,
    /// The server's triggers, as they were last read.
    triggers: Triggers,
    /// Every secret found so far. None is dropped, since late lines may repeat an old one.
    hidden: Vec<Secret>,
}

impl LogFollower {
    /// Starts following the triggers with this name, or all triggers if it is `None`.
    pub(crate) fn new(
        context: &Context,
        secrets: &Secrets,
        database: &Database,
        trigger: Option<&str>,
    ) -> Result<Self, Error> {
        let triggers = database.triggers()?;
        Ok(Self {
            hidden: secrets_to_hide(
                context,
                &Config::load(context)?,
                database,
                &triggers,
                secrets,
            )?,
            context: context.clone(),
            secrets: secrets.clone(),
            database: database.clone(),
            tail: LogTail::new(trigger),
            triggers,
        })
    }

    /// Returns the lines that are new since the last read, with secrets masked.
    ///
    /// The triggers that wrote them are read again, in case their secrets have changed.
    pub fn read(&mut self) -> Result<Log, Error> {
        // The tail advances only if all goes well, so that a failed read loses no lines.
        let mut tail = self.tail.clone();
        let log = tail.read(&self.database)?;
        let names = BTreeSet::from_iter(log.lines().iter().map(|line| line.trigger.as_str()));
        let current = self.database.refresh_triggers(&self.triggers, &names)?;
        if !current.iter().eq(self.triggers.iter()) {
            let config = Config::load(&self.context)?;
            let found =
                secrets_to_hide(&self.context, &config, &self.database, &current, &self.secrets)?;
            let new =
                Vec::from_iter(found.into_iter().filter(|secret| !self.hidden.contains(secret)));
            self.hidden.extend(new);
        }
        self.tail = tail;
        self.triggers = current;
        Ok(self.database.clone().hiding(self.hidden.clone()).mask_log(&log))
    }
}
