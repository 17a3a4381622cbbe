use plugindex_database::Nodes;

#[test]
fn nodes_are_all_or_a_list_of_names() {
    for (json, expected) in [
        (r#""all""#, Some(r#""all""#)),
        (r#"["b", "a", "b"]"#, Some(r#"["a","b"]"#)),
        (r#""a""#, None),
        ("[]", None),
        (r#"[" "]"#, None),
        (r#"["a,b"]"#, None),
        ("1", None),
    ] {
        let nodes = serde_json::from_str::<Nodes>(json).ok();
        let written = nodes.map(|nodes| serde_json::to_string(&nodes).unwrap());
        assert_eq!(written.as_deref(), expected, "{json}");
    }
}
