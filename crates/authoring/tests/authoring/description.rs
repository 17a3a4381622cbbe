//! The description that `init` guesses from a README or a docstring.

use plugindex_authoring::{Draft, Guess};
use plugindex_base::Limits;
use plugindex_testing::{Folder, SOURCE};

/// Returns the guess for a plugin `p` with this docstring and this README.
fn guess(docstring: &str, readme: &str) -> Guess<String> {
    let folder = Folder::default();
    folder.write("p/main.py", format!("\"\"\"{docstring}\"\"\"\n{SOURCE}"));
    folder.write("p/README.md", readme);
    Draft::of(&folder.path("p"), None, &Limits::default()).unwrap().unwrap().description
}

#[test]
fn what_is_not_prose_is_skipped() {
    for (case, start) in [
        ("badges", "[![Build](b.svg)](ci) ![Licence](l.svg)\n\n"),
        ("a badge by reference", "[![Build][badge]][ci]\n\n[badge]: b.svg\n[ci]: ci\n\n"),
        ("a badge in the same paragraph", "![Build](b.svg)\n"),
        ("a row of links", "[Docs](docs) | [Issues](issues)\n\n"),
        ("an HTML block", "<p align=\"center\">\n  <img src=\"logo.png\">\n  Logo\n</p>\n\n"),
        ("an HTML comment", "<!--\n\nNot this.\n\n-->\n"),
        ("a heading with #", "# Title\n"),
        ("underlined headings", "Title\n=====\nSubtitle\n--------\n"),
        ("code between backticks", "```sh\nRun it.\n\nRun it again.\n```\n"),
        ("code between tildes", "~~~\nRun it.\n\nRun it again.\n~~~\n"),
        ("indented code", "    Run it.\n\n"),
        ("a table", "| Key | Value |\n|---|---|\n| A | B |\n\n"),
        ("a table without outer bars", "Key | Value\n:-- | --:\nA | B\n\n"),
        ("a list", "- One.\n- Two.\n\n  More on two.\n\n"),
        ("a numbered list", "1. One.\n2. Two.\n\n"),
        ("a quote", "> **Note:** Needs 3.8.\n\n"),
        ("YAML front matter", "---\ntitle: P\n\nAuthor: Me\n\ntags: a\n---\n"),
        ("TOML front matter", "+++\nTitle = 'P'\n+++\n"),
        ("a byte-order mark", "\u{feff}# Title\n"),
        ("a line of icons", "⚡ scheduled 🏷️ iot\n\n"),
        ("a line of tags", "scheduled, iot, InfluxDB 3\n\n"),
    ] {
        let readme = format!("{start}Copies\nrows.\n\nInstall it.\n");
        assert_eq!(guess("", &readme).value, "Copies rows.", "{case}");
        assert_eq!(guess("", &readme.replace('\n', "\r\n")).value, "Copies rows.", "{case}, CRLF");
    }
}

#[test]
fn markup_is_removed_and_names_are_kept() {
    for (readme, expected) in [
        ("Uses [River](https://example.com/a_(b) \"Title\").", "Uses River."),
        ("[River][r] learns online.\n\n[r]: https://example.com", "River learns online."),
        ("Calls <https://example.com>.", "Calls https://example.com."),
        ("**Copies** *all* _new_ __table rows__.", "Copies all new table rows."),
        ("Copies <b>all</b><br/>rows <img src=\"a.png\"> now.", "Copies all rows now."),
        ("Copies R&amp;D \\*rows\\*.", "Copies R&D *rows*."),
        ("Runs `SELECT *` on `rows[0]`.", "Runs SELECT * on rows[0]."),
        ("Copies raw_cpu_load to clean_cpu_load.", "Copies raw_cpu_load to clean_cpu_load."),
        ("Loads __init__.py and _private.", "Loads __init__.py and _private."),
        ("Writes to <table>_rollup.", "Writes to <table>_rollup."),
        ("mad_check finds outliers.\n\nInstall it.", "mad_check finds outliers."),
        ("`mad_check` finds outliers\n\nInstall it.", "mad_check finds outliers"),
        ("Rings\u{7} a bell.", "Rings a bell."),
    ] {
        assert_eq!(guess("", readme).value, expected);
    }
}

#[test]
fn only_the_first_sentence_is_taken() {
    let too_long = "Word, ".repeat(40);
    let shortened = format!("{}Word…", "Word, ".repeat(32));
    for (readme, expected) in [
        ("Copies rows. It is fast.", "Copies rows."),
        ("Alerts, e.g. Slack, i.e. Chat. More.", "Alerts, e.g. Slack, i.e. Chat."),
        ("Needs 3.8 vs. older ones. More.", "Needs 3.8 vs. older ones."),
        ("Copies rows to:\n- S3\n- Kafka", "Copies rows to"),
        ("Copies rows\n| Key |\n|---|\n| A |", "Copies rows"),
        ("copies rows", "copies rows"),
        (&too_long, &shortened),
    ] {
        assert_eq!(guess("", readme).value, expected);
    }
}

#[test]
fn a_docstring_may_be_indented_plain_text() {
    for docstring in [
        "Copies rows.",
        "\n    Copies\n    rows.\n\n    Args:\n        table: The source.\n    ",
        "\r\n\tCopies rows.\r\n\t",
        "Copies\n        rows. It is fast.\n",
        "\n    ======\n    Copier\n    ======\n\n        Copies ``rows``.\n",
    ] {
        assert_eq!(guess(docstring, "").value, "Copies rows.", "{docstring}");
    }
}

#[test]
fn the_docstring_comes_first_then_the_readme_then_the_name() {
    for (docstring, readme, expected) in [
        ("From code.", "From prose.", ["From code.", "the docstring"]),
        ("\n{\n\n\"a\": 1}", "From prose.", ["From prose.", "README.md"]),
        ("", "# Only a title", ["The p plugin.", "its name"]),
    ] {
        let guess = guess(docstring, readme);
        assert_eq!([guess.value, guess.source], expected);
    }
}
