use std::time::{Duration, SystemTime};

use plugindex_database::{Definition, ErrorBehavior, Log, LogLine};

/// In a history, `(` starts a run, `)` finishes one, `!` is an error, and `x` another trigger's.
#[test]
fn a_trigger_fails_from_an_error_until_it_has_had_a_good_run() {
    use ErrorBehavior::{Disable, Log as LogIt};

    let cases = [
        ("", LogIt, 0, "well"),
        ("()x", LogIt, 0, "well"),
        ("()(!", LogIt, 0, "failing"),
        ("(!)", LogIt, 0, "failing"),
        ("(!)(", LogIt, 0, "failing"),
        ("(!()", LogIt, 0, "well"),
        ("(!()(", LogIt, 0, "well"),
        ("()(", LogIt, 600, "well"),
        ("()(", Disable, 30, "well"),
        ("()(", Disable, 600, "stopped"),
        ("(()", Disable, 600, "well"),
    ];
    let at = |seconds: u64| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
    for (history, behavior, later, expected) in cases {
        let line = |(second, event)| match event {
            '(' => LogLine::new(at(second), "t", "INFO", "starting execution with scheduled time"),
            ')' => LogLine::new(at(second), "t", "INFO", "finished execution in 1ms"),
            '!' => LogLine::new(at(second), "t", "ERROR", "boom"),
            _ => LogLine::new(at(second), "u", "ERROR", "boom"),
        };
        let log = Log::new((0..).zip(history.chars()).map(line).collect(), at(10 + later));
        for spec in ["every:1m", "cron:0 * * * * *", "all_tables"] {
            let mut trigger = Definition::new("lab", "t", "a.py", spec.parse().unwrap());
            trigger.error_behavior = Some(behavior);
            let said = log
                .failure_of(&trigger)
                .map_or("well", |it| if it.has_stopped { "stopped" } else { "failing" });
            assert_eq!(said, expected, "{history} {spec}");
        }
    }
}
