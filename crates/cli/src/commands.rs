//! One module for each command or small group. Each only translates, to a library call and back.

mod browse;
mod buildpacks;
mod check;
mod completions;
mod deploy;
mod detached;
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
mod package;
mod publish;
mod registry;
mod requirements;
mod search;
#[cfg(feature = "server")]
mod serve;
mod sign;
#[cfg(feature = "server")]
mod site;
mod status;
mod trigger;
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
    /// Start a plugin or an empty index from a template
    #[command(subcommand)]
    New(new::New),
    /// Write a manifest for a plugin that has none
    Init(init::Init),
    /// Check that a directory is a plugin that the database could run
    Validate(validate::Validate),
    /// Write a plugin's archive, and a copy of an index with it added
    Package(package::Package),

    /// Find plugins by name or description
    Search(search::Search),
    /// Show one version of a plugin
    Info(info::Info),

    /// Validate, pack and add plugins to a registry, all or none
    Publish(publish::Publish),
    /// Withdraw a version from new installs, or bring it back
    Yank(yank::Yank),
    /// Audit a registry's index, archives, history and signature
    Check(check::Check),
    /// Copy a registry or some of its plugins, verifying everything
    Mirror(mirror::Mirror),
    /// Rewrite an index of schema 1 or 2 in the canonical form of schema 2
    Migrate(migrate::Migrate),
    /// Make a key pair for signing a registry
    Keygen(keygen::Keygen),
    /// Sign a registry's index as it is
    Sign(sign::Sign),
    /// Write a registry's browse pages as static files
    #[cfg(feature = "server")]
    Site(site::Site),
    /// Serve a registry, its pages, and the OCI registry index protocol
    #[cfg(feature = "server")]
    Serve(serve::Serve),

    /// Add plugins to a database's plugin directory, with their dependencies
    Install(install::Install),
    /// Make the plugin directory match plugins.toml and plugins.lock
    Sync(install::Sync),
    /// Move plugins to their newest versions that fit
    Update(install::Update),
    /// Remove plugins, and the dependencies that nothing else needs
    Remove(install::Remove),
    /// List the installed plugins
    List(list::List),
    /// Find installed files that are missing, changed or added, and plugins that do not load
    Verify(verify::Verify),
    /// Print, lock or install the Python packages that the plugins need
    Requirements(requirements::Requirements),
    /// Configure the registries that plugins may come from
    Registry(registry::Registry),

    /// Declare in plugins.toml the triggers that the database should have
    Trigger(trigger::Trigger),
    /// Make a running database run what plugins.toml declares
    Deploy(deploy::Deploy),
    /// Show how each trigger is doing, and fail if plugins.toml is not met
    Status(status::Status),
    /// Show what the database's plugins have logged
    Logs(logs::Logs),

    /// Work with doze's signed module indexes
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

    /// A script is for a shell to read, so it is not wrapped in JSON just because it is piped.
    pub(crate) fn natural_format(&self) -> Option<Format> {
        matches!(self, Self::Completions(_)).then_some(Format::Human)
    }

    /// Whether InfluxData's tool has this command too.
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
