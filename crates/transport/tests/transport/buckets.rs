//! Buckets and their credentials. Those come from the environment, so each call is made in a child process.
//!
//! Every child has the bucket's endpoint, each cloud's metadata address and its proxy on loopback.

use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicUsize, Ordering};

use plugindex_base::{Diagnose, Limit};
use plugindex_testing::{
    Folder, Observed, Reply, Request, Server, answer_parent, child_answer, this_test,
};
use plugindex_transport::{Address, Condition, Content, Credentials, Error, Store};

const JOB: &str = "PLUGINDEX_TEST_JOB";
const KEYS: [(&str, &str); 2] =
    [("AWS_ACCESS_KEY_ID", "ENVIRONMENT"), ("AWS_SECRET_ACCESS_KEY", "hunter2")];

/// A server on loopback that stands in for a cloud, and a home folder for the child processes that use it.
struct Cloud {
    home: Folder,
    server: Server,
}

impl Cloud {
    /// Starts the server. In a child process, does the job instead and never returns.
    fn new(answer: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        if let Ok(job) = std::env::var(JOB) {
            let failure = |error: Error| {
                format!("{}: {error}; {}", error.diagnose().code, error.diagnose().hint.unwrap())
            };
            answer_parent(&do_job(&job).unwrap_or_else(failure));
        }
        Self { home: Folder::default(), server: Server::new(answer) }
    }

    /// Starts a cloud in which every object holds the access key and the region that its request was signed with.
    fn echoing() -> Self {
        Self::new(|request| {
            match request
                .header("authorization")
                .and_then(|header| header.split_once("Credential="))
            {
                Some((_, scope)) => {
                    object(&[0, 2].map(|part| scope.split('/').nth(part).unwrap()).join(" "))
                }
                None => Reply::status(404),
            }
        })
    }

    /// Does a job, which is `read URL` or `write URL`, and returns the content, `ok` or the error.
    fn run(&self, job: &str, variables: &[(&str, &str)]) -> String {
        let (url, host) = (&self.server.url, self.server.url.trim_start_matches("http://"));
        let mut child = this_test(&[]);
        child
            .env_clear()
            .env(JOB, job)
            .env("HOME", self.home.root())
            .env("PATH", self.home.path("bin"));
        for name in [
            "AWS_ENDPOINT_URL",
            "AWS_EC2_METADATA_SERVICE_ENDPOINT",
            "AZURE_STORAGE_ENDPOINT",
            "AZURE_MSI_ENDPOINT",
            "ALL_PROXY",
        ] {
            child.env(name, url);
        }
        child.envs([
            ("GCE_METADATA_HOST", host),
            ("GCE_METADATA_IP", host),
            ("NO_PROXY", "127.0.0.1"),
            ("AZURE_STORAGE_ACCOUNT_NAME", "account"),
        ]);
        let answer =
            child_answer(&child.envs(variables.iter().copied()).output().unwrap()).unwrap();
        assert!(!answer.contains("hunter2"), "{answer}");
        answer.replace(&*self.home.root().to_string_lossy(), "~")
    }

    /// Puts a shell script on the child's `PATH`.
    fn add_program(&self, name: &str, script: &str) {
        self.home.write(&format!("bin/{name}"), format!("#!/bin/sh\n{script}\n"));
        std::fs::set_permissions(
            self.home.path("bin").join(name),
            PermissionsExt::from_mode(0o755),
        )
        .unwrap();
    }
}

/// Does the job of [`Cloud::run`], in the child process.
fn do_job(job: &str) -> Result<String, Error> {
    let client = Observed::new(|config| config.timeout = std::time::Duration::from_secs(2)).client;
    if let Some(url) = job.strip_prefix("read ") {
        let (address, credentials) = (Address::readable(url)?, Credentials::none());
        return Ok(String::from_utf8(
            client.document(&address, &credentials, Limit::IndexSize)?.bytes()?,
        )
        .unwrap());
    }
    let writer = Store::open(job.strip_prefix("write ").unwrap(), &client)?.writer()?;
    let written =
        writer.put("a.tar.gz", Content::archive(&|out| out.write_all(b"a")), Condition::Absent)?;
    Ok(written.map_or("taken", |_| "ok").to_owned())
}

/// Returns the reply with which S3 serves an object.
fn object(content: &str) -> Reply {
    Reply::ok(content)
        .header("etag", "\"1\"")
        .header("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT")
}

const READ: &str = "read s3://bucket/reg/index.json";

#[test]
fn a_profile_gives_its_keys_and_its_region() {
    let cloud = Cloud::echoing();
    let credentials = "[default]\naws_access_key_id = DEFAULT\naws_secret_access_key = hunter2\n\n\
                       ; Ours\n[team]\nAWS_ACCESS_KEY_ID=TEAM\naws_secret_access_key=hunter2\n";
    cloud.home.write(".aws/credentials", format!("\u{feff}{}", credentials.replace('\n', "\r\n")));
    cloud.home.write(
        ".aws/config",
        "[profile team]\nregion = eu-west-1\ns3 =\n  region = nested\n[team]\nregion = stray\n",
    );
    cloud
        .home
        .write("other", "[default]\naws_access_key_id = OTHER\naws_secret_access_key = hunter2\n");
    let other = cloud.home.path("other");

    assert_eq!(cloud.run(READ, &[]), "DEFAULT us-east-1");
    assert_eq!(cloud.run(READ, &[("AWS_PROFILE", "team")]), "TEAM eu-west-1");
    assert_eq!(
        cloud.run(READ, &[("AWS_PROFILE", "team"), ("AWS_REGION", "ap-south-1")]),
        "TEAM ap-south-1"
    );
    assert_eq!(
        cloud.run(READ, &[KEYS[0], KEYS[1], ("AWS_PROFILE", "team")]),
        "ENVIRONMENT eu-west-1"
    );
    assert_eq!(
        cloud.run(READ, &[("AWS_SHARED_CREDENTIALS_FILE", other.to_str().unwrap())]),
        "OTHER us-east-1"
    );
}

#[test]
fn a_profile_may_name_a_program_or_a_sign_in() {
    let cloud = Cloud::echoing();
    cloud.home.write(
        ".aws/config",
        "[profile vault]\ncredential_process = vault 'a b'\n[profile sso]\nsso_session = ours\n",
    );
    assert!(
        cloud
            .run(READ, &[("AWS_PROFILE", "sso")])
            .contains("`aws configure export-credentials` could not be started")
    );

    let print = r#"echo '{"Version":1,"AccessKeyId":"PRINTED","SecretAccessKey":"hunter2","SessionToken":"session"}'"#;
    cloud.add_program("vault", &format!("[ \"$1\" = 'a b' ] && {print}"));
    cloud.add_program(
        "aws",
        &format!(
            "[ \"$*\" = 'configure export-credentials --format=process --profile=sso' ] && {print}"
        ),
    );
    for profile in ["vault", "sso"] {
        assert_eq!(cloud.run(READ, &[("AWS_PROFILE", profile)]), "PRINTED us-east-1");
        assert_eq!(cloud.server.take_log()[0].0.header("x-amz-security-token"), Some("session"));
    }
    cloud.add_program("aws", "echo hunter2; echo hunter2 >&2; exit 1");
    assert!(cloud.run(READ, &[("AWS_PROFILE", "sso")]).contains("aws sso login"));
}

#[test]
fn without_credentials_it_lists_what_it_looked_for() {
    // A metadata address that is not a cloud's takes a connection and says nothing, or says that it has nothing.
    let cloud = Cloud::new(|request| {
        if request.target.starts_with("/latest") {
            std::thread::sleep(std::time::Duration::from_secs(600));
        }
        Reply::status(404)
    });
    let looked_for = "AWS_ACCESS_KEY_ID, AWS_WEB_IDENTITY_TOKEN_FILE, the profile default in \
         ~/.aws/config and ~/.aws/credentials";
    assert!(
        cloud.run(READ, &[]).contains(&format!("{looked_for}, this machine's cloud identity;"))
    );
    assert!(
        cloud
            .run(READ, &[("AWS_EC2_METADATA_DISABLED", "true")])
            .contains(&format!("{looked_for};"))
    );
    assert!(
        cloud
            .run(READ, &[("AWS_PROFILE", "typo")])
            .contains("the profile typo in ~/.aws/config and ~/.aws/credentials;")
    );
    assert!(
        cloud.run("write gs://bucket", &[]).contains("looked for: GOOGLE_APPLICATION_CREDENTIALS")
    );
    assert!(cloud.run("write az://bucket", &[]).contains("looked for: AZURE_STORAGE_ACCOUNT_KEY"));
}

#[test]
fn the_machines_identity_is_still_used() {
    let cloud = Cloud::new(|request| match request.target.trim_start_matches("/latest/") {
        "api/token" | "meta-data/iam/security-credentials/" => Reply::ok("role"),
        "meta-data/iam/security-credentials/role" => Reply::ok(
            r#"{"AccessKeyId":"MACHINE","SecretAccessKey":"hunter2","Token":"t","Expiration":"2100-01-01T00:00:00Z"}"#,
        ),
        _ => object(&request.header("authorization").unwrap().contains("=MACHINE/").to_string()),
    });
    assert_eq!(cloud.run(READ, &[]), "true");
}

#[test]
fn a_wrong_region_names_the_right_one() {
    let cloud = Cloud::new(|request| match request.target.as_str() {
        "/moved/index.json" => Reply::status(301).header("x-amz-bucket-region", "eu-west-1"),
        _ => Reply::status(400).with_body(
            "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-1</Region></Error>",
        ),
    });
    for bucket in ["moved", "signed"] {
        assert!(
            cloud
                .run(&format!("read s3://{bucket}/index.json"), &KEYS)
                .ends_with("set AWS_REGION=eu-west-1")
        );
    }
}

#[test]
fn a_conflict_means_try_again_and_a_failed_condition_does_not() {
    let puts = AtomicUsize::new(0);
    let cloud = Cloud::new(move |request| {
        let is_archive = request.target.ends_with(".tar.gz");
        match (request.method.as_str(), &request.body[..]) {
            ("PUT", _) if puts.fetch_add(1, Ordering::SeqCst) % 3 < 2 => Reply::status(409),
            _ if is_archive && request.target.starts_with("/busy") => Reply::status(409),
            _ if is_archive && request.target.starts_with("/taken") => Reply::status(412),
            // The second and the last write of the probe must fail their conditions.
            ("PUT", b"2" | b"4") => Reply::status(412),
            ("PUT", _) => object(""),
            _ => Reply::status(404),
        }
    });
    assert_eq!(
        [cloud.run("write s3://free", &KEYS), cloud.run("write s3://taken", &KEYS)],
        ["ok", "taken"]
    );
    assert!(cloud.run("write s3://busy", &KEYS).starts_with("publish::contended"));
}

#[test]
fn a_bucket_that_drips_is_given_up_on() {
    let cloud =
        Cloud::new(|_| object(&" ".repeat(1 << 20)).dripping(std::time::Duration::from_millis(20)));
    assert!(cloud.run(READ, &KEYS).contains("bytes came in"));
}
