//! Follows a server's log, and hides the secrets of triggers that are deployed meanwhile too.

use std::collections::BTreeSet;

use plugindex_database::{Database, Log, LogTail, Triggers};
use plugindex_transport::Secret;

use super::secrets::Secrets;
use super::status::secrets_on;
use crate::project::Config;
use crate::{Context, Error};

/// The log of one server. [`Installer::follow_log`](crate::Installer::follow_log) makes one.
#[derive(Debug)]
pub struct LogFollower {
    context: Context,
    secrets: Secrets,
    database: Database,
    tail: LogTail,
    /// The triggers as they were last read, and every value that any of them has had as a secret.
    triggers: Triggers,
    hidden: Vec<Secret>,
}

impl LogFollower {
    pub(crate) fn new(
        context: &Context,
        secrets: &Secrets,
        database: &Database,
        trigger: Option<&str>,
    ) -> Result<Self, Error> {
        let triggers = database.triggers()?;
        Ok(Self {
            hidden: secrets_on(context, &Config::load(context)?, database, &triggers, secrets)?,
            context: context.clone(),
            secrets: secrets.clone(),
            database: database.clone(),
            tail: LogTail::new(trigger),
            triggers,
        })
    }

    /// The lines that no earlier read gave. Only the triggers that have any are looked up again.
    pub fn read(&mut self) -> Result<Log, Error> {
        let mut tail = self.tail.clone();
        let log = tail.read(&self.database)?;
        let names = BTreeSet::from_iter(log.lines().iter().map(|line| line.trigger.as_str()));
        let now = self.database.refresh_triggers(&self.triggers, &names)?;
        if !now.iter().eq(self.triggers.iter()) {
            let config = Config::load(&self.context)?;
            let found = secrets_on(&self.context, &config, &self.database, &now, &self.secrets)?;
            let new = Vec::from_iter(found.into_iter().filter(|it| !self.hidden.contains(it)));
            self.hidden.extend(new);
        }
        (self.tail, self.triggers) = (tail, now);
        Ok(self.database.clone().hiding(self.hidden.clone()).mask_log(&log))
    }
}
