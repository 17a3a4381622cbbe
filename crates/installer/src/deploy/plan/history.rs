//! Compares a deploy with the earlier ones on the server: is it for the right target, committed, and going forwards?

use std::collections::BTreeSet;

use plugindex_base::{Diagnose, Diagnostic};

use crate::ProjectError;
use crate::deploy::goal::Goal;
use crate::deploy::live::LastDeploy;
use crate::deploy::observation::Observation;
use crate::project::Ancestry;

/// Fails if no target is selected, and this server is evidently a target's.
///
/// It is if the project has deployed here only by targets, or has not yet and this is a protected target's host.
pub(in crate::deploy) fn require_target(
    goal: &Goal,
    observed: &Observation,
) -> Result<(), ProjectError> {
    if goal.target.is_some() {
        return Ok(());
    }
    let record = observed.record();
    let mut targets = BTreeSet::new();
    for claim in observed.triggers.iter().filter_map(|trigger| record.claim_on(&trigger.id)) {
        if claim.owner.project == goal.deployer.project {
            match &claim.owner.target {
                None if !claim.is_released => return Ok(()),
                target => targets.extend(target),
            }
        }
    }
    let ours = record.deploys.iter().filter(|last| last.owner.project == goal.deployer.project);
    targets.extend(ours.filter_map(|last| last.owner.target.as_ref()));
    // A target that has left plugins.toml cannot be selected.
    targets.retain(|name| goal.config.targets.contains_key(*name));
    for (name, target) in &goal.config.targets {
        if target.protected && target.is_at(&observed.host) {
            targets.insert(name);
        }
    }
    if targets.is_empty() {
        return Ok(());
    }
    Err(ProjectError::TargetForgotten {
        host: observed.host.clone(),
        targets: targets.into_iter().cloned().collect(),
    })
}

/// Fails if the deploy is protected, and has `uncommitted` files or goes backwards. For any other, it only warns.
///
/// A target stays protected until a deploy that passes these checks says otherwise. So a clone from before the
/// protection cannot lift it.
pub(super) fn require_progress(
    goal: &Goal,
    observed: &Observation,
    uncommitted: &BTreeSet<String>,
    warnings: &mut Vec<Diagnostic>,
) -> Result<(), ProjectError> {
    let earlier = Vec::from_iter(predecessors(goal, observed));
    let recorded = earlier.iter().find(|last| last.protected.is_some());
    let protected =
        if goal.is_protected { Some(&goal.deployer) } else { recorded.map(|last| &last.owner) };
    let Some(target) = protected.and_then(|owner| owner.target.clone()) else {
        warnings.extend(going_back_warning(goal, observed));
        return Ok(());
    };
    if goal.config.project.is_none() {
        return Err(ProjectError::Unnamed { target, suggested: goal.deployer.project.to_string() });
    }
    if let Some(reason) = goal.checkout.git_error.clone() {
        return Err(ProjectError::GitFailed { target, reason });
    }
    if let Some(error) = earlier.iter().find_map(|last| going_back(last, goal, observed)) {
        return Err(error);
    }
    if !uncommitted.is_empty() {
        return Err(ProjectError::Uncommitted {
            target,
            files: uncommitted.iter().cloned().collect(),
        });
    }
    if goal.is_protected && !observed.record().has_protected_target() {
        let message = "the server's record goes to version 2, for its first protected target";
        let hint =
            "everyone who deploys to this server needs a plugindex that knows protected targets";
        warnings.push(Diagnostic::new("install::format_raised", message).with_hint(hint));
    }
    if goal.checkout.commit.is_none() {
        let message =
            format!("the project is not in git, so any copy of it can deploy the target {target}");
        let hint = "commit the project, so that uncommitted and outdated copies are refused";
        warnings.push(Diagnostic::new("deploy::not_in_git", message).with_hint(hint));
    }
    Ok(())
}

/// Returns a warning if our commit is not known to descend from the live one.
pub(in crate::deploy) fn going_back_warning(
    goal: &Goal,
    observed: &Observation,
) -> Option<Diagnostic> {
    predecessors(goal, observed)
        .find_map(|last| going_back(last, goal, observed))
        .map(|error| error.diagnose())
}

/// Returns a warning if what is live has someone else's uncommitted changes, which no commit can bring back.
pub(super) fn lost_changes_warning(goal: &Goal, observed: &Observation) -> Option<Diagnostic> {
    let last = observed.record().last_deploy_of(&goal.deployer)?;
    if !last.has_uncommitted_changes || last.by == goal.checkout.user {
        return None;
    }
    let message = format!("this replaces {}", last.to_live());
    let hint = "if those changes are still wanted and were never pushed, have them committed and deployed again";
    Some(Diagnostic::new("deploy::replaces_uncommitted", message).with_hint(hint))
}

/// Returns the earlier deploys that this one succeeds: its target's, and any of a protected target that is gone.
///
/// That second kind has been renamed or removed, or else this clone is older than it.
pub(super) fn predecessors<'a>(
    goal: &'a Goal,
    observed: &'a Observation,
) -> impl Iterator<Item = &'a LastDeploy> {
    observed.record().deploys.iter().filter(|last| {
        let is_gone = last.owner.project == goal.deployer.project
            && last
                .owner
                .target
                .as_ref()
                .is_some_and(|name| !goal.config.targets.contains_key(name));
        last.owner == goal.deployer || (is_gone && last.protected.is_some())
    })
}

/// Returns the error for an earlier deploy whose commit ours is not known to descend from.
pub(super) fn going_back(
    last: &LastDeploy,
    goal: &Goal,
    observed: &Observation,
) -> Option<ProjectError> {
    let live_commit = last.commit.as_ref()?;
    let ancestry = observed.ancestry.get(live_commit).copied();
    (ancestry != Some(Ancestry::Descends)).then(|| ProjectError::GoesBack {
        commit: goal.checkout.commit.as_ref().map(|commit| commit.as_str().to_owned()),
        live: last.to_live().to_string(),
        live_commit: live_commit.as_str().to_owned(),
        is_shallow: ancestry == Some(Ancestry::TooShallow),
    })
}
