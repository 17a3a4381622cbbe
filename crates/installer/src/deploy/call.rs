//! Calls the working copy of a trigger's plugin once, as a trial on the server. Nothing there is changed.

mod report;

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use plugindex_base::{Diagnostic, text};
use plugindex_database::{Database, Definition};
use plugindex_index_format::Trigger;
use plugindex_transport::Secret;
use serde_json::{Value, json};

use self::report::Reported;
pub use self::report::{
    CallFailure, CallReport, CallResponse, FailureKind, LoggedLine, WrittenLine,
};
use super::goal::Goal;
use super::packages::Packages;
use super::plan::{FileChanges, Needs, lacking_packages, unsupported_features};
use super::plugin_dir::directory_to_upload_from;
use super::proof::trial_of;
use super::record::Record;
use super::secrets::Secrets;
use super::session::Session;
use super::survey::SurveyRequest;
use super::time::time_to_micros;
use crate::arguments::is_likely_secret;
use crate::directory::{Directory, Outlook, Staged};
use crate::{DeployOptions, Error, TriggerError};

/// How many stored rows a write trigger gets at most. They are the newest.
const MOST_ROWS: usize = 10_000;
/// The name of the file in the inbox that has the line protocol or the request's body, in base64.
const INPUT_FILE: &str = "input.txt";

/// What to [call a trigger](crate::Installer::call_trigger) with. Each field but `args` is for one kind of trigger.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CallOptions {
    /// Line protocol for a write trigger, or the body of a request.
    pub input: Option<Vec<u8>>,
    /// For a write trigger without `input`, how far back its stored rows are taken from. It gets the newest 10,000.
    pub since: Option<Duration>,
    /// The time for a schedule, in place of the present.
    pub at: Option<SystemTime>,
    /// The query parameters of a request.
    pub query: BTreeMap<String, String>,
    /// The headers of a request.
    pub headers: BTreeMap<String, String>,
    /// Arguments to add to the trigger's own, or to replace them.
    pub args: BTreeMap<String, String>,
}

/// Calls the one trigger that the directory's context is narrowed to.
///
/// Files go through the local plugin directory if that is the server's, and are otherwise uploaded.
pub(crate) fn call_trigger(
    directory: &Directory,
    database: &Database,
    secrets: &Secrets,
    options: &CallOptions,
    must_upload: bool,
) -> Result<CallReport, Error> {
    if !must_upload && !directory.context.is_work_folder {
        match call_by(directory, database, secrets, options, false) {
            Err(Error::Trigger(TriggerError::OtherDirectory { .. })) => {}
            result => return result,
        }
    }
    call_by(&directory_to_upload_from(directory)?, database, secrets, options, true)
}

/// Stages the files and packages as a deploy would, locally or by `upload`, and makes the call.
fn call_by(
    directory: &Directory,
    database: &Database,
    secrets: &Secrets,
    options: &CallOptions,
    upload: bool,
) -> Result<CallReport, Error> {
    let context = &directory.context;
    let outlook = Outlook::despite_edits(directory)?;
    let mut goal = Goal::of(&outlook, context, secrets)?;
    goal.require_deployable(unsupported_features(&goal, database, upload))?;
    if upload {
        goal.files.prepare_upload(&outlook, context)?;
    }
    let Some(trigger) = goal.triggers.first() else {
        return Err(
            TriggerError::CannotRun { reason: "its plugin cannot be read".to_owned() }.into()
        );
    };
    require_fitting(options, trigger)?;

    database.require_process_node()?;
    let server = database.triggers()?;
    let mut hidden = secrets.to_hide(&goal.config, &server, &Record::default());
    let given = options.args.iter().chain(&options.headers).chain(&options.query);
    hidden.extend(
        given
            .filter(|(name, value)| is_likely_secret(name, value))
            .map(|(_, value)| Secret::new(value)),
    );
    let session = Session::open(
        context,
        database.clone().hiding(hidden),
        DeployOptions { upload, ..DeployOptions::default() },
    )?;
    let (route, control) = (&session.reach.route, &session.reach.control);
    let script =
        control.script().map_err(|reason| TriggerError::CannotRun { reason: reason.to_owned() })?;
    if !script.has_interpreter {
        let reason = "it cannot start a process of its own Python".to_owned();
        return Err(TriggerError::CannotRun { reason }.into());
    }

    let files = goal.files.all().map(|(path, _)| path.as_str()).collect();
    let survey = route.survey(&goal, SurveyRequest { files, ..SurveyRequest::default() }, false)?;
    let mut warnings = goal.warnings.clone();
    warnings.extend(goal.source_warnings.values().flatten().cloned());
    let files = route.plan_files(
        &goal,
        &survey,
        &Needs::new(&goal, std::iter::empty(), &survey),
        &mut warnings,
    )?;
    let has_database = server.has_database(&trigger.id.database);
    if let (Some(table), Some(_)) = (trigger.spec.table(), &options.input)
        && !(has_database && database.tables(&trigger.id.database)?.contains(table))
    {
        let message =
            format!("the table {table} does not exist yet, and the rows of --input are not stored");
        let hint =
            "a plugin that queries its own table will not find it, though a live trigger would";
        warnings.push(Diagnostic::new("run::table_missing", message).with_hint(hint));
    }
    for warning in &warnings {
        session.warn(warning);
    }
    let _staged =
        if outlook.is_settled { None } else { Some(Staged::new(directory, outlook.sync)?) };
    route.stage(&goal, &files)?;
    stage_packages(&session, &goal)?;
    if let Some(input) = &options.input {
        // Line protocol may be in any encoding that marks itself. A request's body is sent as it is.
        let text =
            text::decode(input).ok().filter(|_| trigger.spec.kind() == Some(Trigger::Writes));
        let input = text.as_deref().map_or(&input[..], str::as_bytes);
        route
            .store(&format!("{}/{INPUT_FILE}", session.inbox()), &BASE64_STANDARD.encode(input))?;
    }
    make_call(&session, &goal, &files, trigger, options, has_database)
}

/// Fails if the options are not those of this kind of trigger.
fn require_fitting(options: &CallOptions, trigger: &Definition) -> Result<(), TriggerError> {
    let CallOptions { input, since, at, query, headers, .. } = options;
    let has_request = !(query.is_empty() && headers.is_empty());
    let (fits, takes) = match trigger.spec.kind() {
        Some(Trigger::Writes) => (
            input.is_some() != since.is_some() && at.is_none() && !has_request,
            "either --input with line protocol, or --since for stored rows",
        ),
        Some(Trigger::Request) => {
            (since.is_none() && at.is_none(), "--input for its body, --query and --header")
        }
        _ => (input.is_none() && since.is_none() && !has_request, "--at for its time"),
    };
    if fits {
        return Ok(());
    }
    Err(TriggerError::WrongInput {
        name: trigger.id.name.clone(),
        spec: trigger.spec.to_string(),
        takes,
    })
}

/// Unpacks the packages that a deploy would install, if the plugin needs any.
fn stage_packages(session: &Session<'_>, goal: &Goal) -> Result<(), Error> {
    if goal.used_plugins().all(|usage| goal.demands.of_plugin(&usage.name).requirements.is_empty())
    {
        return Ok(());
    }
    let inventory = session.reach.control.inventory()?;
    let lacking = lacking_packages(goal, inventory.as_ref())?;
    if !lacking.is_empty() {
        session.begin_stage("staging packages")?;
    }
    Packages::new(session, goal, inventory.as_ref(), &lacking)?.stage()
}

/// Has the script make the call, and polls it to its end. A cancellation interrupts the call, and is reported as such.
fn make_call(
    session: &Session<'_>,
    goal: &Goal,
    files: &FileChanges,
    trigger: &Definition,
    options: &CallOptions,
    has_database: bool,
) -> Result<CallReport, Error> {
    let config = session.context.client.config();
    let args = trigger.arguments.iter().flatten().map(|(name, value)| (name, value.expose()));
    let request = json!({
        "call": describe_call(&session.database, trigger, options, has_database)?,
        "args": BTreeMap::from_iter(args),
        "database": trigger.id.database,
        "input": options.input.as_ref().map(|_| INPUT_FILE),
        "seconds": config.timeout.as_secs_f64().max(0.001),
    });
    let script = session
        .undo_reach
        .control
        .script()
        .map_err(|reason| TriggerError::CannotRun { reason: reason.to_owned() })?;
    let script = script.for_queries(has_database.then_some(&trigger.id.database));
    let mut input = json!({
        "plugin": trial_of(&trigger.path, goal, files, &*session.reach.route),
        "request": request,
        "own_database": script.queried_database,
    });
    session.begin_stage("running")?;
    loop {
        let is_cancelled = config.cancellation.check().is_err();
        input["stop"] = json!(is_cancelled);
        if let Some(text) = script.run_leased_task::<Option<String>>("call", input.clone())? {
            return Ok(Reported::parse(&text)?.into_report(goal, trigger, session, is_cancelled));
        }
    }
}

/// Returns what `calling.py` needs to make the arguments of this kind of trigger.
fn describe_call(
    database: &Database,
    trigger: &Definition,
    options: &CallOptions,
    has_database: bool,
) -> Result<Value, Error> {
    let table = trigger.spec.table();
    Ok(match (trigger.spec.kind(), options.since) {
        (Some(Trigger::Request), _) => {
            json!({ "kind": "request", "query": options.query, "headers": options.headers })
        }
        (Some(Trigger::Writes), None) => json!({ "kind": "lines", "table": table }),
        (Some(Trigger::Writes), Some(since)) => {
            let mut tables = if has_database {
                database.tables(&trigger.id.database)?
            } else {
                Default::default()
            };
            tables.retain(|name| table.is_none_or(|table| table == name));
            json!({ "kind": "stored", "tables": tables, "seconds": since.as_secs_f64(), "most": MOST_ROWS })
        }
        _ => {
            json!({ "kind": "schedule", "at": options.at.map(|at| time_to_micros(at) / 1_000_000) })
        }
    })
}
