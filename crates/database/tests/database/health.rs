//! From a trigger's lines in the log to its runs, and from those to a verdict.

use std::time::{Duration, SystemTime};

use plugindex_database::{
    Capabilities, Definition, ErrorBehavior, Evidence, Log, LogLine, LoggedErrors, Outcome,
    TableEvidence,
};
use plugindex_index_format::Trigger;

/// Each case is a setting, a history, the runs in it, and the verdict.
///
/// A history has one line a second: `(` starts a run, `)` finishes the newest open one and `]` the
/// oldest, `!` is a logged error, `X` an exception, `W` a failed write, and `u` another trigger's error.
/// Runs are `.` finished, `e` logged errors, `R` raised and `>` in progress.
/// A setting is a spec and the words that [`judge`] reads.
const CASES: &[(&str, &str, &str, &str)] = &[
    // A schedule goes by its last run.
    ("every:1m", "", "", "well"),
    ("every:1m", "()u", ".", "well"),
    ("every:1m", "()(X", ".R", "Exception"),
    ("every:1m", "(X(X()", "RR.", "well"),
    ("every:1m", "(X(", "R>", "Exception"),
    ("every:1m", "(!)", "e", "LoggedErrors"),
    ("every:1m", "(!)(", "e>", "LoggedErrors"),
    ("every:1m", "()(!", ".>", "LoggedErrors"),
    ("every:1m", "()!", "e", "LoggedErrors"),
    ("every:1m", "()W", "R", "Exception"),
    ("every:1m", "()()()()()()()()()()(X(", ".........R>", "Exception"),
    // Only exceptions count where logged errors are ignored.
    ("every:1m ignore", "(!)(!)", "ee", "well"),
    ("every:1m ignore", "(!X", "R", "Exception"),
    ("every:1m ignore", "(!)W", "R", "Exception"),
    ("every:1m ignore retry", "(!(!(", "RR>", "Unfinished"),
    // Without an exception in the log, the next start or the threads show that a run has raised.
    ("every:1m retry", "(((", "RR>", "Unfinished"),
    ("every:1m retry", "(()", "R.", "well"),
    ("every:1m 3.12", "((", "R>", "Unfinished"),
    ("every:1h threads=0 later=20", "()(", ".>", "well"),
    ("every:2s disable threads=1 later=20", "()(", ".>", "well"),
    ("every:2s disable threads=1 later=9000", "(", ">", "well"),
    ("every:2s disable threads=0 later=1", "(", ">", "well"),
    ("every:2s disable threads=0 later=3", "()(", ".R", "Unfinished, stopped"),
    ("every:1h disable threads=0 later=3", "()W", "R", "Exception"),
    ("request:a disable threads=0 later=3", "(X", "R", "Exception"),
    // Where the threads cannot be seen, a silent run is believed for five minutes.
    ("every:2s disable later=20", "()(", ".>", "well"),
    ("every:2s disable later=600", "()(", ".R", "Unfinished, stopped"),
    ("every:2s later=600", "()(", ".>", "well"),
    // The rows of a stored log may be late.
    ("every:1h 3.12 threads=0 later=5", "(", ">", "well"),
    ("every:1h 3.12 threads=0 later=10", "(", "R", "Unfinished, for now"),
    ("every:1h 3.12 threads=0 later=10", "((", "RR", "Unfinished"),
    ("every:1h 3.12 threads=0 later=600", "(", "R", "Unfinished"),
    ("every:1h 3.12 disable threads=0 later=600", "(", "R", "Unfinished"),
    ("every:1h cluster threads=0 later=45", "()(", ".>", "well"),
    // Runs that overlap.
    ("every:1s retry async", "(((", ">>>", "well"),
    ("every:1s retry async threads=1 later=5", "(((", "RR>", "Unfinished"),
    ("every:1s async", "((]", ".>", "well"),
    ("every:1s async", "(()", ">.", "well"),
    ("every:1s async", "((X", ">R", "Exception"),
    ("every:1s 3.12 async", "((!]", ".>", "LoggedErrors"),
    ("every:1s retry namesake", "((])", "..", "well"),
    ("every:1h disable namesake threads=0 later=3", "(", "R", "Unfinished"),
    // The log has lost the start of the first run.
    ("every:1m", "!)", "e", "LoggedErrors"),
    ("every:1m", "X()", "R.", "well"),
    // One request does not decide.
    ("request:a", "(!)", "e", "well"),
    ("request:a", "()(X", ".R", "well"),
    ("request:a", "(X", "R", "Exception"),
    ("request:a", "(!)()(!)()", "e.e.", "LoggedErrors"),
    ("request:a", "(X(X()()()()", "RR....", "Exception"),
    ("request:a", "(X(X()()()()()", "RR.....", "well"),
    ("request:a", "(X()(X()()()()()()", "R.R......", "Exception"),
    ("request:a", "(X()()()()()()()()()(X", ".........R", "well"),
    // A write trigger fails by its last run too.
    ("all_tables", "()(X", ".R", "Exception"),
    ("all_tables", "(X()", "R.", "well"),
    ("all_tables", "(X()(X()", "R.R.", "Exception"),
    ("all_tables retry", "(()(()", "R.R.", "well"),
    // What came before a deploy does not count.
    ("every:1m since=2", "(X()", ".", "well"),
    ("every:1m since=1", "(!X", "", "well"),
    // A schedule that has gone quiet.
    ("every:1m threads=0 later=70", "()", ".", "well"),
    ("every:1m threads=0 later=100", "()", ".", "Overdue, stopped"),
    ("every:1m threads=0 later=100 since=0", "", "", "Overdue, stopped"),
    ("every:1m threads=0 later=100", "", "", "well"),
    ("every:1m threads=1 later=100 since=0", "", "", "well"),
    ("every:1m threads=0 later=100 since=0 restarted=90", "", "", "well"),
    ("every:1m later=100 since=0", "", "", "well"),
    ("every:1m 3.12 threads=0 later=100", "()", ".", "well"),
    // A trigger whose table was missing. The letters: it exists, it existed, neighbours, a crash.
    ("table:a table=nnnn", "", "", "well"),
    ("table:a table=nnyn", "", "", "well"),
    ("table:a table=nnny", "", "", "well"),
    ("table:a table=nnyy", "", "", "MissingTable, stopped"),
    ("table:a table=ynyy", "", "", "MissingTable, stopped"),
    ("table:a table=ynyy", "()", ".", "well"),
    ("table:a table=yyyy", "", "", "well"),
    ("table:a table=nyyy", "()", ".", "MissingTable, stopped"),
    ("table:a table=y?yy", "", "", "MissingTable, stopped"),
    ("table:a table=y?y?", "", "", "well"),
    ("table:a table=yny?", "", "", "MissingTable, stopped"),
    ("table:a table=nnyy async", "", "", "well"),
    ("table:a table=nnyy 3.12", "", "", "well"),
];

#[test]
fn each_history_has_its_runs_and_its_verdict() {
    for &(setting, history, runs, verdict) in CASES {
        assert_eq!(judge(setting, history), (runs.into(), verdict.into()), "{setting}: {history}");
    }
}

#[test]
fn a_stored_log_tells_namesakes_apart() {
    let server = Capabilities::of_core(&"3.12.0".parse().unwrap());
    let log = Log::of_server(lines("(!)", Trigger::Writes, true), at(10), server);
    let is_failing = |database| {
        let trigger = Definition::new(database, "t", "a.py", "all_tables".parse().unwrap());
        log.failure_of(&trigger).is_some()
    };
    assert!(is_failing("lab") && !is_failing("other"));
}

#[test]
fn a_plugins_own_words_start_and_finish_no_run() {
    let mut all = lines("(", Trigger::ScheduledCall, false);
    for text in ["starting execution of the backfill", "finished execution in time"] {
        all.push(LogLine::new(at(1), "t", "INFO", text));
    }
    let trigger = Definition::new("lab", "t", "a.py", "every:1m".parse().unwrap());
    let runs = Log::new(all, at(2)).health_of(&trigger, &Evidence::default()).runs;
    assert_eq!(Vec::from_iter(runs.iter().map(|run| run.outcome)), [Outcome::InProgress]);
}

/// Returns the time this many seconds after 1970.
fn at(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
}

/// Judges one of the [`CASES`], and returns its runs and its verdict in their notation.
fn judge(setting: &str, history: &str) -> (String, String) {
    let (spec, words) = setting.split_once(' ').unwrap_or((setting, ""));
    let mut trigger = Definition::new("lab", "t", "a.py", spec.parse().unwrap());
    let mut server = Capabilities::of_core(&"3.10.1".parse().unwrap());
    let mut evidence = Evidence::default();
    let mut threads = None;
    let mut now = at(history.len().saturating_sub(1) as u64);
    for word in words.split_whitespace() {
        match word.split_once('=').unwrap_or((word, "")) {
            ("3.12", _) => server = Capabilities::of_core(&"3.12.0".parse().unwrap()),
            ("cluster", _) => server = Capabilities::of_enterprise(&"3.12.0".parse().unwrap()),
            ("retry", _) => trigger.error_behavior = Some(ErrorBehavior::Retry),
            ("disable", _) => trigger.error_behavior = Some(ErrorBehavior::Disable),
            ("async", _) => trigger.asynchronous = true,
            ("ignore", _) => evidence.logged_errors = LoggedErrors::Ignore,
            ("namesake", _) => evidence.has_namesake = true,
            ("later", seconds) => now += Duration::from_secs(seconds.parse().unwrap()),
            ("threads", count) => threads = count.parse().ok(),
            ("since", second) => evidence.since = second.parse().ok().map(at),
            ("restarted", second) => evidence.server_started_at = second.parse().ok().map(at),
            ("table", letters) => evidence.table = Some(table(letters)),
            other => panic!("{other:?} is no setting"),
        }
    }
    evidence.threads = threads.map(|count| (now, count));

    let lines = lines(history, trigger.spec.kind().unwrap(), server.stores_log);
    let health = Log::of_server(lines, now, server).health_of(&trigger, &evidence);
    let letter = |outcome| match outcome {
        Outcome::Finished => '.',
        Outcome::LoggedErrors => 'e',
        Outcome::Raised => 'R',
        _ => '>',
    };
    let verdict = health.failure.map_or("well".to_owned(), |failure| {
        let stopped = if failure.has_stopped { ", stopped" } else { "" };
        let for_now = if health.is_provisional { ", for now" } else { "" };
        format!("{:?}{stopped}{for_now}", failure.cause)
    });
    (health.runs.iter().map(|run| letter(run.outcome)).collect(), verdict)
}

/// Parses four of `y`, `n` and `?`: the table exists, it existed, it has neighbours, the server has crashed.
fn table(letters: &str) -> TableEvidence {
    let answer = |position: usize| match &letters[position..=position] {
        "?" => None,
        letter => Some(letter == "y"),
    };
    let mut table = TableEvidence::default();
    table.exists = answer(0).unwrap();
    table.existed = answer(1);
    table.has_neighbours = answer(2).unwrap();
    table.has_server_crashed = answer(3);
    table
}

/// Returns the log lines for a history in the notation of [`CASES`]. With `has_ids`, they name their database and run.
fn lines(history: &str, kind: Trigger, has_ids: bool) -> Vec<LogLine> {
    let (start, context, exceptions): (_, _, &[&str]) = match kind {
        Trigger::Writes => ("of wal plugin.", "wal", &["executing wal"]),
        Trigger::Request => ("of request plugin.", "request", &["running request"]),
        _ => ("with scheduled time", "schedule", &["executing schedule", "running scheduled"]),
    };
    let (mut lines, mut open) = (Vec::new(), Vec::new());
    for (second, event) in (0..).zip(history.chars()) {
        let run = match event {
            '(' => {
                open.push(second);
                second
            }
            ')' | 'X' => open.pop().unwrap_or_default(),
            ']' => open.remove(0),
            _ => open.last().copied().unwrap_or_default(),
        };
        let texts = match event {
            '(' => vec![("INFO", format!("starting execution {start}"))],
            ')' | ']' => vec![("INFO", format!("finished execution in {}s", second - run))],
            'X' => exceptions
                .iter()
                .map(|phrase| ("ERROR", format!("error {phrase} plugin: boom")))
                .collect(),
            'W' => {
                vec![("ERROR", format!("error running {context} plugin: error writing back lines"))]
            }
            _ => vec![("ERROR", "too hot".to_owned())],
        };
        for (level, text) in texts {
            let mut line =
                LogLine::new(at(second), if event == 'u' { "u" } else { "t" }, level, &text);
            if has_ids {
                (line.database, line.run_id) = (Some("lab".to_owned()), Some(run.to_string()));
            }
            lines.push(line);
        }
    }
    lines
}
