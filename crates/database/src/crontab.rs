//! Translates a crontab's schedule for the database, which has seconds first and counts Sunday as 1.

use std::collections::BTreeSet;

const DAYS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];

/// Translates a `cron:` spec with a crontab's five fields: `cron:0 6 * * 1-5` becomes `cron:0 0 6 * * MON-FRI`.
///
/// Returns `None` for any other text, and for a schedule that no single spec can express.
pub(crate) fn with_seconds(spec: &str) -> Option<String> {
    let fields: Vec<_> = spec.strip_prefix("cron:")?.split_whitespace().collect();
    let [minute, hour, day, month, weekday] = fields[..] else { return None };
    // Given both a day and a weekday, a crontab fires when either matches, and the database only when both do.
    if !day.starts_with('*') && !weekday.starts_with('*') {
        return None;
    }
    let weekday = weekdays_by_name(&numbered(weekday), 0).unwrap_or_else(|| weekday.to_owned());
    let schedule = format!("0 {minute} {hour} {day} {month} {weekday}");
    schedule.parse::<cron::Schedule>().is_ok().then(|| format!("cron:{schedule}"))
}

/// Rewrites a crontab's named weekdays as its numbers, in which a range may end on Sunday: `SAT-SUN` becomes `6-7`.
fn numbered(field: &str) -> String {
    let mut field = field.to_uppercase().replace("-SUN", "-7");
    for (number, name) in DAYS.iter().enumerate() {
        field = field.replace(name, &number.to_string());
    }
    field
}

/// Rewrites a field of numbered weekdays with names: `1-5` becomes `MON-FRI` if `sunday` is 0.
///
/// Returns `None` unless the field has only valid numbers, ranges and steps.
pub(crate) fn weekdays_by_name(field: &str, sunday: usize) -> Option<String> {
    let mut days = BTreeSet::new();
    for part in field.split(',') {
        let (range, step) = part.split_once('/').unwrap_or((part, "1"));
        let open_end = if part.contains('/') { "7" } else { range };
        let (first, last) = range.split_once('-').unwrap_or((range, open_end));
        let (first, last): (usize, usize) = (first.parse().ok()?, last.parse().ok()?);
        let step: usize = step.parse().ok()?;
        if step == 0 || first < sunday || last > 7 {
            return None;
        }
        days.extend((first..=last).step_by(step).map(|number| (number - sunday) % 7));
    }
    let (&first, &last) = (days.first()?, days.last()?);
    if days.len() > 2 && last - first + 1 == days.len() {
        return Some(format!("{}-{}", DAYS[first], DAYS[last]));
    }
    Some(Vec::from_iter(days.into_iter().map(|day| DAYS[day])).join(","))
}
