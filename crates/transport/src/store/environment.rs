//! What the environment says of a cloud's endpoint and credentials.

use std::str::FromStr;

use url::Url;

use crate::Error;

pub(super) const ENDPOINT_VARIABLES: [&str; 4] =
    ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT", "AZURE_STORAGE_ENDPOINT"];

/// With any of these set, the credentials are not those of the machine. The first two are the usual ones.
const GOOGLE_VARIABLES: &[&str] = &[
    "GOOGLE_APPLICATION_CREDENTIALS",
    "GOOGLE_SERVICE_ACCOUNT",
    "GOOGLE_SERVICE_ACCOUNT_KEY",
    "GOOGLE_SERVICE_ACCOUNT_PATH",
    "GOOGLE_BEARER_TOKEN",
    "GOOGLE_SKIP_SIGNATURE",
    "SERVICE_ACCOUNT",
];
pub(super) const AZURE_VARIABLES: &[&str] = &[
    "AZURE_STORAGE_ACCOUNT_KEY",
    "AZURE_STORAGE_SAS_TOKEN",
    "AZURE_STORAGE_SAS_KEY",
    "AZURE_STORAGE_ACCESS_KEY",
    "AZURE_STORAGE_MASTER_KEY",
    "AZURE_STORAGE_TOKEN",
    "AZURE_STORAGE_CLIENT_SECRET",
    "AZURE_STORAGE_USE_EMULATOR",
    "AZURE_CLIENT_SECRET",
    "AZURE_FEDERATED_TOKEN_FILE",
    "AZURE_FABRIC_SESSION_TOKEN",
    "AZURE_USE_AZURE_CLI",
    "AZURE_SKIP_SIGNATURE",
];

pub(super) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| cleaned(&value)).filter(|value| !value.is_empty())
}

/// A value without the spaces and line breaks at its ends, and the invisible characters that pasting brings along.
pub(super) fn cleaned(value: &str) -> String {
    value
        .replace(['\u{200b}', '\u{200c}', '\u{200d}', '\u{2060}', '\u{feff}'], "")
        .trim()
        .to_owned()
}

/// The store library's settings among the variables with this prefix, cleaned and checked.
pub(super) fn settings<Key: FromStr>(prefix: &str) -> Result<Vec<(Key, String)>, Error> {
    let mut settings = Vec::new();
    for (name, _) in std::env::vars_os() {
        let Some(name) = name.to_str().filter(|name| name.starts_with(prefix)) else { continue };
        if let (Ok(key), Some(value)) = (name.to_ascii_lowercase().parse(), variable(name)) {
            require_usable(name, &value)?;
            settings.push((key, value));
        }
    }
    Ok(settings)
}

/// Fails if a value could not go into a URL or a header, where the store library would panic on it.
pub(super) fn require_usable(name: &str, value: &str) -> Result<(), Error> {
    let words = name.to_ascii_uppercase();
    let has = |parts: &[&str]| parts.iter().any(|part| words.contains(part));
    let after_scheme = value
        .split_once("://")
        .filter(|(scheme, _)| ["http", "https"].contains(&&*scheme.to_lowercase()));
    let is_web_address = value.parse::<Url>().is_ok()
        && after_scheme.is_some_and(|(_, rest)| !rest.starts_with('/'));
    let is_name = value.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    let is_url = has(&["ENDPOINT", "BASE_URL", "AUTHORITY_HOST"]) && !has(&["USE_"]);
    let reason = if has(&[
        // It only goes into a signature.
        "SECRET",
        "FILE",
        "PATH",
        "SERVICE_ACCOUNT",
        "APPLICATION_CREDENTIALS",
        "USER_AGENT",
        "CERTIFICATE",
        "TIMEOUT",
        "PROXY",
    ]) {
        return Ok(());
    } else if !value.chars().all(|c| c.is_ascii_graphic()) {
        "has a space, a line break or a character that is not ASCII"
    } else if is_url && (!is_web_address || value.contains(|c| "\"<>\\^`{|}".contains(c))) {
        "is not a URL that starts with https:// or http://"
    } else if has(&["REGION", "ACCOUNT_NAME"]) && !is_name {
        "may have only letters, digits, `-`, `_` and `.`"
    } else {
        return Ok(());
    };
    Err(Error::InvalidSetting { name: name.to_owned(), reason })
}

/// The usual ones of these variables, if none of them is set.
pub(super) fn looked_for(variables: &[&str]) -> Option<Vec<String>> {
    let is_unset = variables.iter().all(|name| variable(name).is_none());
    is_unset.then(|| variables.iter().take(2).map(ToString::to_string).collect())
}

pub(super) fn google_looked_for() -> Option<Vec<String>> {
    let (folder, inner) =
        if cfg!(windows) { ("APPDATA", "gcloud") } else { ("HOME", ".config/gcloud") };
    let file = format!(
        "{}/{inner}/application_default_credentials.json",
        variable(folder).unwrap_or("~".to_owned())
    );
    let variables =
        looked_for(GOOGLE_VARIABLES).filter(|_| !std::path::Path::new(&file).exists())?;
    Some(variables.into_iter().chain([file]).collect())
}

/// Checks the endpoint that a Google service account's file may have.
pub(super) fn require_usable_service_account() -> Result<(), Error> {
    let files =
        ["GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH", "SERVICE_ACCOUNT"].map(variable);
    let texts = files.into_iter().flatten().filter_map(|path| std::fs::read_to_string(path).ok());
    for text in texts.chain(variable("GOOGLE_SERVICE_ACCOUNT_KEY")) {
        let account: serde_json::Value = serde_json::from_str(&text).unwrap_or_default();
        if let Some(url) = account["gcs_base_url"].as_str() {
            require_usable("gcs_base_url", url)?;
        }
    }
    Ok(())
}
