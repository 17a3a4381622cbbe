use plugindex_base::Diagnose;
use plugindex_database::{Definition, ErrorBehavior, Plan, Triggers};
use plugindex_transport::Secret;

/// `NAME SPEC`, and then any of `off`, `async`, `retry`, `old`, `db=DB`, `path=PATH` and `KEY=VALUE`.
fn trigger(text: &str) -> Definition {
    let words: Vec<_> = text.split(' ').collect();
    let mut trigger = Definition::new("lab", words[0], "a/main.py", words[1].parse().unwrap());
    for word in &words[2..] {
        match word.split_once('=').unwrap_or((word, "")) {
            ("off", _) => trigger.disabled = true,
            ("async", _) => trigger.asynchronous = true,
            ("retry", _) => trigger.error_behavior = Some(ErrorBehavior::Retry),
            ("old", _) => (trigger.arguments, trigger.error_behavior) = (None, None),
            ("db", name) => trigger.id.database = name.to_owned(),
            ("path", path) => trigger.path = path.to_owned(),
            (key, value) => {
                drop(trigger.arguments.as_mut().unwrap().insert(key.to_owned(), Secret::new(value)))
            }
        }
    }
    trigger
}

#[test]
fn each_difference_has_its_step_or_its_refusal() {
    let cases = [
        ("t every:1m", "", "create t in lab"),
        ("t every:90s", "t every:1m30s", ""),
        ("t every:1m", "t every:2m", "replace t in lab (spec)"),
        (
            "t every:1m a=hunter2 b=1",
            "t every:1m a=hunter3 c=1",
            "replace t in lab (args.a, args.b, args.c)",
        ),
        (
            "t every:1m async retry",
            "t every:1m path=gh:a.py",
            "replace t in lab (path, asynchronous, error-behavior)",
        ),
        ("t every:1m retry a=1", "t every:1m old", ""),
        ("t every:1m", "t every:1m off", "enable t in lab"),
        ("t every:1m off", "t every:1m", "disable t in lab"),
        ("t every:1m off", "t every:2m", "replace t in lab (spec)"),
        ("t every:1m", "t every:1m db=other", "create t in lab"),
        ("", "theirs every:1m, doomed every:1m", "delete doomed in lab"),
        ("t every:1m db=absent", "", "deploy::no_such_database"),
        ("t request:a", "theirs request:a db=other off", "deploy::path_taken"),
        ("t request:a", "t request:a, theirs request:a", "deploy::path_taken"),
        ("t request:a, u request:a db=other", "", "deploy::path_taken"),
        ("t request:a", "doomed request:a", "create t in lab, delete doomed in lab"),
        (
            "t request:a",
            "t request:a, doomed request:a",
            "replace t in lab (stopped), delete doomed in lab",
        ),
        (
            "t request:a, u request:b",
            "t request:b, u request:a",
            "replace t in lab (spec), replace u in lab (spec)",
        ),
    ];
    for (wanted, listed, expected) in cases {
        let all = |text: &str| {
            text.split(", ").filter(|it| !it.is_empty()).map(trigger).collect::<Vec<_>>()
        };
        let server = Triggers::new(["lab", "other"].map(String::from), all(listed));
        let plan = Plan::new(&all(wanted), &server, |it| it.id.name == "doomed");
        assert!(!format!("{plan:?}").contains("hunter"));
        let said = match plan {
            Ok(plan) => plan.steps().iter().map(ToString::to_string).collect::<Vec<_>>().join(", "),
            Err(error) => error.diagnose().code.to_owned(),
        };
        assert_eq!(said, expected, "{wanted} on {listed}");
    }
}
