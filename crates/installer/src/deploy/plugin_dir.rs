//! Chooses the plugin directory that a deploy or `status` works in, for a project that has a folder of its own.
//!
//! A project that was given no plugin directory has a work folder in its place, which no database reads.

use std::path::Path;

use plugindex_database::{Database, PluginDirectory};

use crate::directory::{Directory, UPLOADED};
use crate::{Error, ProjectError};

/// Returns the directory that a deploy syncs: for an upload a work folder, and otherwise the server's own.
///
/// Fails if the server's own is needed, was not given, and cannot be found on this machine.
pub(crate) fn directory_to_deploy_from(
    directory: &Directory,
    database: &Database,
    is_upload: bool,
) -> Result<Directory, Error> {
    if is_upload {
        return directory_to_upload_from(directory);
    }
    let directory = with_local_server_directory(directory, database)?;
    if directory.context.is_work_folder {
        return Err(ProjectError::NoPluginDirectory.into());
    }
    Ok(directory)
}

/// Returns the directory that an upload syncs and sends from.
///
/// For a separate project that is a work folder, so that the upload changes no directory that another server reads.
pub(crate) fn directory_to_upload_from(directory: &Directory) -> Result<Directory, Error> {
    let context = &directory.context;
    if context.is_work_folder || !context.has_separate_project() {
        return Ok(directory.clone());
    }
    Ok(Directory { context: context.with_work_folder()?, ..directory.clone() })
}

/// Returns the directory to compare a server with: the one that was given, or else that of a server on this machine.
///
/// A server's directory that uploads have filled is not used, since it has no receipts of what is installed.
pub(crate) fn directory_to_compare_with(
    directory: &Directory,
    database: &Database,
) -> Result<Directory, Error> {
    let local = with_local_server_directory(directory, database)?;
    let is_uploaded_to = local.context.plugin_dir.join(UPLOADED).exists();
    Ok(if is_uploaded_to { directory.clone() } else { local })
}

/// Returns `directory`, or the server's own plugin directory if none was given and the server is on this machine.
fn with_local_server_directory(
    directory: &Directory,
    database: &Database,
) -> Result<Directory, Error> {
    if directory.context.is_work_folder
        && database.host().is_loopback()
        && let PluginDirectory::At(path) = database.plugin_directory()?
        && Path::new(&path).is_absolute()
        && Path::new(&path).is_dir()
    {
        let context = directory.context.with_plugin_dir(Path::new(&path))?;
        return Ok(Directory { context, ..directory.clone() });
    }
    Ok(directory.clone())
}
