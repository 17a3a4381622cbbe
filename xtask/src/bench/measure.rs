//! Measures the time and the peak memory of processes.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// A command that can be run and measured many times.
pub(super) struct Job {
    /// The program and its arguments.
    words: Vec<OsString>,
    folder: PathBuf,
    /// The folders to delete before each run.
    outputs: Vec<PathBuf>,
    preparation: Option<Box<Self>>,
    expected_exit: i32,
}

/// The measurements of two jobs.
pub(super) struct Measured {
    /// Each job's median time.
    pub(super) seconds: [f64; 2],
    /// Each job's peak memory, in one run.
    pub(super) kibibytes: [f64; 2],
    /// The median of the second job's time divided by the first's.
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
        Self {
            words,
            folder: folder.to_owned(),
            outputs: Vec::new(),
            preparation: None,
            expected_exit: 0,
        }
    }

    /// Removes these folders before each run. That is not timed.
    pub(super) fn removing_first(mut self, folders: &[&str]) -> Self {
        self.outputs = folders.iter().map(|folder| self.folder.join(folder)).collect();
        self
    }

    /// Runs another job before each run. That is not timed.
    pub(super) fn prepared_by(self, preparation: Self) -> Self {
        Self { preparation: Some(Box::new(preparation)), ..self }
    }

    /// Expects the exit code 1 instead of 0.
    pub(super) fn failing(self) -> Self {
        Self { expected_exit: 1, ..self }
    }

    /// Builds the command, with the words of `wrapper` in front. It gets a clean environment, and prints nothing.
    pub(super) fn command(&self, wrapper: &[&str]) -> Command {
        let mut words = wrapper.iter().map(OsString::from).chain(self.words.iter().cloned());
        let mut command = Command::new(words.next().unwrap_or_default());
        command.args(words).current_dir(&self.folder).env_clear();
        if let Some(path) = std::env::var_os("PATH") {
            command.env("PATH", path);
        }
        command
            .env("PLUGINDEX_CACHE_DIR", self.folder.join("cache"))
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        command
    }

    /// Runs the job once, and returns the seconds that it took. Fails on an unexpected exit code.
    pub(super) fn run(&self) -> Result<f64> {
        self.run_under(&[])
    }

    /// Runs the job once under GNU time, and returns its peak resident memory.
    pub(super) fn peak_kibibytes(&self) -> Result<f64> {
        self.run_under(&["time", "--quiet", "--format=%M", "--output=peak"])?;
        Ok(fs_err::read_to_string(self.folder.join("peak"))?.trim().parse()?)
    }

    /// Prepares for a run, and then runs the job under the command `wrapper`. Returns the seconds of the run alone.
    fn run_under(&self, wrapper: &[&str]) -> Result<f64> {
        if let Some(preparation) = &self.preparation {
            preparation.run()?;
        }
        for folder in &self.outputs {
            let _ = std::fs::remove_dir_all(folder);
        }
        if !self.outputs.is_empty() {
            // Otherwise a job that flushes would pay for what the job before it left unwritten.
            Command::new("sync").status()?;
        }
        let mut command = self.command(wrapper);
        let start = Instant::now();
        let status = command.status().with_context(|| format!("{command:?}"))?;
        let seconds = start.elapsed().as_secs_f64();
        ensure!(status.code() == Some(self.expected_exit), "{command:?} ended with {status}");
        Ok(seconds)
    }
}

/// Measures two jobs by running them in turn, `runs` times each, so that a change in load affects both alike.
pub(super) fn alternate(first: &Job, second: &Job, runs: usize) -> Result<Measured> {
    // The first run of each job warms the page cache, and for some jobs plugindex's own cache.
    first.run()?;
    let kibibytes = [first.peak_kibibytes()?, second.peak_kibibytes()?];
    let pairs: Vec<[f64; 2]> =
        (0..runs).map(|_| Ok([first.run()?, second.run()?])).collect::<Result<_>>()?;
    let seconds = [0, 1].map(|side| median(pairs.iter().map(|pair| pair[side])));
    let ratio = median(pairs.iter().map(|[first, second]| second / first));
    Ok(Measured { seconds, kibibytes, ratio })
}

/// Returns the middle value, the higher of two middle values, or NaN if there are none.
pub(super) fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
