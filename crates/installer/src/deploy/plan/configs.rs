//! Refuses a deploy that would give a trigger a config file which does not parse, in place of one that does.

use plugindex_database::Definition;

use super::files::FileChanges;
use super::needs::Needs;
use crate::TriggerError;
use crate::deploy::goal::Goal;
use crate::deploy::observation::Observation;
use crate::triggers::Syntax;

/// Fails if a file that parses is overwritten by one that does not, or if a trigger moves on to such a one.
///
/// A file that never parsed is let through: its plugin may read another format than its name says.
pub(super) fn require_parsing(
    goal: &Goal,
    observed: &Observation,
    files: &FileChanges,
    needs: &Needs<'_>,
) -> Result<(), TriggerError> {
    let mut problems = Vec::new();
    let named = goal.files.named.keys().filter(|path| !observed.new_syntax.contains_key(*path));
    for path in observed.new_syntax.keys().chain(named) {
        if observed.outputs.contains(path) || will_parse(path, observed, files) != Some(false) {
            continue;
        }
        let overwrites = observed.survey.parses.get(path) == Some(&true);
        let mut enabled = goal.triggers.iter().filter(|trigger| !trigger.disabled);
        let trigger = match enabled.find(|wanted| had_parsing_file(wanted, path, observed, files)) {
            Some(trigger) => Some(trigger),
            None => needs.namer_of(path).filter(|trigger| overwrites && !trigger.disabled),
        };
        if let Some(trigger) = trigger {
            let problem = match observed.new_syntax.get(path) {
                Some(Syntax::Invalid { problem, .. }) => problem.clone(),
                _ => "does not parse".to_owned(),
            };
            problems.push(TriggerError::ConfigSpoilt {
                name: trigger.id.name.clone(),
                database: trigger.id.database.clone(),
                path: path.clone(),
                problem,
            });
        }
    }
    TriggerError::fail_if_any(problems)
}

/// Whether a TOML or JSON file will parse after the deploy. `None` if it is of another kind, or that is not known.
pub(super) fn will_parse(path: &str, observed: &Observation, files: &FileChanges) -> Option<bool> {
    if files.write.iter().any(|(written, _)| written == path)
        && let Some(syntax) = observed.new_syntax.get(path)
    {
        return Some(*syntax == Syntax::Valid);
    }
    observed.survey.parses.get(path).copied()
}

/// Whether an argument that is to name `path` has so far named another file or version, which parsed.
fn had_parsing_file(
    wanted: &Definition,
    path: &str,
    observed: &Observation,
    files: &FileChanges,
) -> bool {
    let Some(listed) = observed.triggers.get(&wanted.id) else { return false };
    let note = observed.record().note_on(listed);
    let path_in = |trigger: &Definition, name: &str| {
        Some(trigger.arguments.as_ref()?.get(name)?.expose().trim_start_matches("./").to_owned())
    };
    wanted.arguments.iter().flatten().any(|(name, _)| {
        let Some(old_path) = path_in(listed, name) else { return false };
        let had_parsed = if old_path == path {
            note.is_some_and(|note| {
                note.parsed.contains(path) && note.files.get(path) != files.afterwards.get(path)
            })
        } else {
            observed.survey.parses.get(&old_path) == Some(&true)
        };
        had_parsed && path_in(wanted, name).as_deref() == Some(path)
    })
}
