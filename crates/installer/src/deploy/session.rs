//! One deploy's connection to a server. How the server is reached is chosen here, once.

use plugindex_base::Diagnostic;
use plugindex_database::Database;
use plugindex_transport::Event;

use super::access::{Access, Channel, NoScript};
use super::control::Control;
use super::route::Route;
use super::route::disk::Disk;
use super::route::plain_upload::PlainUpload;
use super::route::upload::Upload;
use super::script::{Script, inbox_of};
use crate::{Context, DeployOptions, Error};

/// The server of one deploy. Dropping it releases the lease and deletes the inbox.
pub(super) struct Session<'a> {
    pub(super) context: &'a Context,
    pub(super) database: Database,
    pub(super) options: DeployOptions,
    pub(super) reach: Reach<'a>,
    /// The same for an undo: its requests cannot be cancelled, and are retried several times.
    pub(super) undo_reach: Reach<'a>,
    access: Access,
}

/// How a deploy reaches the server's process and its files.
pub(super) struct Reach<'a> {
    pub(super) control: Box<dyn Control>,
    pub(super) route: Box<dyn Route + 'a>,
}

impl<'a> Session<'a> {
    /// Puts the script on the server, and waits for the lease. A dry run takes no lease, and leaves no script.
    ///
    /// Fails if the server does not see the local plugin directory, unless this is an upload.
    pub(super) fn open(
        context: &'a Context,
        database: Database,
        options: DeployOptions,
    ) -> Result<Self, Error> {
        let channel = if options.upload { Channel::Api } else { Channel::Disk };
        let access = if options.dry_run {
            Access::for_dry_run(context, &database, channel)?
        } else {
            Access::for_deploy(context, &database, channel)?
        };
        let for_undo = access.script.clone().map(|script| script.uncancellable());
        Ok(Self {
            reach: Reach::new(context, database.clone(), channel, access.script.clone()),
            undo_reach: Reach::new(context, database.uncancellable(), channel, for_undo),
            context,
            database,
            options,
            access,
        })
    }

    /// Whether another deploy held the lease first, so that anything read before may be out of date.
    pub(super) fn has_waited(&self) -> bool {
        self.access.has_waited
    }

    /// The inbox, relative to the plugin directory.
    pub(super) fn inbox(&self) -> String {
        inbox_of(&self.access.id)
    }

    /// Tells the observer which stage comes next, and fails if the deploy has been cancelled.
    pub(super) fn begin_stage(&self, stage: &str) -> Result<(), Error> {
        self.context.client.notify(Event::Stage(stage));
        Ok(self.context.client.config().cancellation.check()?)
    }

    pub(super) fn warn(&self, warning: &Diagnostic) {
        self.context.warn(warning);
    }
}

impl Drop for Session<'_> {
    /// Deletes the local inbox, if there is one. The script deletes the server's, but may lack the right to.
    fn drop(&mut self) {
        let inbox = self.context.plugin_dir.join(self.inbox());
        if std::fs::remove_dir_all(&inbox).is_ok()
            && let Some(parent) = inbox.parent()
        {
            let _ = std::fs::remove_dir(parent);
        }
    }
}

impl<'a> Reach<'a> {
    fn new(
        context: &'a Context,
        database: Database,
        channel: Channel,
        script: Result<Script, NoScript>,
    ) -> Self {
        let route: Box<dyn Route> = match (channel, script.clone()) {
            (Channel::Disk, script) => Box::new(Disk { context, script: script.ok() }),
            (Channel::Api, Ok(script)) => Box::new(Upload { context, script }),
            (Channel::Api, Err(_)) => Box::new(PlainUpload { context, database }),
        };
        let control: Box<dyn Control> = match script {
            Ok(script) => Box::new(script),
            Err(no_script) => Box::new(no_script),
        };
        Self { control, route }
    }
}
