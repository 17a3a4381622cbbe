//! Reads and checks the environment variables that give a cloud's endpoint and credentials.

use std::str::FromStr;

use plugindex_internal::text::is_invisible;
use url::Url;

use crate::Error;

pub(super) const ENDPOINT_VARIABLES: [&str; 4] =
    ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT", "AZURE_STORAGE_ENDPOINT"];

/// The variables that give Google credentials. An error names only the first two, which are the usual ones.
const GOOGLE_VARIABLES: &[&str] = &[
    "GOOGLE_APPLICATION_CREDENTIALS",
    "GOOGLE_SERVICE_ACCOUNT",
    "GOOGLE_SERVICE_ACCOUNT_KEY",
    "GOOGLE_SERVICE_ACCOUNT_PATH",
    "GOOGLE_BEARER_TOKEN",
    "GOOGLE_SKIP_SIGNATURE",
    "SERVICE_ACCOUNT",
];
/// The same for Azure.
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

/// A setting whose name contains one of these may have any value. A secret, for one, only goes into a signature.
const UNCHECKED_SETTINGS: &[&str] = &[
    "SECRET",
    "FILE",
    "PATH",
    "SERVICE_ACCOUNT",
    "APPLICATION_CREDENTIALS",
    "USER_AGENT",
    "CERTIFICATE",
    "TIMEOUT",
    "PROXY",
    "KEEP_ALIVE",
    "COPY_IF_NOT_EXISTS",
    "ROLE_SESSION_NAME",
];

/// Returns an environment variable, [`cleaned`], or `None` if it is unset or empty.
pub(super) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| cleaned(&value)).filter(|value| !value.is_empty())
}

/// Trims whitespace from a value, and removes the invisible characters that pasting brings along.
pub(super) fn cleaned(value: &str) -> String {
    value.replace(is_invisible, "").trim().to_owned()
}

/// Returns the variables with this prefix that are settings of `object_store`, cleaned and checked.
pub(super) fn settings<Key: FromStr>(prefix: &str) -> Result<Vec<(Key, String)>, Error> {
    let mut settings = Vec::new();
    for (name, _) in std::env::vars_os() {
        let Some(name) = name.to_str().filter(|name| name.starts_with(prefix)) else { continue };
        if let Ok(key) = name.to_ascii_lowercase().parse()
            && let Some(value) = setting(name)?
        {
            settings.push((key, value));
        }
    }
    Ok(settings)
}

/// Returns one variable that is a setting of `object_store`, cleaned and checked, or `None` if it is unset or empty.
pub(super) fn setting(name: &str) -> Result<Option<String>, Error> {
    let Some(mut value) = variable(name) else { return Ok(None) };
    // Azure's own libraries take this one without a scheme.
    if name.ends_with("AUTHORITY_HOST") && !value.contains("://") {
        value.insert_str(0, "https://");
    }
    check_setting(name, &value)?;
    Ok(Some(value))
}

/// Fails if a setting's value could not go into a URL or a header, where `object_store` would panic on it.
pub(super) fn check_setting(name: &str, value: &str) -> Result<(), Error> {
    let uppercase_name = name.to_ascii_uppercase();
    let name_has = |parts: &[&str]| parts.iter().any(|part| uppercase_name.contains(part));
    if name_has(UNCHECKED_SETTINGS) {
        return Ok(());
    }
    let must_be_url = name_has(&["ENDPOINT", "BASE_URL", "AUTHORITY_HOST"]) && !name_has(&["USE_"]);
    let is_name = value.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    let reason = if !value.chars().all(|c| c.is_ascii_graphic()) {
        "has a space, a line break or a character that is not ASCII"
    } else if must_be_url && !is_http_url(value) {
        "is not a URL that starts with https:// or http://"
    } else if name_has(&["REGION", "ACCOUNT_NAME"]) && !is_name {
        "may have only letters, digits, `-`, `_` and `.`"
    } else {
        return Ok(());
    };
    Err(Error::InvalidSetting { name: name.to_owned(), reason })
}

/// Whether the text is an http or https URL as it stands, without the repairs that `Url` would make.
fn is_http_url(text: &str) -> bool {
    let Some((scheme, rest)) = text.split_once("://") else { return false };
    ["http", "https"].contains(&&*scheme.to_lowercase())
        && !rest.starts_with('/')
        && !text.contains(|c| "\"<>\\^`{|}".contains(c))
        && text.parse::<Url>().is_ok()
}

/// Returns the first two of the variables, for an error to name, if none of them is set. Otherwise `None`.
pub(super) fn missing_variables(variables: &[&str]) -> Option<Vec<String>> {
    let is_unset = variables.iter().all(|name| variable(name).is_none());
    is_unset.then(|| variables.iter().take(2).map(ToString::to_string).collect())
}

/// Returns the places that were searched for Google credentials, or `None` if one of them has some.
pub(super) fn missing_google_credentials() -> Option<Vec<String>> {
    let (folder, inner) =
        if cfg!(windows) { ("APPDATA", "gcloud") } else { ("HOME", ".config/gcloud") };
    let file = format!(
        "{}/{inner}/application_default_credentials.json",
        variable(folder).unwrap_or("~".to_owned())
    );
    let mut places = missing_variables(GOOGLE_VARIABLES)?;
    if std::path::Path::new(&file).exists() {
        return None;
    }
    places.push(file);
    Some(places)
}

/// Fails if a Google service account's JSON has an endpoint that is not a usable URL.
pub(super) fn check_service_account() -> Result<(), Error> {
    let files =
        ["GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH", "SERVICE_ACCOUNT"].map(variable);
    let texts = files.into_iter().flatten().filter_map(|path| std::fs::read_to_string(path).ok());
    for text in texts.chain(variable("GOOGLE_SERVICE_ACCOUNT_KEY")) {
        let account: serde_json::Value = serde_json::from_str(&text).unwrap_or_default();
        if let Some(url) = account["gcs_base_url"].as_str() {
            check_setting("gcs_base_url", url)?;
        }
    }
    Ok(())
}
