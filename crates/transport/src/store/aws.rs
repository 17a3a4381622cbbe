//! Reads AWS profiles, which `object_store` does not. Credentials are sought in the same order as by AWS's own tools.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use serde::Deserialize;

use super::environment::{ENDPOINT_VARIABLES, check_setting, cleaned, variable};
use crate::Error;

/// If one of these is set, `object_store` finds the credentials itself, and those of a profile are not used.
const CREDENTIAL_VARIABLES: [&str; 4] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_SKIP_SIGNATURE",
];
const CONTAINER_VARIABLES: [&str; 2] =
    ["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI"];
/// A profile with one of these keys needs a sign-in or a role, so AWS's command line is asked for its credentials.
const SIGN_IN_KEYS: [&str; 4] = ["sso_session", "sso_start_url", "role_arn", "login_session"];

/// The credentials, region and endpoint for S3, from the environment and the AWS profile.
pub(super) struct Settings {
    /// The profile's credentials, or `None` if `object_store` is to find some itself.
    keys: Option<Keys>,
    pub(super) region: String,
    pub(super) endpoint: Option<String>,
    /// The places that had no credentials. `Some` only if the machine's own identity is all that is left to try.
    pub(super) looked_for: Option<Vec<String>>,
}

/// AWS credentials, in the JSON form that a `credential_process` prints.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Keys {
    access_key_id: String,
    secret_access_key: String,
    session_token: Option<String>,
}

/// One profile's settings, merged from AWS's config and credentials files.
struct Profile {
    name: String,
    files: Vec<PathBuf>,
    values: BTreeMap<String, String>,
}

impl Settings {
    /// Reads the settings from the environment and the selected profile. `bucket` is only for the error message.
    pub(super) fn find(bucket: &str) -> Result<Self, Error> {
        let named = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
        let profile = Profile::read(named.as_deref().unwrap_or("default"));
        let region = variable("AWS_REGION").or_else(|| variable("AWS_DEFAULT_REGION"));
        let mut settings = Self {
            keys: None,
            region: region.or_else(|| profile.get("region")).unwrap_or("us-east-1".to_owned()),
            endpoint: profile.get("endpoint_url"),
            looked_for: None,
        };
        let is_set = |name: &&str| variable(name).is_some();
        if CREDENTIAL_VARIABLES.iter().any(is_set) {
            return Ok(settings);
        }
        settings.keys = profile
            .keys()
            .map_err(|reason| Error::Profile { profile: profile.name.clone(), reason })?;
        if settings.keys.is_some() {
            return Ok(settings);
        }
        let mut looked_for =
            vec!["AWS_ACCESS_KEY_ID".to_owned(), "AWS_WEB_IDENTITY_TOKEN_FILE".to_owned()];
        looked_for.push(profile.describe());
        // If the profile that was asked for does not exist, the machine's identity must not be used in its place.
        let is_missing = named.is_some() && profile.values.is_empty();
        if !is_missing && CONTAINER_VARIABLES.iter().any(is_set) {
            return Ok(settings);
        }
        let is_disabled = variable("AWS_EC2_METADATA_DISABLED")
            .is_some_and(|value| value.eq_ignore_ascii_case("true"));
        if is_missing || is_disabled {
            return Err(Error::NoCredentials { store: bucket.to_owned(), looked_for });
        }
        Ok(Self { looked_for: Some(looked_for), ..settings })
    }

    /// Fails if a value from the profile could not go into a URL or a header.
    pub(super) fn check(&self) -> Result<(), Error> {
        check_setting("region", &self.region)?;
        let is_overridden = ENDPOINT_VARIABLES
            .iter()
            .any(|name| name.starts_with("AWS_") && variable(name).is_some());
        if !is_overridden && let Some(endpoint) = &self.endpoint {
            check_setting("endpoint_url", endpoint)?;
        }
        if let Some(keys) = &self.keys {
            check_setting("aws_access_key_id", &keys.access_key_id)?;
            if let Some(token) = &keys.session_token {
                check_setting("aws_session_token", token)?;
            }
        }
        Ok(())
    }

    /// Sets the region, endpoint and credentials on the builder. An endpoint that it already has is kept.
    pub(super) fn apply_to(&self, mut builder: AmazonS3Builder) -> AmazonS3Builder {
        builder = builder.with_region(&self.region);
        if let Some(endpoint) = variable("AWS_EC2_METADATA_SERVICE_ENDPOINT") {
            builder = builder.with_metadata_endpoint(endpoint.trim_end_matches('/'));
        }
        if let Some(endpoint) = &self.endpoint
            && builder.get_config_value(&AmazonS3ConfigKey::Endpoint).is_none()
        {
            builder = builder.with_endpoint(endpoint);
        }
        let Some(keys) = &self.keys else { return builder };
        builder = builder
            .with_access_key_id(&keys.access_key_id)
            .with_secret_access_key(&keys.secret_access_key);
        match &keys.session_token {
            Some(token) => builder.with_token(token),
            None => builder,
        }
    }
}

impl Profile {
    /// Reads a profile from the config file and then the credentials file, whose values win. Either may be missing.
    fn read(name: &str) -> Self {
        let file = |named_by, default: &str| {
            let in_home = || {
                Some(
                    PathBuf::from(variable("HOME").or_else(|| variable("USERPROFILE"))?)
                        .join(default),
                )
            };
            variable(named_by).map(PathBuf::from).or_else(in_home)
        };
        let config = file("AWS_CONFIG_FILE", ".aws/config");
        let credentials = file("AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials");
        let mut profile =
            Self { name: name.to_owned(), files: Vec::new(), values: BTreeMap::new() };
        for (file, is_config) in [(config, true), (credentials, false)] {
            let Some(file) = file else { continue };
            let bytes = std::fs::read(&file).unwrap_or_default();
            profile.add(
                &plugindex_base::text::decode(&bytes)
                    .unwrap_or_else(|_| String::from_utf8_lossy(&bytes)),
                is_config,
            );
            profile.files.push(file);
        }
        profile
    }

    /// Adds this profile's values from the text of an INI file. In the config file a section is `[profile NAME]`.
    fn add(&mut self, text: &str, is_config: bool) {
        let mut is_in_profile = false;
        let mut is_in_subsection = false;
        for line in text.lines().filter(|line| !line.trim_start().starts_with(['#', ';'])) {
            if let Some(header) = line.trim_start().strip_prefix('[') {
                let words: Vec<&str> =
                    header.split(']').next().unwrap_or_default().split_whitespace().collect();
                is_in_profile = match words[..] {
                    ["profile", ref name @ ..] if is_config => {
                        name.join(" ").trim_matches(['"', '\'']) == self.name
                    }
                    _ => words.join(" ") == self.name && (!is_config || self.name == "default"),
                };
                is_in_subsection = false;
            } else if is_in_profile && let Some((key, value)) = line.split_once(['=', ':']) {
                // Lines that are indented under a key without a value are one service's own settings.
                if is_in_subsection && key.starts_with([' ', '\t']) {
                    continue;
                }
                is_in_subsection = value.trim().is_empty();
                self.values.insert(cleaned(key).to_ascii_lowercase(), cleaned(value));
            }
        }
    }

    /// Returns a value, or `None` if it is missing or empty.
    fn get(&self, key: &str) -> Option<String> {
        self.values.get(key).filter(|value| !value.is_empty()).cloned()
    }

    /// Returns the profile's credentials, or `None` if it has none. This may run `aws` or its `credential_process`.
    fn keys(&self) -> Result<Option<Keys>, String> {
        if SIGN_IN_KEYS.iter().any(|key| self.get(key).is_some()) {
            let mut aws = Command::new("aws");
            aws.args([
                "configure",
                "export-credentials",
                "--format=process",
                &format!("--profile={}", self.name),
            ]);
            return keys_from_command(aws, "`aws configure export-credentials`").map(Some);
        }
        if let Some((access_key_id, secret_access_key)) =
            self.get("aws_access_key_id").zip(self.get("aws_secret_access_key"))
        {
            return Ok(Some(Keys {
                access_key_id,
                secret_access_key,
                session_token: self.get("aws_session_token"),
            }));
        }
        let Some(script) = self.get("credential_process") else { return Ok(None) };
        let mut shell = Command::new(if cfg!(windows) { "cmd" } else { "/bin/sh" });
        shell.args([if cfg!(windows) { "/C" } else { "-c" }, &script]);
        keys_from_command(shell, "its credential_process").map(Some)
    }

    /// Returns `the profile NAME in FILES`, for an error message.
    fn describe(&self) -> String {
        let files: Vec<_> = self.files.iter().map(|file| file.display().to_string()).collect();
        let files = if files.is_empty() { "~/.aws".to_owned() } else { files.join(" and ") };
        format!("the profile {} in {files}", self.name)
    }
}

/// Runs a command that prints credentials as JSON. `what` names it in an error.
///
/// An error never quotes the command's output, since any of that may be a secret.
fn keys_from_command(mut command: Command, what: &str) -> Result<Keys, String> {
    let output = command.stdin(Stdio::null()).output();
    let output = output.map_err(|error| format!("{what} could not be started: {error}"))?;
    if !output.status.success() {
        return Err(format!("{what} failed ({})", output.status));
    }
    serde_json::from_slice(&output.stdout).map_err(|_| format!("{what} printed no credentials"))
}
