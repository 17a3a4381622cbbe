//! `publish`: validates and packs plugins, and adds them to a registry.

use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_authoring::{Packable, Plugin, discover};
use plugindex_base::{Diagnose, Diagnostic, Limits};
use plugindex_internal::parallel;
use plugindex_internal::text::count;
use plugindex_registry::{INDEX_FILE, Published, Release};
use serde_json::json;

use crate::arguments::{Destination, absolute};
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Publish {
    /// The plugins' folders, or folders that have plugins at any depth
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The registry: a folder, or an s3://, gs:// or az:// URL; it is created if it does not exist
    #[arg(long, value_name = "STORE")]
    registry: String,
    #[command(flatten)]
    destination: Destination,
}

/// A plugin that has been packed into an archive.
struct Packed {
    release: Release,
    warnings: Vec<Diagnostic>,
    /// What is wrong with its Python. That stops the publish, unless this very release is published already.
    python_error: Option<plugindex_authoring::Error>,
}

impl Publish {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let publisher = self.destination.publisher(&self.registry, context)?;
        let scratch = tempfile::tempdir()?;
        let releases = self.pack_all(scratch.path(), context)?;
        let published = publisher.publish(&releases)?;

        let to_json = |Published { entry, is_new, .. }: &Published| {
            let outcome = if *is_new { "published" } else { "unchanged" };
            json!({ "name": entry.name(), "version": entry.version(), "hash": entry.hash(), "outcome": outcome })
        };
        let new = published.iter().filter(|release| release.is_new).count();
        let dry_run = self.destination.dry_run;
        let index_path = format!("{}/{INDEX_FILE}", publisher.store());
        let plugins: Vec<_> = published.iter().map(to_json).collect();
        let mut result = json!({
            "index_path": index_path,
            "dry_run": dry_run,
            "published": new,
            "unchanged": plugins.len() - new,
            "plugins": plugins,
        });
        if let [only] = published.as_slice() {
            result["version"] = json!(only.entry.version());
        }
        context.report(&result, |text| {
            let verb = if dry_run { "Would publish" } else { "Published" };
            for release in published.iter().filter(|release| release.is_new) {
                text.status(verb, &release.entry);
            }
            text.line(format!(
                "{} and {} unchanged in {index_path}",
                count(new, "new version"),
                published.len() - new
            ));
        })
    }

    /// Prints the warnings of a packed plugin, and returns its release.
    ///
    /// Fails if its Python has errors, unless it is published already: a check that has since become stricter must
    /// not stop a publish, so the errors are then warnings.
    fn accept(
        &self,
        packed: Packed,
        folder: &Path,
        context: &Context<'_>,
    ) -> Result<Release, Diagnostic> {
        let Packed { release, mut warnings, python_error } = packed;
        if let Some(error) = python_error {
            if !self.is_published(&release, context) {
                return Err(error.diagnose());
            }
            warnings.extend(problems_of(error.diagnose()));
        }
        for warning in warnings {
            context.client.warn(&with_folder(folder, warning));
        }
        Ok(release)
    }

    /// Whether the registry has this version with the same files, as a dry run finds. Any error counts as no.
    fn is_published(&self, release: &Release, context: &Context<'_>) -> bool {
        let Ok(publisher) = self.destination.publisher(&self.registry, context) else {
            return false;
        };
        let outcome = publisher.dry_run(true).publish(std::slice::from_ref(release));
        outcome.is_ok_and(|published| published.iter().all(|release| !release.is_new))
    }

    /// Finds the plugins under the given paths, and packs them in parallel into archives in `scratch`.
    ///
    /// Fails with the problems of every invalid plugin, and not only of the first.
    fn pack_all(&self, scratch: &Path, context: &Context<'_>) -> Result<Vec<Release>, Diagnostic> {
        let folders = self
            .paths
            .iter()
            .map(|path| discover(&absolute(path)))
            .collect::<Result<Vec<_>, _>>()?
            .concat();
        let stores: Vec<PathBuf> =
            self.destination.artifacts.iter().chain([&self.registry]).map(PathBuf::from).collect();
        let limits = context.limits();
        let results = parallel::map(
            folders.iter().enumerate(),
            parallel::processors(),
            |(number, folder)| pack(folder, scratch.join(number.to_string()), &stores, limits),
        );

        let mut releases = Vec::new();
        let mut failures = Vec::new();
        for (folder, result) in folders.iter().zip(results) {
            match result
                .map_err(|error| error.diagnose())
                .and_then(|packed| self.accept(packed, folder, context))
            {
                Ok(release) => releases.push(release),
                Err(failure) => failures.push(with_folder(folder, failure)),
            }
        }
        match failures.len() {
            0 => Ok(releases),
            1 => Err(failures.swap_remove(0)),
            many => Err(Diagnostic::new(
                "validate::failed",
                format!("{many} plugins are not valid, so none was published"),
            )
            .with_diagnostics(failures)),
        }
    }
}

/// Validates the plugin in `folder`, and packs it into the file `archive`, without any of the `stores` inside it.
fn pack(
    folder: &Path,
    archive: PathBuf,
    stores: &[PathBuf],
    limits: &Limits,
) -> Result<Packed, plugindex_authoring::Error> {
    let Packable { plugin, python_error, .. } =
        Plugin::load_despite_python(folder, stores, limits)?;
    let hash = plugin.pack(fs_err::File::create(&archive)?)?;
    let release = Release::new(plugin.metadata().clone(), archive, hash);
    Ok(Packed { release, warnings: plugin.warnings().to_vec(), python_error })
}

/// Returns the problems nested in a failure, or the failure itself if it has none.
fn problems_of(failure: Diagnostic) -> Vec<Diagnostic> {
    if failure.diagnostics.is_empty() { vec![failure] } else { failure.diagnostics }
}

/// Puts a plugin's folder before the file name, or else the message, of a diagnostic and of those nested in it.
fn with_folder(folder: &Path, mut diagnostic: Diagnostic) -> Diagnostic {
    diagnostic.diagnostics =
        diagnostic.diagnostics.into_iter().map(|inner| with_folder(folder, inner)).collect();
    match diagnostic.location.as_mut().and_then(|location| location.file.as_mut()) {
        Some(file) => *file = folder.join(&*file).display().to_string(),
        None if diagnostic.diagnostics.is_empty() => {
            diagnostic.message = format!("{}: {}", folder.display(), diagnostic.message)
        }
        None => {}
    }
    diagnostic
}
