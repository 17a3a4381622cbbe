//! Which texts are digests.

use plugindex_oci_index::Digest;

#[test]
fn a_digest_is_a_known_algorithm_and_its_number_of_lowercase_digits() {
    for (prefix, digit, length, is_valid) in [
        ("sha256:", "a", 64, true),
        ("sha512:", "0", 128, true),
        ("sha256:", "a", 63, false),
        ("sha256:", "a", 128, false),
        ("sha256:", "A", 64, false),
        ("sha256:", "/", 64, false),
        ("sha1:", "a", 40, false),
        ("", "a", 64, false),
    ] {
        let text = format!("{prefix}{}", digit.repeat(length));
        assert_eq!(text.parse::<Digest>().is_ok(), is_valid, "{text}");
    }
}
