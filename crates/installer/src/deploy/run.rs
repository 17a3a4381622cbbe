//! One deploy from start to end: read the project, observe the server, plan, and execute.

use std::collections::BTreeMap;

use plugindex_base::Diagnostic;
use plugindex_database::{Database, TriggerId, Triggers};
use plugindex_transport::Event;

use super::execution::Execution;
use super::goal::Goal;
use super::observation::Observation;
use super::observing::observe;
use super::packages::{Packages, on_restart};
use super::plan::{Plan, unsupported};
use super::record::Record;
use super::secrets::Secrets;
use super::session::Session;
use super::survey::read_record;
use crate::directory::{Directory, Outlook, Staged};
use crate::project::Owner;
use crate::{Context, DeployOptions, Deployment, Error, Request};

/// What a sync says about a database that it knows nothing of. A deploy deals with each of these itself.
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
    /// With the plugin directory that was chosen for it.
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

/// Plans and applies a deploy, and lets no other come between the two.
pub(crate) fn deploy(
    directory: &Directory,
    database: &Database,
    secrets: &Secrets,
    options: DeployOptions,
) -> Result<Deployment, Error> {
    if options.dry_run {
        let plan = plan_deploy(directory, database, secrets, options)?;
        plan.warnings.iter().for_each(|warning| directory.context.warn(warning));
        return Ok(plan.deployment);
    }
    let mut project = Project::read(directory, database, secrets, options)?;
    let session = open(&directory.context, &project.goal, database, secrets, options)?;
    if session.has_waited {
        project = Project::read(directory, database, secrets, options)?;
    }
    execute(directory, &session, project, None)
}

/// Works out what a deploy would do, and changes nothing.
pub(crate) fn plan_deploy(
    directory: &Directory,
    database: &Database,
    secrets: &Secrets,
    options: DeployOptions,
) -> Result<DeployPlan, Error> {
    let project = Project::read(directory, database, secrets, options)?;
    let (goal, sync) = (&project.goal, &project.outlook.sync);
    let session = open(
        &directory.context,
        goal,
        database,
        secrets,
        DeployOptions { dry_run: true, ..options },
    )?;
    let (seen, plan) = observe_and_plan(directory, &session, goal)?;
    session.database.require_stoppable(&plan.triggers)?;
    Packages::new(&session, goal, seen.inventory.as_ref(), &plan.packages)?;

    let mut warnings = plan.warnings.clone();
    warnings
        .extend(sync.warnings.iter().filter(|it| !SUPPRESSED_WARNINGS.contains(&it.code)).cloned());
    warnings.extend(seen.inventory.as_ref().and_then(on_restart));
    let deployment = plan.describe(goal, &seen, sync.report.clone(), options);
    let (database, options) =
        (session.database.clone(), DeployOptions { dry_run: false, ..options });
    Ok(DeployPlan {
        project,
        context: directory.context.clone(),
        database,
        options,
        deployment,
        warnings,
    })
}

/// Carries out an earlier plan, unless it would now do anything that the plan does not show.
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
    execute(directory, &session, project, Some(&deployment))
}

/// The project that holds each of a server's triggers, as far as its record says.
pub(crate) fn owners(
    context: &Context,
    database: &Database,
    server: &Triggers,
) -> Result<BTreeMap<TriggerId, Owner>, Error> {
    let record = read_record(database, context)?;
    let held = server.iter().filter_map(|trigger| {
        let claim = record.claim_on(&trigger.id).filter(|claim| !claim.is_released)?;
        Some((trigger.id.clone(), claim.owner.clone()))
    });
    Ok(held.collect())
}

impl Project {
    fn read(
        directory: &Directory,
        database: &Database,
        secrets: &Secrets,
        options: DeployOptions,
    ) -> Result<Self, Error> {
        directory.context.client.notify(Event::Stage("reading the project"));
        let sync = if options.locked { Request::SyncLocked } else { Request::Sync };
        let outlook = Outlook::after(directory, &sync)?;
        let goal = Goal::of(&outlook, &directory.context, secrets, options.upload)?;
        goal.require_sound(unsupported(&goal, database, options))?;
        Ok(Self { goal, outlook })
    }
}

/// Checks that the nodes are of the right kinds, and only then writes the script and takes the turn.
fn open<'a>(
    context: &'a Context,
    goal: &Goal,
    database: &Database,
    secrets: &Secrets,
    options: DeployOptions,
) -> Result<Session<'a>, Error> {
    database.require_process_node()?;
    if database.capabilities().is_cluster {
        database.triggers()?;
    }
    let hidden = secrets.to_hide(&goal.config, &Triggers::default(), &Record::default());
    Session::open(context, database.clone().hiding(hidden), options)
}

fn execute(
    directory: &Directory,
    session: &Session<'_>,
    Project { goal, outlook }: Project,
    shown: Option<&Deployment>,
) -> Result<Deployment, Error> {
    let (seen, plan) = observe_and_plan(directory, session, &goal)?;
    let mut deployment = plan.describe(&goal, &seen, outlook.sync.report.clone(), session.options);
    if let Some(what) = shown.and_then(|shown| first_addition(&deployment, shown)) {
        return Err(Error::Stale { what });
    }
    session.database.require_stoppable(&plan.triggers)?;
    let packages = Packages::new(session, &goal, seen.inventory.as_ref(), &plan.packages)?;
    plan.warnings.iter().for_each(|warning| session.warn(warning));

    let directory = &without_suppressed_warnings(directory);
    let staged = if outlook.is_settled {
        directory.announce(outlook.sync);
        None
    } else {
        Some(Staged::new(directory, outlook.sync)?)
    };
    if let Some(report) = Execution::new(session, &goal, &seen, &plan, packages, staged).run()? {
        deployment.directory = report;
    }
    if session.script.is_some() {
        deployment.loaded = goal.running().into_keys().cloned().collect();
    }
    Ok(deployment)
}

fn observe_and_plan(
    directory: &Directory,
    session: &Session<'_>,
    goal: &Goal,
) -> Result<(Observation, Plan), Error> {
    session.begin("reading the server")?;
    let seen = observe(directory, session, goal)?;
    let plan = Plan::new(goal, &seen, session.options)?;
    session.database.require_allowed(&plan.triggers)?;
    Ok((seen, plan))
}

/// Something that a deploy would now change, and that the plan which was shown does not.
fn first_addition(now: &Deployment, shown: &Deployment) -> Option<String> {
    let database = now.databases.iter().find(|name| !shown.databases.contains(name));
    let step = now.steps.iter().find(|step| !shown.steps.contains(step));
    let mut files = now.uploaded.iter().chain(&now.deleted);
    let file = files.find(|path| !shown.uploaded.contains(path) && !shown.deleted.contains(path));
    let package = now.packages.iter().find(|package| !shown.packages.contains(package));
    let on_server = file.or(package).or(database).map(|name| format!("{name} on the server"));
    step.map(|step| format!("the trigger {}", step.id)).or(on_server)
}

fn without_suppressed_warnings(directory: &Directory) -> Directory {
    let client = directory.context.client.clone();
    let filtered = client.clone().with_observer(move |event| match event {
        Event::Warning(warning) if SUPPRESSED_WARNINGS.contains(&warning.code) => {}
        other => client.notify(other),
    });
    let context = directory.context.with_client(filtered);
    Directory { context, ..directory.clone() }
}
