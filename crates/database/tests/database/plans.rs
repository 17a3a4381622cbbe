use plugindex_base::Diagnose;
use plugindex_database::{
    Definition, Difference, ErrorBehavior, Nodes, Plan, ProcessNode, TriggerId, Triggers,
};
use plugindex_transport::Secret;

/// Parses `NAME SPEC`, then any of `off`, `async`, `retry`, `old`, `db=DB`, `path=PATH`, `nodes=A+B`, `KEY=VALUE`.
///
/// `old` stands for a server that lists neither arguments nor the error behaviour.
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
            ("nodes", "all") => trigger.nodes = Some(Nodes::All),
            ("nodes", names) => {
                trigger.nodes = Some(Nodes::Named(names.split('+').map(String::from).collect()));
            }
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
        assert_eq!(plan(wanted, server(listed)), expected, "{wanted} on {listed}");
    }
}

#[test]
fn with_several_process_nodes_no_replacement_guesses_its_place() {
    let cases = [
        ("a b", "t every:1m", "", "create t in lab"),
        ("a b", "t every:1m", "t every:1m off", "enable t in lab"),
        ("a b", "t every:1m", "t every:2m", "deploy::placement_unknown"),
        ("a", "t every:1m", "t every:2m", "replace t in lab (spec)"),
        ("a b", "t every:1m nodes=all", "t every:2m", "replace t in lab (spec)"),
        ("a b", "t every:1m nodes=a+b", "t every:1m nodes=b+a", ""),
        ("a b", "t every:1m nodes=a", "t every:1m nodes=all", "replace t in lab (nodes)"),
        ("a b", "t every:1m nodes=a+c", "", "deploy::no_such_node"),
    ];
    for (nodes, wanted, listed, expected) in cases {
        let cluster = server(listed).on_cluster(nodes.split(' ').map(ProcessNode::new));
        assert_eq!(plan(wanted, cluster), expected, "{wanted} on {listed}");
    }
}

#[test]
fn a_difference_that_the_server_does_not_list_restarts_or_replaces_a_trigger() {
    let file = || Difference::File("a.toml".to_owned());
    let cases = [
        ("t every:1m", "t every:1m", file(), "restart t in lab (file a.toml)"),
        ("t every:1m", "t every:1m off", file(), "enable t in lab (file a.toml)"),
        ("t every:1m off", "t every:1m off", file(), ""),
        ("t every:1m", "t every:2m", file(), "replace t in lab (spec)"),
        ("t every:1m", "t every:1m", Difference::Stopped, "replace t in lab (stopped)"),
        ("t every:1m off", "t every:1m", Difference::Stopped, "disable t in lab"),
    ];
    for (wanted, listed, reason, expected) in cases {
        let mut server = server(listed);
        server.note_outdated(&TriggerId::new("lab", "t"), reason);
        assert_eq!(plan(wanted, server), expected, "{wanted} on {listed}");
    }
}

/// Parses a list of triggers with commas between them.
fn triggers(text: &str) -> Vec<Definition> {
    text.split(", ").filter(|text| !text.is_empty()).map(trigger).collect()
}

/// Returns a server with the databases `lab` and `other`, and these triggers.
fn server(listed: &str) -> Triggers {
    Triggers::new(["lab", "other"].map(String::from), triggers(listed))
}

/// Returns the planned steps, or the error's code. A trigger called `doomed` is to be deleted.
fn plan(wanted: &str, server: Triggers) -> String {
    let plan = Plan::new(&triggers(wanted), &server, |trigger| trigger.id.name == "doomed");
    assert!(!format!("{plan:?}").contains("hunter"));
    match plan {
        Ok(plan) => plan.steps().iter().map(ToString::to_string).collect::<Vec<_>>().join(", "),
        Err(error) => error.diagnose().code.to_owned(),
    }
}
