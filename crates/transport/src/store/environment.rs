//! What the environment says of a cloud's endpoint and credentials.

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
    std::env::var(name).ok().filter(|value| !value.is_empty())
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
