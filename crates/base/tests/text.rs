//! Decoding, locating and showing text, and the rules for text in `plugindex-internal`.

use std::time::Duration;

use plugindex_base::{Diagnostic, Location, Locator, text};
use plugindex_internal::text::{closest, list, rough_span, shell_word, without_queries};
use plugindex_internal::{messages, oci};

#[test]
fn every_unicode_encoding_gives_the_same_text() {
    for mark in ["", "\u{feff}"] {
        let source = format!("{mark}a = \"é😀\"");
        let little: Vec<u8> = source.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = source.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [source.as_bytes(), &little, &big] {
            assert_eq!(text::decode(bytes).unwrap(), "a = \"é😀\"");
        }
    }
}

#[test]
fn a_code_page_is_refused_at_its_first_byte() {
    let location = text::decode(b"one\ncaf\xe9").unwrap_err().location;
    assert_eq!((location.line, location.column), (2, 4));
}

#[test]
fn utf16_with_an_odd_number_of_bytes_is_refused() {
    assert!(text::decode(b"\xff\xfea\0b").is_err());
}

#[test]
fn a_locator_agrees_with_itself_in_any_order() {
    let source = "aé\n\nb😀c\r\nd";
    let mut locator = Locator::new(source);
    for offset in [9, 0, 10, 5, 2, 99, 4, 13] {
        assert_eq!(locator.locate(offset..offset + 1), Location::new(source, offset..offset + 1));
    }
}

#[test]
fn an_excerpt_stops_at_the_end_of_its_line() {
    let location = Location::new("aé\n\nb😀c\r\nd", 10..99);
    assert_eq!((location.line, location.column, location.excerpt()), (3, 3, ["b😀", "c", ""]));
}

#[test]
fn passwords_never_enter_a_diagnostic() {
    for url in ["https://me:hunter2@host/x", "https://hunter2@host", "https://me:a/hunter2@host/x"]
    {
        let diagnostic =
            Diagnostic::new("code", url).with_hint(url).with_field(url).with_detail("url", url);
        assert!(!format!("{diagnostic:?}").contains("hunter2"), "{diagnostic:?}");
    }
}

#[test]
fn redaction_hides_credentials_and_nothing_else() {
    let harmless = "https://host:8080/a@1.0.0 and a@b";
    for (shown, expected) in [
        (harmless, harmless),
        ("https://me:secret@host/x", "https://****@host/x"),
        ("https://me:a/b@host/x", "https://****@host/x"),
        ("from s3://a@one to ftp://b:c@two.", "from s3://****@one to ftp://****@two."),
    ] {
        assert_eq!(text::redact(shown), expected);
    }
}

#[test]
fn only_close_words_are_suggested() {
    let keys = ["exclude", "dependencies", "name"];
    assert_eq!(closest("excludes", keys), Some("exclude"));
    assert_eq!(closest("dependency", keys), Some("dependencies"));
    assert_eq!(closest("license", keys), None);
}

#[test]
fn shell_words_are_quoted_when_needed() {
    assert_eq!(shell_word("a/b.py"), "a/b.py");
    assert_eq!(shell_word("$(x)'s"), r"'$(x)'\''s'");
}

#[test]
fn only_a_url_loses_its_query() {
    for (line, expected) in [
        ("get https://host/a?token=1 failed", "get https://host/a failed"),
        ("what? a?b", "what? a?b"),
    ] {
        assert_eq!(without_queries(line), expected);
    }
}

#[test]
fn a_list_shows_ten_items_and_counts_the_rest() {
    for (length, expected) in
        [(0, ""), (2, "0, 1"), (12, "0, 1, 2, 3, 4, 5, 6, 7, 8, 9 and 2 more")]
    {
        assert_eq!(list(0..length), expected);
    }
}

#[test]
fn a_span_is_shown_in_the_largest_unit_of_which_it_has_two() {
    for (seconds, expected) in [
        (119, "119s"),
        (120, "2m"),
        (7199, "119m"),
        (7200, "2h"),
        (172_799, "47h"),
        (172_800, "2d"),
    ] {
        assert_eq!(rough_span(Duration::from_secs(seconds)), expected);
    }
}

#[test]
fn a_parsers_message_loses_the_names_of_rust_types() {
    for (message, expected) in [
        ("invalid type: map, expected a sequence", "invalid type: map, expected a list"),
        ("expected struct Entry with 5 elements", "expected a set of keys and values"),
        ("expected enum Kind at line 1", "expected a word at line 1"),
        ("expected u64, not that", "expected a whole number that is not negative, not that"),
        ("expected i32", "expected a whole number"),
        ("invalid u32", "invalid whole number"),
        ("string \"a map\", expected f64", "string \"a map\", expected a number"),
    ] {
        assert_eq!(messages::plain(message), expected);
    }
}

#[test]
fn a_lookalike_character_is_named_only_near_the_error() {
    let source = "a = \u{201c}b\u{201d}\nc = d";
    for (offset, expected) in [
        (Some(4), "bad; there is a curly quote (U+201C) here"),
        (Some(source.len()), "bad"),
        (None, "bad"),
    ] {
        assert_eq!(messages::plain_at("bad", source, offset), expected);
    }
}

#[test]
fn an_oci_repository_path_has_lowercase_words_and_single_separators() {
    for path in ["a", "a/b0", "a.b_c__d---e"] {
        assert!(oci::is_pullable(path), "{path}");
    }
    for path in ["", "A", "a//b", "-a", "a_", "a..b", "a___b", "a_-b"] {
        assert!(!oci::is_pullable(path), "{path}");
    }
}
