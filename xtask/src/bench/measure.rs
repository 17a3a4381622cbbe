use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// One process to run, again and again.
pub(super) struct Job {
    words: Vec<OsString>,
    folder: PathBuf,
    outputs: Vec<PathBuf>,
    preparation: Option<Box<Self>>,
    exit: i32,
}

/// Medians for two jobs, and how many times as long the second took as the first.
pub(super) struct Measured {
    pub(super) seconds: [f64; 2],
    pub(super) kibibytes: [f64; 2],
    pub(super) ratio: f64,
}

impl Job {
    pub(super) fn new<'a>(
        program: &Path,
        arguments: impl IntoIterator<Item = &'a str>,
        folder: &Path,
    ) -> Self {
        let words = std::iter::once(program.into())
            .chain(arguments.into_iter().map(OsString::from))
            .collect();
        Self { words, folder: folder.to_owned(), outputs: Vec::new(), preparation: None, exit: 0 }
    }

    /// Removes these folders before each run, off the clock.
    pub(super) fn without(mut self, folders: &[&str]) -> Self {
        self.outputs = folders.iter().map(|folder| self.folder.join(folder)).collect();
        self
    }

    /// Runs another job before each run, off the clock.
    pub(super) fn after(self, preparation: Self) -> Self {
        Self { preparation: Some(Box::new(preparation)), ..self }
    }

    pub(super) fn failing(self) -> Self {
        Self { exit: 1, ..self }
    }

    pub(super) fn command(&self, wrapper: &[&str]) -> Command {
        let mut words = wrapper.iter().map(OsString::from).chain(self.words.iter().cloned());
        let mut command = Command::new(words.next().unwrap_or_default());
        command
            .args(words)
            .current_dir(&self.folder)
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command
            .env("PLUGINDEX_CACHE_DIR", self.folder.join("cache"))
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        command
    }

    /// The seconds that one run takes.
    pub(super) fn once(&self) -> Result<f64> {
        self.run(&[])
    }

    /// The peak resident memory of one run, from GNU time.
    pub(super) fn kibibytes(&self) -> Result<f64> {
        self.run(&["time", "--quiet", "--format=%M", "--output=peak"])?;
        Ok(fs_err::read_to_string(self.folder.join("peak"))?.trim().parse()?)
    }

    fn run(&self, wrapper: &[&str]) -> Result<f64> {
        self.preparation.iter().try_for_each(|job| job.once().map(drop))?;
        self.outputs.iter().for_each(|folder| drop(std::fs::remove_dir_all(folder)));
        if !self.outputs.is_empty() {
            // Or a job that flushes would pay for what the one before it left unwritten.
            Command::new("sync").status()?;
        }
        let (mut command, start) = (self.command(wrapper), Instant::now());
        let status = command.status().with_context(|| format!("{command:?}"))?;
        let seconds = start.elapsed().as_secs_f64();
        ensure!(status.code() == Some(self.exit), "{command:?} ended with {status}");
        Ok(seconds)
    }
}

pub(super) fn alternate(first: &Job, second: &Job, runs: usize) -> Result<Measured> {
    // The first run of each warms the page cache, and for some our own.
    first.once()?;
    let kibibytes = [first.kibibytes()?, second.kibibytes()?];
    let pairs: Vec<[f64; 2]> =
        (0..runs).map(|_| Ok([first.once()?, second.once()?])).collect::<Result<_>>()?;
    let seconds = [0, 1].map(|side| median(pairs.iter().map(|pair| pair[side])));
    Ok(Measured {
        seconds,
        kibibytes,
        ratio: median(pairs.iter().map(|[first, second]| second / first)),
    })
}

pub(super) fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
