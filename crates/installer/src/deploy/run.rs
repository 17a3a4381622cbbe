//! One deploy from start to end: read the project, observe the server, plan, and execute.

use std::collections::BTreeSet;

use plugindex_base::Diagnostic;
use plugindex_database::{Database, Triggers};
use plugindex_transport::Event;

use super::checkout::Checkout;
use super::execution::Execution;
use super::goal::Goal;
use super::observation::Observation;
use super::observing::observe;
use super::packages::{Packages, restart_warning};
use super::plan::{Plan, missed_writes_warnings, needs_after, unsupported_features};
use super::record::Record;
use super::secrets::Secrets;
use super::session::Session;
use crate::directory::{Directory, Outlook, Staged};
use crate::{Context, DeployOptions, Deployment, Error, Request};

/// The warnings that a sync gives because it cannot see the database. A deploy handles each of these cases itself.
const SUPPRESSED_WARNINGS: [&str; 5] = [
    "install::unknown_database_version",
    "host::restart_needed",
    "host::stale_triggers",
    "host::entry_point_moved",
    "host::shared_globals",
];

/// What a deploy would do. [`Installer::plan_deploy`](crate::Installer::plan_deploy) makes one, and
/// [`Installer::apply_deploy`](crate::Installer::apply_deploy) carries it out.
///
/// It holds no lock, so it may be kept for as long as a person takes to read it.
#[derive(Debug)]
#[must_use]
pub struct DeployPlan {
    project: Project,
    /// The context, with the plugin directory that was chosen for the deploy.
    context: Context,
    database: Database,
    options: DeployOptions,
    deployment: Deployment,
    warnings: Vec<Diagnostic>,
}

impl DeployPlan {
    /// What applying it would report.
    pub fn deployment(&self) -> &Deployment {
        &self.deployment
    }

    /// What applying it would warn of.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }
}

/// The project as it was read: what it wants of a server, and the local sync that goes with that.
#[derive(Debug)]
struct Project {
    goal: Goal,
    outlook: Outlook,
}

/// Plans and carries out a deploy under one lease, so that no other deploy comes between the two. A dry run only plans.
pub(crate) fn deploy(
    directory: &Directory,
    database: &Database,
    secrets: &Secrets,
    options: DeployOptions,
) -> Result<Deployment, Error> {
    if options.dry_run {
        let plan = plan_deploy(directory, database, secrets, options)?;
        for warning in &plan.warnings {
            directory.context.warn(warning);
        }
        return Ok(plan.deployment);
    }
    let mut project = Project::read(directory, database, secrets, options)?;
    let session = open_session(&directory.context, &project.goal, database, secrets, options)?;
    if session.has_waited() {
        project = Project::read(directory, database, secrets, options)?;
    }
    let (project, observed) = project.observed(directory, &session, secrets)?;
    execute(directory, &session, project, &observed, None)
}

/// Works out what a deploy would do, and changes nothing.
pub(crate) fn plan_deploy(
    directory: &Directory,
    database: &Database,
    secrets: &Secrets,
    options: DeployOptions,
) -> Result<DeployPlan, Error> {
    let project = Project::read(directory, database, secrets, options)?;
    let dry_run = DeployOptions { dry_run: true, ..options };
    let session = open_session(&directory.context, &project.goal, database, secrets, dry_run)?;
    let (project, observed) = project.observed(directory, &session, secrets)?;
    let (goal, sync) = (&project.goal, &project.outlook.sync);
    let plan = project.plan(&session, &observed)?;
    // This is only for its checks.
    Packages::new(&session, goal, observed.inventory.as_ref(), &plan.packages)?;

    let mut warnings = plan.warnings.clone();
    warnings.extend(
        sync.warnings
            .iter()
            .filter(|warning| !SUPPRESSED_WARNINGS.contains(&warning.code))
            .cloned(),
    );
    if let Some(warning) = observed.inventory.as_ref().and_then(restart_warning) {
        warnings.push(warning);
    }
    warnings.extend(missed_writes_warnings(&plan.triggers, &observed, None));
    for path in &plan.files.back_up {
        let message =
            format!("the server has its own version of {path}, which would be kept as a copy");
        warnings.push(Diagnostic::new("deploy::file_copied", message));
    }
    let deployment = plan.describe(goal, &observed, sync.report.clone());
    Ok(DeployPlan {
        project,
        context: directory.context.clone(),
        database: session.database.clone(),
        options: DeployOptions { dry_run: false, ..options },
        deployment,
        warnings,
    })
}

/// Carries out an earlier plan. Fails if the deploy would now do anything that the plan does not show.
pub(crate) fn apply_deploy(directory: &Directory, plan: DeployPlan) -> Result<Deployment, Error> {
    let DeployPlan { project, context, database, options, deployment, .. } = plan;
    let snapshot = &project.outlook.sync.draft.snapshot;
    if context.project_dir != directory.context.project_dir {
        return Err(Error::Stale { what: "the project's folder".to_owned() });
    }
    let context = context.with_client(directory.context.client.clone());
    let directory = &Directory { context, ..directory.clone() };
    let session = Session::open(&directory.context, database, options)?;
    snapshot.require_same_files(directory.context.limits())?;
    let observed = observe(directory, &session, &project.outlook, &project.goal)?;
    execute(directory, &session, project, &observed, Some(&deployment))
}

impl Project {
    /// Reads the project and plans its sync. Fails if it has mistakes, or needs another version of the server.
    fn read(
        directory: &Directory,
        database: &Database,
        secrets: &Secrets,
        options: DeployOptions,
    ) -> Result<Self, Error> {
        directory.context.client.notify(Event::Stage("reading the project"));
        let sync = if options.locked { Request::SyncLocked } else { Request::Sync };
        let outlook = Outlook::after(directory, &sync)?;
        let mut goal = Goal::of(&outlook, &directory.context, secrets)?;
        goal.require_deployable(unsupported_features(&goal, database, options.upload))?;
        if options.upload {
            goal.files.prepare_upload(&outlook, &directory.context)?;
        }
        goal.checkout = Checkout::of(&outlook, &goal.files, &directory.context);
        Ok(Self { goal, outlook })
    }

    /// Reads the server. If the sync would delete a file that a trigger there needs, it is planned again to spare that.
    fn observed(
        self,
        directory: &Directory,
        session: &Session<'_>,
        secrets: &Secrets,
    ) -> Result<(Self, Observation), Error> {
        let observed = observe(directory, session, &self.outlook, &self.goal)?;
        let needs = needs_after(&self.goal, &observed, session.options.prune);
        let mut needed = BTreeSet::from_iter(self.goal.files.deleted.iter().cloned());
        needed.retain(|path| needs.user_of(path).is_some());
        if needed.is_empty() {
            return Ok((self, observed));
        }
        let directory = Directory { needed, ..directory.clone() };
        let project = Self::read(&directory, &session.database, secrets, session.options)?;
        let observed = observe(&directory, session, &project.outlook, &project.goal)?;
        Ok((project, observed))
    }

    /// Plans the deploy, with every refusal that does not take a trial. A dry run and a real one share this.
    fn plan(&self, session: &Session<'_>, observed: &Observation) -> Result<Plan, Error> {
        let (goal, route) = (&self.goal, &session.reach.route);
        let plan = Plan::new(goal, observed, session.options.prune, |needs, warnings| {
            route.plan_files(goal, &observed.survey, needs, warnings)
        });
        // The damage may well be the cause of a refusal.
        if let (Err(_), Some(warning)) = (&plan, observed.record().damage_warning()) {
            session.warn(&warning);
        }
        let plan = plan?;
        route.require_sendable(&self.outlook, goal, &plan.files)?;
        session.database.require_allowed(&plan.triggers)?;
        session.database.require_stoppable(&plan.triggers)?;
        Ok(plan)
    }
}

/// Opens a session that masks the project's secrets. It first checks that a cluster's nodes are of the right kinds.
fn open_session<'a>(
    context: &'a Context,
    goal: &Goal,
    database: &Database,
    secrets: &Secrets,
    options: DeployOptions,
) -> Result<Session<'a>, Error> {
    database.require_process_node()?;
    if database.capabilities().is_cluster {
        // This fails if the node that is to answer queries does not.
        database.triggers()?;
    }
    let hidden = secrets.to_hide(&goal.config, &Triggers::default(), &Record::default());
    Session::open(context, database.clone().hiding(hidden), options)
}

/// Plans the deploy, and carries out the plan.
///
/// `shown` is the report of an earlier plan. With it, this fails before any change if the new plan does more.
fn execute(
    directory: &Directory,
    session: &Session<'_>,
    project: Project,
    observed: &Observation,
    shown: Option<&Deployment>,
) -> Result<Deployment, Error> {
    let plan = project.plan(session, observed)?;
    let Project { goal, outlook } = project;
    let mut deployment = plan.describe(&goal, observed, outlook.sync.report.clone());
    if let Some(what) = shown.and_then(|shown| first_addition(&deployment, shown)) {
        return Err(Error::Stale { what });
    }
    let packages = Packages::new(session, &goal, observed.inventory.as_ref(), &plan.packages)?;
    for warning in &plan.warnings {
        session.warn(warning);
    }

    let directory = &without_suppressed_warnings(directory);
    let staged = if outlook.is_settled {
        directory.announce(outlook.sync);
        None
    } else {
        Some(Staged::new(directory, outlook.sync)?)
    };
    if let Some(report) = Execution::new(session, &goal, observed, &plan, packages, staged).run()? {
        deployment.directory = report;
    }
    if observed.script_refusal.is_none() {
        deployment.loaded = goal.running_plugins().into_keys().cloned().collect();
    }
    Ok(deployment)
}

/// Names the first trigger, file, package or database that is changed `now` but was not in the plan `shown`.
fn first_addition(now: &Deployment, shown: &Deployment) -> Option<String> {
    let database = now.databases.iter().find(|name| !shown.databases.contains(name));
    let step = now.steps.iter().find(|step| !shown.steps.contains(step));
    let mut files = now.uploaded.iter().chain(&now.deleted);
    let file = files.find(|path| !shown.uploaded.contains(path) && !shown.deleted.contains(path));
    let package = now.packages.iter().find(|package| !shown.packages.contains(package));
    let on_server = file.or(package).or(database).map(|name| format!("{name} on the server"));
    step.map(|step| format!("the trigger {}", step.id)).or(on_server)
}

/// Returns the same directory with an observer that drops the [`SUPPRESSED_WARNINGS`].
fn without_suppressed_warnings(directory: &Directory) -> Directory {
    let client = directory.context.client.clone();
    let filtered = client.clone().with_observer(move |event| match event {
        Event::Warning(warning) if SUPPRESSED_WARNINGS.contains(&warning.code) => {}
        other => client.notify(other),
    });
    let context = directory.context.with_client(filtered);
    Directory { context, ..directory.clone() }
}
