//! Reads the claims in the record from the side of the project that is deploying.

use crate::deploy::goal::Goal;
use crate::deploy::record::{Claim, first_component};
use crate::project::Owner;

/// Whether a claim is another project's, and has not been released.
pub(super) fn is_held_by_other_project(claim: &Claim, goal: &Goal) -> bool {
    !claim.is_released && Some(&claim.owner.project) != goal.config.project.as_ref()
}

/// Whether a claim is this project's, but for another target that still exists or for a deploy without a target.
///
/// A released claim does not count.
pub(super) fn is_held_by_other_target(claim: &Claim, goal: &Goal) -> bool {
    let Owner { project, target } = &claim.owner;
    !claim.is_released
        && Some(project) == goal.config.project.as_ref()
        && *target != goal.target
        && target.as_ref().is_none_or(|name| goal.config.targets.contains_key(name))
}

/// Returns the key of a file's claim in the record: its plugin's folder, or for any other file its own path.
pub(super) fn claim_key<'a>(path: &'a str, goal: &Goal) -> &'a str {
    if goal.installed.contains(first_component(path)) { first_component(path) } else { path }
}
