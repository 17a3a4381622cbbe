//! One module for each command or small group of commands.
//!
//! A command's struct holds its arguments. Its `run` turns them into a library call, and renders the result.
//! Doc comments on variants and fields are `--help`. The types have none, because clap would show those too.

mod browse;
mod buildpacks;
mod changes;
mod check;
mod completions;
mod deploy;
mod doze;
mod info;
mod init;
mod install;
mod keygen;
mod list;
mod logs;
mod migrate;
mod mirror;
mod new;
mod oci;
mod out_folder;
mod package;
mod publish;
mod registry;
mod requirements;
mod run;
mod search;
#[cfg(feature = "server")]
mod serve;
mod sign;
#[cfg(feature = "server")]
mod site;
mod status;
mod trigger;
mod upstream_errors;
mod validate;
mod verify;
mod yank;

use clap::Subcommand;
use plugindex_signing::KeyFormat;

use crate::context::Context;
use crate::output::{Format, Outcome};

#[derive(Debug, Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    /// Create a plugin or an empty index from a template
    #[command(subcommand)]
    New(new::New),
    /// Write a manifest.toml for plugin code that has none
    Init(init::Init),
    /// Check that a directory is a plugin that the database could run
    Validate(validate::Validate),
    /// Pack a plugin into an archive, and write a copy of an index that lists it
    Package(package::Package),

    /// Find plugins by name or description
    Search(search::Search),
    /// Show a plugin's details and versions
    Info(info::Info),

    /// Validate and pack plugins, and add them to a registry; if one fails, none is added
    Publish(publish::Publish),
    /// Withdraw a version from new installs, or bring it back
    Yank(yank::Yank),
    /// Audit a registry's index, archives, history and signature
    Check(check::Check),
    /// Copy a registry or some of its plugins, verifying everything
    Mirror(mirror::Mirror),
    /// Write a copy of an index in schema 2, sorted and formatted in the canonical way
    Migrate(migrate::Migrate),
    /// Make a key pair for signing a registry
    Keygen(keygen::Keygen),
    /// Sign a registry's index, without publishing anything
    Sign(sign::Sign),
    /// Write a static website for browsing a registry
    #[cfg(feature = "server")]
    Site(site::Site),
    /// Serve a registry, its website and an index of OCI images over HTTP
    #[cfg(feature = "server")]
    Serve(serve::Serve),

    /// Add plugins to a database's plugin directory, with their dependencies
    Install(install::Install),
    /// Make the plugin directory match plugins.toml and plugins.lock
    Sync(install::Sync),
    /// Update plugins to the newest versions that plugins.toml and the database allow
    Update(install::Update),
    /// Remove plugins, and the dependencies that nothing else needs
    Remove(install::Remove),
    /// List the installed plugins
    List(list::List),
    /// Check for installed files that are missing, changed or added
    Verify(verify::Verify),
    /// Print, lock or install the Python packages that the plugins need
    Requirements(requirements::Requirements),
    /// Configure the registries that plugins may come from
    Registry(registry::Registry),

    /// Declare in plugins.toml the triggers that the database should have
    Trigger(trigger::Trigger),
    /// Call a trigger's plugin once, as it is in the project, and show what it does
    ///
    /// It runs on the server, in a process of its own. Its queries read the real database, and its writes are shown and
    /// not stored. Its calls to other services do happen. It is stopped at --timeout.
    Run(run::Run),
    /// Apply the plugins and triggers in plugins.toml to a running database
    Deploy(deploy::Deploy),
    /// Show how each trigger is doing, and fail if one is not running as declared
    Status(status::Status),
    /// Show what the database's plugins have logged
    Logs(logs::Logs),

    /// Work with the signed module indexes of a doze registry
    #[command(subcommand)]
    Doze(doze::Doze),
    /// Work with a Buildpack Registry index
    Buildpacks(buildpacks::Buildpacks),
    /// Work with the OCI registry index protocol that Flatpak uses
    #[command(subcommand)]
    Oci(oci::Oci),

    /// Print a completion script for a shell
    Completions(completions::Completions),
}

impl Command {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        match self {
            Self::New(command) => command.run(context),
            Self::Init(command) => command.run(context),
            Self::Validate(command) => command.run(context),
            Self::Package(command) => command.run(context),
            Self::Search(command) => command.run(context),
            Self::Info(command) => command.run(context),
            Self::Publish(command) => command.run(context),
            Self::Yank(command) => command.run(context),
            Self::Check(command) => command.run(context),
            Self::Mirror(command) => command.run(context),
            Self::Migrate(command) => command.run(context),
            Self::Keygen(command) => command.run(context, KeyFormat::Labelled),
            Self::Sign(command) => command.run(context),
            Self::Install(command) => command.run(context),
            Self::Sync(command) => command.run(context),
            Self::Update(command) => command.run(context),
            Self::Remove(command) => command.run(context),
            Self::List(command) => command.run(context),
            Self::Verify(command) => command.run(context),
            Self::Requirements(command) => command.run(context),
            Self::Registry(command) => command.run(context),
            Self::Trigger(command) => command.run(context),
            Self::Deploy(command) => command.run(context),
            Self::Status(command) => command.run(context),
            Self::Run(command) => command.run(context),
            Self::Logs(command) => command.run(context),
            #[cfg(feature = "server")]
            Self::Site(command) => command.run(context),
            #[cfg(feature = "server")]
            Self::Serve(command) => command.run(context),
            Self::Oci(command) => command.run(context),
            Self::Doze(command) => command.run(context),
            Self::Buildpacks(command) => command.run(context),
            Self::Completions(command) => command.run(context),
        }
    }

    /// Returns the format that this command uses without `--output`, or `None` if that depends on the terminal.
    ///
    /// A completion script is for a shell to read, so it is not wrapped in JSON just because it is piped.
    pub(crate) fn default_format(&self) -> Option<Format> {
        matches!(self, Self::Completions(_)).then_some(Format::Human)
    }

    /// Whether InfluxData's tool has this command too, so that its output must match that tool's.
    pub(crate) fn is_drop_in(&self) -> bool {
        matches!(
            self,
            Self::New(_)
                | Self::Validate(_)
                | Self::Package(_)
                | Self::Yank(_)
                | Self::Search(_)
                | Self::Info(_)
        )
    }
}
