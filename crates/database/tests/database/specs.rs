use plugindex_database::TriggerSpec;

fn spec(text: &str) -> TriggerSpec {
    text.parse().unwrap()
}

#[test]
fn specs_are_equal_by_meaning() {
    for (a, b) in [
        ("every:90s", " every: 1m 30s"),
        ("cron:0  0 6 * * *", "cron: 0 0 6 * * *"),
        ("table: cpu", "table:cpu"),
    ] {
        assert_eq!(spec(a), spec(b));
    }
    for (a, b) in [("every:1m", "every:1M"), ("table:cpu", "table:CPU"), ("request:a", "table:a")] {
        assert_ne!(spec(a), spec(b));
    }
}

#[test]
fn a_spec_that_the_database_would_refuse_or_misread_says_why() {
    for (text, reason) in [
        ("hourly", "write table:NAME"),
        ("all_tables:", "write table:NAME"),
        ("table:", "follow a colon"),
        ("request:request:a", "twice"),
        ("every:5", "such as 90s"),
        ("every:0s", "under a millisecond"),
        ("every:366d", "over a year"),
        ("cron:*/5 * * * *", "seconds first"),
        ("cron:0 6 1 * 1", "two triggers"),
        ("cron:61 * * * * *", "its seconds"),
        ("cron:0 */90 * * * *", "its minutes"),
        ("cron:0 0 22-2 * * *", "22-23,0-2"),
        ("cron:0 0 6 32 * *", "its day"),
        ("cron:0 0 6 * 13 *", "its month"),
        ("cron:0 0 6 * * SAT-SUN", "SAT,SUN"),
        ("cron:0 0 6 * * 0", "its weekday"),
        ("cron:0 0", "write seconds"),
    ] {
        let message = text.parse::<TriggerSpec>().unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
    spec("every:1year");
}

#[test]
fn no_text_makes_the_parser_panic_and_what_parses_comes_back_the_same() {
    let mut random = fastrand::Rng::with_seed(14);
    let fields = [
        "*",
        "0",
        "*/0",
        "1-",
        "5-1",
        "0/99999999999",
        "Mon",
        "?",
        "é",
        "1,2",
        "*/7",
        "4294967295",
        "@daily",
    ];
    let intervals = ["18446744073709551615", "999999999", "1", "0.5", "s", "ns", "y", " "];
    let mut valid = 0;
    for _ in 0..20_000 {
        let (kind, words, gap) =
            if random.bool() { ("cron", &fields[..], " ") } else { ("every", &intervals[..], "") };
        let mut word =
            || if random.u8(..3) == 0 { words[random.usize(..words.len())] } else { words[0] };
        let words: Vec<_> = (0..if kind == "cron" { 6 } else { 4 }).map(|_| word()).collect();
        if let Ok(parsed) = format!("{kind}:{}", words.join(gap)).parse::<TriggerSpec>() {
            assert_eq!(spec(parsed.as_str()), parsed);
            valid += 1;
        }
    }
    assert!(valid > 1000);
}

#[test]
fn an_interval_counts_from_1970_and_a_schedule_is_in_utc() {
    let at = |text| humantime::parse_rfc3339(text).unwrap();
    for (text, next) in [
        ("every:1h", Some("2026-03-01T11:00:00Z")),
        ("every:7m", Some("2026-03-01T10:22:00Z")),
        ("cron:0 0 6 * * *", Some("2026-03-02T06:00:00Z")),
        ("cron:0 0 6 * * * 2020", None),
        ("table:cpu", None),
    ] {
        assert_eq!(spec(text).next_run_after(at("2026-03-01T10:20:30Z")), next.map(at), "{text}");
    }
}

#[test]
fn a_crontabs_five_fields_get_the_spec_that_means_the_same() {
    for (weekday, meant) in [
        ("1-5", "MON-FRI"),
        ("*", "*"),
        ("0", "SUN"),
        ("7", "SUN"),
        ("6,0", "SUN,SAT"),
        ("5-7", "SUN,FRI,SAT"),
        ("1-5/2", "MON,WED,FRI"),
        ("mon-fri", "MON-FRI"),
        ("SAT-SUN", "SUN,SAT"),
        ("sun-tue", "SUN-TUE"),
    ] {
        let error = format!("cron:0 6 * * {weekday}").parse::<TriggerSpec>().unwrap_err();
        assert!(error.to_string().ends_with(&format!("'cron:0 0 6 * * {meant}'")), "{error}");
    }
}

#[test]
fn a_spec_that_will_not_do_what_was_meant_gets_a_warning() {
    let in_2026 = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_780_000_000);
    for (spec, part) in [
        ("cron:0 0 6 * * 1-5", "SUN-THU"),
        ("cron:0 0 6 * * 1-5", "MON-FRI"),
        ("cron:0 0 0 30 2 *", "never"),
        ("cron:0 0 0 1 1 * 2020", "never"),
        ("every:5M", "every:5m"),
        ("table:\"cpu\"", "write table:cpu"),
        ("table:cpu,mem", "each table"),
        ("table:*", "all_tables"),
        ("request:/api/v3/engine/x", "write request:x"),
        ("request:\"x\"", "write request:x"),
        ("cron:* */5 * * * *", "cron:0 */5 * * * *"),
        ("cron:* * 6 * * *", "every second"),
        ("cron:0 0 6 1 * MON", "both"),
        ("table:all_tables", "write all_tables"),
        ("table:cpu|mem", "each table"),
        ("table:${TABLE}", "variable"),
        ("cron:* * * * * *", ""),
        ("cron:0 0 9 1-7 * MON", ""),
        ("cron:0 0 9 1-31 * MON", ""),
        ("cron:0 0 9 1 * SUN-SAT", ""),
        ("cron:0 0 6 ? * MON", ""),
        ("cron:0 0 6 * * MON-FRI", ""),
        ("cron:0 0 0 29 2 *", ""),
        ("every:5m", ""),
        ("every:2months", ""),
        ("table:cpu", ""),
    ] {
        let warning = spec.parse::<TriggerSpec>().unwrap().warning(in_2026);
        let text =
            warning.map(|warning| warning.message + &warning.hint.unwrap()).unwrap_or_default();
        assert!(text.contains(part) && text.is_empty() == part.is_empty(), "{spec}: {text}");
    }
}
