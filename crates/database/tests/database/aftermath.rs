use plugindex_base::Diagnostic;
use plugindex_database::{Aftermath, TriggerId};

#[test]
fn only_an_aftermath_with_nothing_left_changed_is_clean() {
    type Edit = fn(&mut Aftermath);
    fn trigger() -> TriggerId {
        TriggerId::new("lab", "t")
    }
    let cases: [(Edit, bool, &str); 6] = [
        (|_| {}, true, "the server is as it was before"),
        (|aftermath| aftermath.restored.push(trigger()), true, "put back as before: t in lab"),
        (|aftermath| aftermath.lost.push(trigger()), false, "could not be put back: t in lab"),
        (|aftermath| aftermath.done.push("a".into()), false, "could not be undone: a"),
        (|aftermath| aftermath.left.push("a".into()), false, "left changed: a"),
        (|aftermath| aftermath.unknown.push("a".into()), false, "could not be read: a"),
    ];
    for (edit, is_clean, first_cause) in cases {
        let mut aftermath = Aftermath::default();
        edit(&mut aftermath);
        let causes = aftermath.explain(Diagnostic::new("host::refused", "no")).cause;
        assert_eq!(aftermath.is_clean(), is_clean, "{aftermath:?}");
        assert!(causes[0].ends_with(first_cause), "{causes:?}");
    }
}
