//! Decoding, locating and showing text.

use plugindex_base::{Diagnostic, Location, Locator, text};
use plugindex_internal::text::{closest, shell_word};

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
    assert!(text::decode(b"\xff\xfea\0b").is_err());
}

#[test]
fn a_locator_agrees_with_itself_in_any_order() {
    let source = "aé\n\nb😀c\r\nd";
    let mut locator = Locator::new(source);
    for offset in [9, 0, 10, 5, 2, 99, 4, 13] {
        assert_eq!(locator.locate(offset..offset + 1), Location::new(source, offset..offset + 1));
    }
    let location = Location::new(source, 10..99);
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
    let harmless = "https://host:8080/a@1.0.0 and a@b";
    assert_eq!(text::redact(harmless), harmless);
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
