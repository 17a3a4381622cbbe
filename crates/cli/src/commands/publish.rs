use std::path::{Path, PathBuf};

use clap::Args;
use plugindex_authoring::{Plugin, discover};
use plugindex_base::{Diagnose, Diagnostic};
use plugindex_internal::parallel;
use plugindex_internal::text::count;
use plugindex_registry::{INDEX_FILE, Published, Release};
use serde_json::json;

use crate::arguments::{Destination, absolute};
use crate::context::Context;
use crate::output::Outcome;

#[derive(Debug, Args)]
pub(crate) struct Publish {
    /// Plugin directories, or folders of them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The registry: a folder, or an s3://, gs:// or az:// URL; it is created if need be
    #[arg(long, value_name = "STORE")]
    registry: String,
    #[command(flatten)]
    destination: Destination,
}

impl Publish {
    pub(crate) fn run(self, context: &Context<'_>) -> Outcome {
        let publisher = self.destination.publisher(&self.registry, context)?;
        let scratch = tempfile::tempdir()?;
        let releases = self.pack_all(scratch.path(), context)?;
        let published = publisher.publish(&releases)?;

        let describe = |Published { entry, is_new, .. }: &Published| {
            let outcome = if *is_new { "published" } else { "unchanged" };
            json!({ "name": entry.name(), "version": entry.version(), "hash": entry.hash(), "outcome": outcome })
        };
        let (new, dry_run) =
            (published.iter().filter(|it| it.is_new).count(), self.destination.dry_run);
        let index_path = format!("{}/{INDEX_FILE}", publisher.store());
        let plugins: Vec<_> = published.iter().map(describe).collect();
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
            published.iter().filter(|it| it.is_new).for_each(|it| text.status(verb, &it.entry));
            text.line(format!(
                "{} and {} unchanged in {index_path}",
                count(new, "new version"),
                published.len() - new
            ));
        })
    }

    /// Whether the registry has this very release. A check that has since become stricter must not stop a publish.
    fn is_published(&self, release: &Release, context: &Context<'_>) -> bool {
        let Ok(publisher) = self.destination.publisher(&self.registry, context) else {
            return false;
        };
        let rehearsal = publisher.dry_run(true).publish(std::slice::from_ref(release));
        rehearsal.is_ok_and(|all| all.iter().all(|it| !it.is_new))
    }

    /// Reports the problems of every plugin, and not only of the first that has any.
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
        let packed = parallel::map(
            folders.iter().enumerate(),
            parallel::processors(),
            |(number, folder)| {
                let (plugin, fault) = Plugin::load_despite_python(folder, &stores, limits)?;
                let archive = scratch.join(number.to_string());
                let hash = plugin.pack(fs_err::File::create(&archive)?)?;
                Ok::<_, plugindex_authoring::Error>((
                    Release::new(plugin.metadata().clone(), archive, hash),
                    plugin.warnings().to_vec(),
                    fault,
                ))
            },
        );

        let (mut releases, mut failures) = (Vec::new(), Vec::new());
        for (folder, result) in folders.iter().zip(packed) {
            match result {
                Ok((release, _, Some(fault))) if !self.is_published(&release, context) => {
                    failures.push(within(folder, fault.diagnose()));
                }
                Ok((release, mut warnings, fault)) => {
                    warnings.extend(
                        fault.map(|fault| fault.diagnose()).map(problems_of).unwrap_or_default(),
                    );
                    warnings
                        .into_iter()
                        .for_each(|warning| context.client.warn(&within(folder, warning)));
                    releases.push(release);
                }
                Err(error) => failures.push(within(folder, error.diagnose())),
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

fn problems_of(failure: Diagnostic) -> Vec<Diagnostic> {
    if failure.diagnostics.is_empty() { vec![failure] } else { failure.diagnostics }
}

/// Says which plugin a diagnostic is about, as there may be many.
fn within(folder: &Path, mut diagnostic: Diagnostic) -> Diagnostic {
    diagnostic.diagnostics =
        diagnostic.diagnostics.into_iter().map(|inner| within(folder, inner)).collect();
    match diagnostic.location.as_mut().and_then(|location| location.file.as_mut()) {
        Some(file) => *file = folder.join(&*file).display().to_string(),
        None if diagnostic.diagnostics.is_empty() => {
            diagnostic.message = format!("{}: {}", folder.display(), diagnostic.message)
        }
        None => {}
    }
    diagnostic
}
