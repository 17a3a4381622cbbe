//! Keeps the credentials in URLs out of any text that is shown.

use std::borrow::Cow;

/// Hides the user and password of every URL in the text.
pub fn redact(text: &str) -> Cow<'_, str> {
    if !text.contains('@') {
        return Cow::Borrowed(text);
    }
    let hide = |after_scheme: &str| {
        let word = after_scheme.split([' ', '"', '\n']).next().unwrap_or_default();
        let authority = word.split('/').next().unwrap_or_default();
        // An unescaped `/` in a password ends the authority early, and leaves a port that is no number.
        let broken =
            authority.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_err());
        match authority.rfind('@').or_else(|| word.rfind('@').filter(|_| broken)) {
            Some(at) => format!("****{}", &after_scheme[at..]),
            None => after_scheme.to_owned(),
        }
    };
    let mut parts = text.split("://");
    let first = parts.next().map(str::to_owned);
    Cow::Owned(first.into_iter().chain(parts.map(hide)).collect::<Vec<_>>().join("://"))
}
