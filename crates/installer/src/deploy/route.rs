//! How a deploy reads the server's files, and gets its own there. There are three routes:
//!
//! | Route | New files are staged | They are swapped in, and back |
//! |---|---|---|
//! | [`disk`] | By the sync | By the sync |
//! | [`upload`] | In the inbox | By the script |
//! | [`plain_upload`], without the script | Not at all | Each is written straight to its place, and stays |

pub(super) mod disk;
mod parcel;
pub(super) mod plain_upload;
pub(super) mod upload;

use std::collections::BTreeSet;

use plugindex_base::Diagnostic;
use plugindex_database::{TriggerId, Triggers};

use super::goal::Goal;
use super::plan::{FileChanges, Needs};
use super::record::Hashes;
use super::survey::{Survey, SurveyRequest};
use crate::directory::{Directory, Outlook, Rescued};
use crate::python::Inventory;
use crate::{Environment, Error};

/// One way to a server's plugin directory. All paths are relative to that.
///
/// The sync of the local directory is the caller's to stage, commit and undo, on every route.
pub(super) trait Route: Sync {
    /// Reads the server's files and records. With `prune`, that covers the plugins which the project has removed.
    ///
    /// Fails if the route does not lead to the server's plugin directory.
    fn survey(&self, goal: &Goal, request: SurveyRequest<'_>, prune: bool)
    -> Result<Survey, Error>;

    /// Returns the undeclared triggers whose plugin we have put on the server, and have since removed.
    fn orphans(
        &self,
        directory: &Directory,
        goal: &Goal,
        triggers: &Triggers,
        survey: &Survey,
        prune: bool,
    ) -> Result<BTreeSet<TriggerId>, Error>;

    /// Plans the changes to the server's files, without I/O, and adds warnings about those that stay as they are.
    fn plan_files(
        &self,
        goal: &Goal,
        survey: &Survey,
        needs: &Needs<'_>,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<FileChanges, Error>;

    /// Fails if one of the new files cannot go this way.
    fn require_sendable(&self, _: &Outlook, _: &Goal, _: &FileChanges) -> Result<(), Error> {
        Ok(())
    }

    /// Puts the new files where the server can read them. Nothing that runs changes.
    fn stage(&self, goal: &Goal, changes: &FileChanges) -> Result<(), Error>;

    /// Returns the path of a new file's staged copy.
    fn staged_path(&self, goal: &Goal, path: &str) -> String {
        goal.files.staged_path(path)
    }

    /// Puts the new files in place, unless the sync does. `before` has the server's hashes that the plan rests on.
    fn swap(&self, goal: &Goal, changes: &FileChanges, before: &Hashes) -> Result<(), Error>;

    /// Takes back what [`swap`](Self::swap) did. An edit in the way becomes a backup, and is added to `rescued`.
    fn swap_back(&self, _: &FileChanges, _rescued: &mut Vec<Rescued>) -> Result<(), Error> {
        Ok(())
    }

    /// Returns the hashes that the files in `changes` have on the server now.
    fn hashes(&self, goal: &Goal, changes: &FileChanges) -> Result<Hashes, Error>;

    /// Writes one of our own files in one step.
    fn store(&self, path: &str, text: &str) -> Result<(), Error>;

    /// Returns the server's virtual environment, if it is on this machine and its Python runs here.
    ///
    /// `server` is what the script listed. The user's own `VIRTUAL_ENV` is never consulted.
    fn environment(&self, _server: Option<&Inventory>) -> Option<Environment> {
        None
    }
}
