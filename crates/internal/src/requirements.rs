//! The lines of a pip requirements file.

/// One requirement or option, which may have been written on several lines.
#[derive(Debug, PartialEq, Eq)]
pub struct Line {
    /// The number of its first line, from 1.
    pub number: usize,
    /// The byte at which that line starts.
    pub offset: usize,
    /// Its text, without comments and backslashes.
    pub text: String,
}

/// Splits a requirements file as pip does: a backslash continues a line, and comments and blank lines are dropped.
///
/// ```
/// let lines = plugindex_internal::requirements::lines("# pins\na==1 \\\n  --hash=x # ok\nb \\\n\nc");
/// let texts: Vec<_> = lines.iter().map(|line| (line.number, line.text.as_str())).collect();
/// assert_eq!(texts, [(2, "a==1 --hash=x"), (4, "b"), (6, "c")]);
/// ```
pub fn lines(file: &str) -> Vec<Line> {
    let mut lines: Vec<Line> = Vec::new();
    let mut offset = 0;
    let mut continues = false;
    let mut follows_blank = false;
    let mut is_mid_word = false;
    for (number, physical) in (1..).zip(file.split_inclusive('\n')) {
        let content = without_comment(physical).trim();
        let text = content.strip_suffix('\\').unwrap_or(content).trim_end();
        // A file with doubled line breaks has a blank line before each `--hash`. Only a new name ends the line then.
        let is_new_name = follows_blank && text.starts_with(char::is_alphanumeric);
        match lines.last_mut() {
            _ if text.is_empty() => {}
            // An option is a word of its own, even if no space stands before the backslash.
            Some(line) if is_mid_word && physical.starts_with(text) && !text.starts_with("--") => {
                line.text += text;
            }
            Some(line) if continues && !is_new_name => line.text += &format!(" {text}"),
            _ => lines.push(Line { number, offset, text: text.to_owned() }),
        }
        is_mid_word = !text.is_empty() && content.strip_suffix('\\') == Some(text);
        follows_blank = physical.trim().is_empty();
        continues = content.ends_with('\\') || (continues && follows_blank);
        offset += physical.len();
    }
    lines
}

/// Strips the comment from a line. A `#` starts one only at the start or after whitespace, so not inside a URL.
fn without_comment(line: &str) -> &str {
    for (position, _) in line.match_indices('#') {
        if position == 0 || line[..position].ends_with(char::is_whitespace) {
            return &line[..position];
        }
    }
    line
}
