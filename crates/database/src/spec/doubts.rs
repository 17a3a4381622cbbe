//! Warns of specs that the database takes, and that will not do what was meant.

use std::time::SystemTime;

use plugindex_base::Diagnostic;

use super::{Meaning, TriggerSpec};
use crate::crontab::weekdays_by_name;

const QUOTES: [char; 5] = ['"', '\'', '`', '“', '”'];

/// What a spec really does, as the rest of a sentence about it, and what to write instead.
struct Doubt {
    effect: String,
    hint: String,
}

impl TriggerSpec {
    /// Returns a warning if the spec is valid but probably a mistake, such as `every:5M`, which is five months.
    pub fn warning(&self, now: SystemTime) -> Option<Diagnostic> {
        let Doubt { effect, hint } = match &self.meaning {
            Meaning::Schedule { .. } if self.next_run_after(now).is_none() => Doubt {
                effect: "never fires again".to_owned(),
                hint: "check its day, month and year".to_owned(),
            },
            Meaning::Schedule { schedule } => about_schedule(schedule)?,
            Meaning::Every { .. } => about_interval(&self.text)?,
            Meaning::SingleTableWalWrite { table_name } => about_table(table_name)?,
            Meaning::RequestPath { path } => about_path(path)?,
            _ => return None,
        };
        Some(Diagnostic::new("trigger::doubtful_spec", format!("{self} {effect}")).with_hint(hint))
    }
}

/// Doubts a schedule that would mean something else in a crontab, or whose seconds were left as `*`.
fn about_schedule(schedule: &str) -> Option<Doubt> {
    let fields: Vec<_> = schedule.split(' ').collect();
    let [seconds, minutes, hours, day, _, weekday, ..] = fields[..] else { return None };
    let is_any = |field: &str| field.starts_with(['*', '?']);
    let is_numbered = weekday.starts_with(|c: char| c.is_ascii_digit());
    if is_numbered && let Some(days) = weekdays_by_name(weekday, 1).filter(|days| days != "SUN-SAT")
    {
        let hint = match weekdays_by_name(weekday, 0) {
            Some(usual) => format!("write the days by name: in a crontab, {weekday} is {usual}"),
            None => "write the days by name".to_owned(),
        };
        let effect = format!("fires on {days}, because the database counts Sunday as 1");
        return Some(Doubt { effect, hint });
    }
    if seconds == "*" && (minutes != "*" || hours != "*") {
        return Some(Doubt {
            effect: "fires every second of the minutes that it matches".to_owned(),
            hint: format!("for once in each, write 'cron:0 {}'", fields[1..].join(" ")),
        });
    }
    // A range of days, as in `1-7 * MON`, is the way to write "the first Monday".
    let has_both = !is_any(day) && !day.contains('-') && !is_any(weekday);
    if has_both && !["SUN-SAT", "1-7"].contains(&&*weekday.to_uppercase()) {
        return Some(Doubt {
            effect: "fires only when both its day and its weekday match".to_owned(),
            hint: "for either, as in a crontab, declare two triggers".to_owned(),
        });
    }
    None
}

/// Doubts the unit `M`.
fn about_interval(spec: &str) -> Option<Doubt> {
    let is_in_months = spec.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M");
    is_in_months.then(|| Doubt {
        effect: "is in months".to_owned(),
        hint: format!("for minutes, write {}; for months, `months`", spec.replace('M', "m")),
    })
}

/// Doubts a table's name that looks like a pattern, a list, a variable or a quotation.
fn about_table(name: &str) -> Option<Doubt> {
    let hint = if name == "all_tables" {
        "write all_tables, without `table:`".to_owned()
    } else if name.contains('*') {
        "there are no patterns: all_tables has every table".to_owned()
    } else if name.contains([',', '|']) {
        "declare a trigger for each table, or use all_tables".to_owned()
    } else if name.starts_with('$') {
        "no variable is expanded: a target can give a trigger another spec".to_owned()
    } else if name.starts_with(QUOTES) {
        format!("write table:{}", name.trim_matches(QUOTES))
    } else {
        return None;
    };
    Some(Doubt { effect: format!("fires only for a table that is literally named {name}"), hint })
}

/// Doubts a request path in quotes, or with the engine's own route in it.
fn about_path(path: &str) -> Option<Doubt> {
    let unquoted = path.trim_matches(QUOTES);
    let meant = unquoted.split_once("api/v3/engine/").map_or(unquoted, |(_, rest)| rest);
    (meant != path).then(|| Doubt {
        effect: format!("answers at /api/v3/engine/{path}"),
        hint: format!("write request:{meant}"),
    })
}
