//! Groups one trigger's log lines into runs.
//!
//! The engine logs the start of every run, and the finish of every run that does not raise. So a
//! start without a finish is a run that has raised, or one that is still going. The log tells which
//! only if the exception is in it, or if a later run began and runs cannot overlap.

use std::time::{Duration, SystemTime};

use plugindex_index_format::Trigger;
use serde::Serialize;

use crate::LogLine;
use crate::log::{age, earlier_by};
use crate::wording::LogEvent;

/// How far the duration in a run's last line may fall short of the time since its first.
const TIMING_TOLERANCE: Duration = Duration::from_secs(1);

/// One call of a plugin's function.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// When it began. If the log has lost that line, this is an estimate from the lines that are left.
    pub started_at: SystemTime,
    /// How long it took, if it finished.
    pub duration: Option<Duration>,
    /// How it went.
    pub outcome: Outcome,
    /// Its exception if that was logged, or else the last error that it logged.
    pub error: Option<String>,
    /// The time of its last line.
    pub(crate) last_logged_at: SystemTime,
    /// Whether `error` is an exception that the engine logged, and not a line of the plugin's.
    pub(crate) has_exception: bool,
    /// The kind of trigger that it ran for, if a line says.
    kind: Option<Trigger>,
    /// The `run_id` of its lines, since InfluxDB 3.11.
    id: Option<String>,
    node: Option<String>,
}

/// How a [`Run`] went.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// It returned, and logged no error.
    Finished,
    /// It returned, and logged at least one line at `ERROR`.
    LoggedErrors,
    /// It ended in an exception, or the server could not store what it wrote.
    Raised,
    /// It has not ended.
    InProgress,
}

/// Returns the runs in one trigger's lines, oldest first. A run whose end the log does not show is in progress.
///
/// Runs of another `kind` are left out. Runs `may_overlap` if the trigger is asynchronous, or if its lines are
/// mixed with those of another trigger of the same name.
pub(crate) fn runs_in<'a>(
    lines: impl Iterator<Item = &'a LogLine>,
    kind: Option<Trigger>,
    may_overlap: bool,
) -> Vec<Run> {
    let mut builder = RunBuilder { may_overlap, ..RunBuilder::default() };
    for line in lines {
        builder.read(line);
    }
    let mut runs = builder.runs;
    runs.retain(|run| run.kind.is_none() || kind.is_none() || run.kind == kind);
    runs.sort_by_key(|run| run.started_at);
    runs
}

/// Builds runs from lines, one line at a time. Its methods return the position in `runs` of the run that they chose.
#[derive(Default)]
struct RunBuilder {
    may_overlap: bool,
    runs: Vec<Run>,
    /// The positions of the runs that have not ended, oldest first.
    open: Vec<usize>,
    last_ended: Option<usize>,
    /// How many exceptions of scheduled runs the engine has yet to log a second time.
    repeats_due: usize,
}

impl RunBuilder {
    /// Applies the next line to the run that it belongs to.
    fn read(&mut self, line: &LogLine) {
        let position = match line.event {
            LogEvent::Started(kind) => self.start(line, kind),
            LogEvent::Finished(duration) => self.finish(line, duration),
            LogEvent::ScheduleFailed if self.repeats_due > 0 => {
                self.repeats_due -= 1;
                return;
            }
            LogEvent::ScheduleFailed => self.raise(line, Trigger::ScheduledCall),
            LogEvent::Raised(kind) => {
                self.repeats_due += usize::from(kind == Trigger::ScheduledCall);
                self.raise(line, kind)
            }
            LogEvent::WritesLost => {
                let ended = self.find_by_run_id(line).or(self.last_ended);
                let position = ended.unwrap_or_else(|| self.add(line));
                self.fail(position, line)
            }
            LogEvent::LoggedError | LogEvent::Message => self.attach(line),
        };
        self.runs[position].last_logged_at = line.time;
    }

    /// Handles a run's first line. Unless runs may overlap, any run still open on the same node must have raised.
    fn start(&mut self, line: &LogLine, kind: Trigger) -> usize {
        if !self.may_overlap {
            for position in self.open.clone() {
                if self.runs[position].node == line.node {
                    self.end(position, Outcome::Raised);
                }
            }
        }
        let position = self.add(line);
        self.runs[position].kind = Some(kind);
        position
    }

    /// Handles the line that says that a run returned after `duration`, and ends that run.
    fn finish(&mut self, line: &LogLine, duration: Duration) -> usize {
        // Among runs that overlap, the duration tells which one this was.
        let start = earlier_by(line.time, duration);
        let distance = |run: &Run| age(run.started_at, start).max(age(start, run.started_at));
        let could_be = |run: &Run| {
            !self.may_overlap || run.kind.is_none() || age(start, run.started_at) < TIMING_TOLERANCE
        };
        let candidates = self.open_without_id().filter(|&position| could_be(&self.runs[position]));
        let closest = candidates.min_by_key(|&position| distance(&self.runs[position]));

        let position = self.find_by_run_id(line).or(closest).unwrap_or_else(|| self.add(line));
        let run = &mut self.runs[position];
        run.duration = Some(duration);
        if run.kind.is_none() {
            run.started_at = start;
        }
        let outcome = if run.error.is_some() { Outcome::LoggedErrors } else { Outcome::Finished };
        self.end(position, outcome)
    }

    /// Handles an exception. It ends the run with the line's id, or else the newest open run of this kind.
    fn raise(&mut self, line: &LogLine, kind: Trigger) -> usize {
        let is_of_kind = |&position: &usize| self.runs[position].kind.is_none_or(|own| own == kind);
        let newest = self.open_without_id().rfind(is_of_kind);
        let position = self.find_by_run_id(line).or(newest).unwrap_or_else(|| self.add(line));
        self.runs[position].kind = Some(kind);
        self.fail(position, line)
    }

    /// Ends the run at `position` as raised, with the line as its exception.
    fn fail(&mut self, position: usize, line: &LogLine) -> usize {
        let run = &mut self.runs[position];
        run.error = Some(line.text.clone());
        run.has_exception = true;
        self.end(position, Outcome::Raised)
    }

    /// Handles a line that the plugin logged. An error becomes the error of its run, unless that has an exception.
    ///
    /// With no run open, the line goes to the run that ended last: a thread of the plugin's may log late.
    fn attach(&mut self, line: &LogLine) -> usize {
        let known = match line.run_id {
            Some(_) => self.find_by_run_id(line),
            None => self.open.last().copied().or(self.last_ended),
        };
        let position = known.unwrap_or_else(|| self.add(line));
        let run = &mut self.runs[position];
        if line.event == LogEvent::LoggedError && !run.has_exception {
            run.error = Some(line.text.clone());
            if run.outcome == Outcome::Finished {
                run.outcome = Outcome::LoggedErrors;
            }
        }
        position
    }

    /// Returns the position of the run with this line's `run_id`, or `None` if there is no such id or run.
    fn find_by_run_id(&self, line: &LogLine) -> Option<usize> {
        let id = line.run_id.as_ref()?;
        self.runs.iter().rposition(|run| run.id.as_ref() == Some(id))
    }

    /// The positions of the runs that have not ended and have no `run_id`, oldest first.
    fn open_without_id(&self) -> impl DoubleEndedIterator<Item = usize> {
        self.open.iter().copied().filter(|&position| self.runs[position].id.is_none())
    }

    /// Adds a run that begins with this line, and is in progress.
    fn add(&mut self, line: &LogLine) -> usize {
        self.open.push(self.runs.len());
        self.runs.push(Run {
            started_at: line.time,
            duration: None,
            outcome: Outcome::InProgress,
            error: None,
            last_logged_at: line.time,
            has_exception: false,
            kind: None,
            id: line.run_id.clone(),
            node: line.node.clone(),
        });
        self.runs.len() - 1
    }

    /// Gives the run at `position` its outcome, and takes it off the list of open runs.
    fn end(&mut self, position: usize, outcome: Outcome) -> usize {
        self.runs[position].outcome = outcome;
        self.open.retain(|&open| open != position);
        self.last_ended = Some(position);
        position
    }
}
