//! AWS's profiles, which the store library does not read. They are searched in the order of AWS's own tools.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use serde::Deserialize;

use super::environment::{ENDPOINT_VARIABLES, cleaned, require_usable, variable};
use crate::Error;

/// With one of these the library finds the credentials by itself, ahead of any profile.
const BEFORE_A_PROFILE: [&str; 4] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_SKIP_SIGNATURE",
];
const CONTAINER_VARIABLES: [&str; 2] =
    ["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI"];
/// A profile with one of these takes a sign-in or a role, which is left to AWS's command line.
const SIGN_IN_KEYS: [&str; 4] = ["sso_session", "sso_start_url", "role_arn", "login_session"];

pub(super) struct Settings {
    keys: Option<Keys>,
    pub(super) region: String,
    pub(super) endpoint: Option<String>,
    /// Where credentials were sought in vain, if only the machine's own are left to try.
    pub(super) looked_for: Option<Vec<String>>,
}

/// As a `credential_process` prints them.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Keys {
    access_key_id: String,
    secret_access_key: String,
    session_token: Option<String>,
}

struct Profile {
    name: String,
    files: Vec<PathBuf>,
    values: BTreeMap<String, String>,
}

impl Settings {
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
        if BEFORE_A_PROFILE.iter().any(is_set) {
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
        // The machine's identity is someone other than a profile that was asked for and does not exist.
        let is_missing = named.is_some() && profile.values.is_empty();
        if !is_missing && CONTAINER_VARIABLES.iter().any(is_set) {
            return Ok(settings);
        }
        let is_disabled =
            variable("AWS_EC2_METADATA_DISABLED").is_some_and(|it| it.eq_ignore_ascii_case("true"));
        if is_missing || is_disabled {
            return Err(Error::NoCredentials { store: bucket.to_owned(), looked_for });
        }
        Ok(Self { looked_for: Some(looked_for), ..settings })
    }

    /// Checks what came from a profile, as the variables are checked.
    pub(super) fn require_usable(&self) -> Result<(), Error> {
        let keys = self.keys.as_ref();
        let is_overridden =
            ENDPOINT_VARIABLES.iter().any(|it| it.starts_with("AWS_") && variable(it).is_some());
        for (name, value) in [
            ("region", Some(&self.region)),
            ("endpoint_url", self.endpoint.as_ref().filter(|_| !is_overridden)),
            ("aws_access_key_id", keys.map(|it| &it.access_key_id)),
            ("aws_session_token", keys.and_then(|it| it.session_token.as_ref())),
        ] {
            value.map_or(Ok(()), |value| require_usable(name, value))?;
        }
        Ok(())
    }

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
        keys.session_token.iter().fold(builder, AmazonS3Builder::with_token)
    }
}

impl Profile {
    /// The credentials file has the last word.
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
        let (config, credentials) = (
            file("AWS_CONFIG_FILE", ".aws/config"),
            file("AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials"),
        );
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

    /// Takes this profile's values from an INI file. The config file puts `profile` before a name.
    fn add(&mut self, text: &str, is_config: bool) {
        let (mut is_ours, mut has_opened_a_table) = (false, false);
        for line in text.lines().filter(|line| !line.trim_start().starts_with(['#', ';'])) {
            if let Some(header) = line.trim_start().strip_prefix('[') {
                let words: Vec<&str> =
                    header.split(']').next().unwrap_or_default().split_whitespace().collect();
                is_ours = match words[..] {
                    ["profile", ref name @ ..] if is_config => {
                        name.join(" ").trim_matches(['"', '\'']) == self.name
                    }
                    _ => words.join(" ") == self.name && (!is_config || self.name == "default"),
                };
                has_opened_a_table = false;
            } else if let Some((key, value)) = line.split_once(['=', ':']).filter(|_| is_ours) {
                // Lines that are indented under a key without a value are one service's own settings.
                if has_opened_a_table && key.starts_with([' ', '\t']) {
                    continue;
                }
                has_opened_a_table = value.trim().is_empty();
                self.values.insert(cleaned(key).to_ascii_lowercase(), cleaned(value));
            }
        }
    }

    fn get(&self, key: &str) -> Option<String> {
        self.values.get(key).filter(|value| !value.is_empty()).cloned()
    }

    fn keys(&self) -> Result<Option<Keys>, String> {
        if SIGN_IN_KEYS.iter().any(|key| self.get(key).is_some()) {
            let mut aws = Command::new("aws");
            aws.args([
                "configure",
                "export-credentials",
                "--format=process",
                &format!("--profile={}", self.name),
            ]);
            return run(aws, "`aws configure export-credentials`").map(Some);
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
        run(shell, "its credential_process").map(Some)
    }

    fn describe(&self) -> String {
        let files: Vec<_> = self.files.iter().map(|file| file.display().to_string()).collect();
        let files = if files.is_empty() { "~/.aws".to_owned() } else { files.join(" and ") };
        format!("the profile {} in {files}", self.name)
    }
}

/// Nothing that the program prints is repeated, since any of it may be a secret.
fn run(mut command: Command, what: &str) -> Result<Keys, String> {
    let output = command.stdin(Stdio::null()).output();
    let output = output.map_err(|error| format!("{what} could not be started: {error}"))?;
    if !output.status.success() {
        return Err(format!("{what} failed ({})", output.status));
    }
    serde_json::from_slice(&output.stdout).map_err(|_| format!("{what} printed no credentials"))
}
