//! Reads where a server's triggers come from, for an import.

use plugindex_database::{Database, Triggers};
use serde_json::json;

use super::access::{Access, Channel, NoScript};
use super::survey::survey_or_local_record;
use crate::triggers::Provenance;
use crate::{Context, Error};

/// Reads who deployed each of the `server`'s triggers, and where it fetches `gh:` paths.
pub(crate) fn provenance(
    context: &Context,
    database: &Database,
    server: &Triggers,
) -> Result<Provenance, Error> {
    let access = Access::for_reading(context, database)?;
    let marked = || server.iter().filter(|trigger| trigger.asynchronous);
    let paths = marked().map(|trigger| trigger.path.as_str()).collect();
    let survey = survey_or_local_record(&access, paths, context)?;
    let mut provenance = Provenance::default();
    for trigger in server.iter() {
        if let Some(claim) = survey.record.claim_on(&trigger.id).filter(|claim| !claim.is_released)
        {
            provenance.owners.insert(trigger.id.clone(), claim.owner.clone());
        }
        if survey.has_deployed(trigger) {
            provenance.deployed.insert(trigger.id.clone());
        }
    }
    // A server that refuses the script shows none of our records. But we never put a file at the top.
    if matches!(access.script, Err(NoScript::Refused(_))) {
        let may_be_ours =
            marked().filter(|trigger| trigger.path.contains('/') || !trigger.path.ends_with(".py"));
        provenance.deployed.extend(may_be_ours.map(|trigger| trigger.id.clone()));
    }
    if server.iter().any(|trigger| trigger.path.starts_with("gh:")) {
        provenance.uses_official_repository = uses_official_repository(context, database)?;
    }
    Ok(provenance)
}

/// Whether the server is known to fetch `gh:` paths from InfluxData's repository. It gets a temporary script for that.
fn uses_official_repository(context: &Context, database: &Database) -> Result<bool, Error> {
    if !database.capabilities().takes_uploads {
        return Ok(false);
    }
    match Access::for_dry_run(context, database, Channel::Api) {
        Ok(access) => match &access.script {
            Ok(script) => script.run_task("uses_official_repository", &json!({})),
            Err(_) => Ok(false),
        },
        Err(Error::Database(error)) if error.is_unclear() => Err(error.into()),
        Err(_) => Ok(false),
    }
}
