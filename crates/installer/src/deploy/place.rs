//! Which plugin directory a project that is kept apart is installed in, on its way to a server.

use std::path::Path;

use plugindex_database::{Database, PluginDirectory};
use url::Host;

use crate::directory::{Directory, UPLOADED};
use crate::{Error, ProjectError};

/// An upload goes through a work folder, so that it changes no directory that another server reads.
///
/// Any other deploy needs the server's own directory.
pub(crate) fn to_deploy_from(
    directory: &Directory,
    database: &Database,
    is_upload: bool,
) -> Result<Directory, Error> {
    if is_upload {
        return to_upload_from(directory);
    }
    let directory = of_local_server(directory, database)?;
    if directory.context.is_private {
        return Err(ProjectError::NoPluginDirectory.into());
    }
    Ok(directory)
}

pub(crate) fn to_upload_from(directory: &Directory) -> Result<Directory, Error> {
    let context = &directory.context;
    if context.is_private || !context.is_apart() {
        return Ok(directory.clone());
    }
    Ok(Directory { context: context.with_work_folder()?, ..directory.clone() })
}

/// The directory to hold a server against. One that uploads have filled has no record of what is installed.
pub(crate) fn to_compare_with(
    directory: &Directory,
    database: &Database,
) -> Result<Directory, Error> {
    let local = of_local_server(directory, database)?;
    let is_uploaded_to = local.context.plugin_dir.join(UPLOADED).exists();
    Ok(if is_uploaded_to { directory.clone() } else { local })
}

/// If no plugin directory was given, a server on this machine is asked for its own.
fn of_local_server(directory: &Directory, database: &Database) -> Result<Directory, Error> {
    let is_local = match database.host().url().host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        name => name == Some(Host::Domain("localhost")),
    };
    if directory.context.is_private
        && is_local
        && let PluginDirectory::At(path) = database.plugin_directory()?
        && Path::new(&path).is_absolute()
        && Path::new(&path).is_dir()
    {
        let context = directory.context.with_plugin_dir(Path::new(&path))?;
        return Ok(Directory { context, ..directory.clone() });
    }
    Ok(directory.clone())
}
