//! Keeps the credentials in URLs out of any text that is shown.

use std::borrow::Cow;

/// Hides the user and password of every URL in the text.
pub fn redact(text: &str) -> Cow<'_, str> {
    if !text.contains('@') {
        return Cow::Borrowed(text);
    }
    let mut parts = text.split("://");
    let mut redacted = parts.next().unwrap_or_default().to_owned();
    for after_scheme in parts {
        redacted += "://";
        match end_of_credentials(after_scheme) {
            Some(at) => redacted += &format!("****{}", &after_scheme[at..]),
            None => redacted += after_scheme,
        }
    }
    Cow::Owned(redacted)
}

/// Returns the position of the `@` that ends a URL's credentials, given the text after its `://`.
fn end_of_credentials(after_scheme: &str) -> Option<usize> {
    let url = after_scheme.split([' ', '"', '\n']).next().unwrap_or_default();
    let authority = url.split('/').next().unwrap_or_default();
    if let Some(at) = authority.rfind('@') {
        return Some(at);
    }
    // An unescaped `/` in a password ends the authority early, and leaves a port that is not a number.
    let (_, port) = authority.rsplit_once(':')?;
    if port.parse::<u16>().is_err() { url.rfind('@') } else { None }
}
