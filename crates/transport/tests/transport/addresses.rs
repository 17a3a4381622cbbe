//! Which texts are addresses. Nothing here is fetched.

use plugindex_testing::code;
use plugindex_transport::Address;

#[test]
fn only_a_path_or_a_readable_url_without_credentials_is_an_address() {
    for (text, expected) in [
        ("registry/index.json", "ok"),
        ("https://example.com/index.json", "ok"),
        ("https://me:secret@example.com/", "transport::credentials_in_url"),
        ("https://", "transport::invalid_address"),
        ("ftp://example.com/index.json", "transport::invalid_address"),
        ("s3://bucket/index.json", "transport::invalid_address"),
    ] {
        assert_eq!(code(text.parse::<Address>()), expected, "{text}");
    }
}

#[test]
fn a_child_is_inside_an_address_and_a_sibling_beside_it() {
    for (path, child, sibling) in [("a", "a/b", "b"), ("a/", "a/b", "a/b"), ("a?sig=1", "a/b", "b")]
    {
        let url = |path| format!("https://example.com/{path}");
        let address: Address = url(path).parse().unwrap();
        assert_eq!(address.child("b").to_string(), url(child));
        assert_eq!(address.sibling("b").to_string(), url(sibling));
    }
}
