//! Deploying to a running database, and watching it.

use std::collections::BTreeMap;

use plugindex_database::Database;
use plugindex_transport::{Address, Secret};

use super::Installer;
use crate::directory::Directory;
use crate::{
    CallOptions, CallReport, DeployOptions, DeployPlan, Deployment, Error, LogFollower,
    ProjectError, Target, TriggerStatus, Variable, deploy,
};

impl Installer {
    /// Selects one of the targets in `plugins.toml`, whose settings then apply to the triggers, and returns it too.
    ///
    /// The caller connects to the target's host. If the target has `upload`, every deploy is an upload.
    pub fn target(mut self, name: &str) -> Result<(Self, Target), Error> {
        self.directory.context.target = Some(name.to_owned());
        let target = self.config()?.target(name)?.clone();
        Ok((self, target))
    }

    /// Sets the value of a variable that triggers' arguments use, in place of the environment's.
    pub fn secret(mut self, variable: &Variable, value: Secret) -> Self {
        self.secrets.insert(variable, value);
        self
    }

    /// Makes a database run just what `plugins.toml` declares. A second deploy changes nothing.
    ///
    /// It has the server load each plugin that changes, which runs its code, before it changes anything
    /// that runs. If a later step fails, or the client's cancellation stops it, files and triggers are
    /// put back, and [`Error::aftermath`] says what is left changed. Deploys to one server queue.
    ///
    /// The observer is told of each [`Stage`](plugindex_transport::Event::Stage).
    pub fn deploy(&self, database: &Database, options: DeployOptions) -> Result<Deployment, Error> {
        let (directory, options) = self.prepare_deploy(database, options)?;
        deploy::deploy(&directory, database, &self.secrets, options)
    }

    /// Works out what a [deploy](Self::deploy) would do, or fails as it would. It changes nothing, and runs no plugin.
    pub fn plan_deploy(
        &self,
        database: &Database,
        options: DeployOptions,
    ) -> Result<DeployPlan, Error> {
        let (directory, options) = self.prepare_deploy(database, options)?;
        deploy::plan_deploy(&directory, database, &self.secrets, options)
    }

    /// Carries out a plan as [`deploy`](Self::deploy) would, with the database and secrets that it was made with.
    ///
    /// It fails with [`Error::Stale`], and changes nothing, if it would now do anything that the plan does not show.
    pub fn apply_deploy(&self, plan: DeployPlan) -> Result<Deployment, Error> {
        deploy::apply_deploy(&self.directory, plan)
    }

    /// Calls the project's version of a declared trigger's plugin once, in a process of its own on the server.
    ///
    /// It has the arguments, files and packages that a deploy would give it, and its queries read the real database.
    /// Its writes are reported and not stored, but its calls to other services do happen. It has the client's
    /// time-out. A call that fails is no error here: see [`CallReport::failure`].
    pub fn call_trigger(
        &self,
        database: &Database,
        key: &str,
        options: &CallOptions,
    ) -> Result<CallReport, Error> {
        let mut directory = self.directory_to_read(database)?;
        directory.context.only_trigger = Some((key.to_owned(), options.args.clone()));
        deploy::call_trigger(
            &directory,
            database,
            &self.secrets,
            options,
            self.is_target_uploaded_to()?,
        )
    }

    /// Compares `plugins.toml` with a database. The declared triggers come first, and then the server's others.
    ///
    /// What it cannot know goes to the observer as a warning. If a failure rests on a run whose last
    /// rows may be late, it waits for those: 5 seconds on Core since 3.11, and 50 on Enterprise.
    pub fn status(&self, database: &Database) -> Result<Vec<TriggerStatus>, Error> {
        deploy::status(&self.directory_to_read(database)?, database, &self.secrets)
    }

    /// Returns a copy of `database` that masks the secrets in its triggers' arguments wherever its log repeats them.
    ///
    /// The secrets are the values that `plugins.toml` takes from variables or once did, and any that look like secrets.
    pub fn hiding_secrets(&self, database: &Database) -> Result<Database, Error> {
        let config = self.config()?;
        let triggers = database.triggers()?;
        let secrets =
            deploy::secrets_to_hide(self.context(), &config, database, &triggers, &self.secrets)?;
        Ok(database.clone().hiding(secrets))
    }

    /// Starts following the log of the triggers with this name, or of all if it is `None`.
    ///
    /// It masks the same secrets as [`hiding_secrets`](Self::hiding_secrets).
    pub fn follow_log(
        &self,
        database: &Database,
        trigger: Option<&str>,
    ) -> Result<LogFollower, Error> {
        LogFollower::new(self.context(), &self.secrets, database, trigger)
    }

    /// Returns the plugin directory whose files the server's are compared with.
    pub(super) fn directory_to_read(&self, database: &Database) -> Result<Directory, Error> {
        if self.is_target_uploaded_to()? {
            return deploy::directory_to_upload_from(&self.directory);
        }
        deploy::directory_to_compare_with(&self.directory, database)
    }

    /// Returns the directory to deploy from, and the options with the target's `upload` applied.
    ///
    /// Fails if the target has no host and `database` is another target's.
    fn prepare_deploy(
        &self,
        database: &Database,
        mut options: DeployOptions,
    ) -> Result<(Directory, DeployOptions), Error> {
        if let Some(name) = &self.context().target {
            let config = self.config()?;
            options.upload |= config.target(name)?.upload;
            require_own_host(name, &config.targets, database.host())?;
        }
        Ok((deploy::directory_to_deploy_from(&self.directory, database, options.upload)?, options))
    }

    /// Whether a target is selected that has `upload = true`.
    fn is_target_uploaded_to(&self) -> Result<bool, Error> {
        let Some(name) = &self.context().target else { return Ok(false) };
        Ok(self.config()?.target(name)?.upload)
    }
}

/// Fails if the target `name` has no host of its own, and `host` is another target's.
///
/// Such a target goes wherever the environment points, which may be the wrong server by mistake.
fn require_own_host(
    name: &str,
    targets: &BTreeMap<String, Target>,
    host: &Address,
) -> Result<(), ProjectError> {
    match targets.iter().find(|(_, target)| target.is_at(&host.to_string())) {
        Some((other, _)) if targets.get(name).is_some_and(|target| target.host.is_none()) => {
            Err(ProjectError::OtherTargetsHost {
                name: name.to_owned(),
                host: host.to_string(),
                other: other.clone(),
            })
        }
        _ => Ok(()),
    }
}
