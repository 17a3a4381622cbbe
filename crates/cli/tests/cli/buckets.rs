//! Object stores. Every test gives static credentials and an endpoint on loopback.
#![cfg(feature = "cloud")]

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Barrier, Mutex};

use crate::publish::race_publishers;
use crate::support::{Daemon, Ran, Reply, Request, Sandbox, Server, free_port, has_tools, succeed};

/// Returns a sandbox whose S3 settings point at this endpoint.
fn with_s3(endpoint: &str) -> Sandbox {
    Sandbox::new().with_envs([
        ("AWS_ENDPOINT_URL", endpoint),
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "test"),
        ("AWS_REGION", "us-east-1"),
    ])
}

/// A fake of as much of S3 as publishing needs. It can hold back a write of the index.
struct Bucket {
    server: Server,
    state: Arc<Mutex<State>>,
}

/// What the fake bucket holds, and how it behaves.
#[derive(Default)]
struct State {
    objects: BTreeMap<String, Vec<u8>>,
    /// Whether a write succeeds in spite of `If-Match` and `If-None-Match`.
    ignores_conditions: bool,
    /// If set, the next write of the index waits at this barrier twice.
    hold: Option<Arc<Barrier>>,
}

impl State {
    /// Answers a read (GET), a conditional write (PUT) or a batch of deletions (POST).
    fn answer(&mut self, request: &Request) -> Reply {
        let etag =
            |bytes: &[u8]| format!("\"{}\"", plugindex_artifact::hash_reader(bytes).unwrap().0);
        let current = self.objects.get(&request.target).map(|bytes| etag(bytes));
        let meets_conditions = (request.header("if-none-match").is_none() || current.is_none())
            && request
                .header("if-match")
                .is_none_or(|expected| Some(expected) == current.as_deref());
        match (request.method.as_str(), current) {
            ("GET", Some(current)) => Reply::ok(self.objects[&request.target].clone())
                .header("etag", &current)
                .header("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT"),
            ("PUT", _) if meets_conditions || self.ignores_conditions => {
                self.objects.insert(request.target.clone(), request.body.clone());
                Reply::ok("").header("etag", &etag(&request.body))
            }
            ("PUT", _) => Reply::status(412),
            ("POST", _) => {
                let body = String::from_utf8_lossy(&request.body);
                self.objects.retain(|path, _| {
                    !body.contains(&format!(">{}<", path.trim_start_matches("/bucket/")))
                });
                Reply::ok("<DeleteResult></DeleteResult>")
            }
            _ => Reply::status(404),
        }
    }
}

impl Bucket {
    /// Starts an empty bucket, and returns it with a sandbox that is set up to use it.
    fn start() -> (Self, Sandbox) {
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        let server = Server::new(move |request| {
            let hold =
                shared.lock().unwrap().hold.take_if(|_| {
                    request.method == "PUT" && request.target.ends_with("/index.json")
                });
            if let Some(barrier) = hold {
                // The first wait tells the test that the request is here, and the second holds it.
                barrier.wait();
                barrier.wait();
            }
            shared.lock().unwrap().answer(request)
        });
        let here = with_s3(&server.url);
        (Self { server, state }, here)
    }

    /// Returns the URL from which the bucket's registry is read over HTTP.
    fn url(&self) -> String {
        format!("{}/bucket/reg/", self.server.url)
    }

    /// Returns the arguments that publish `path` to this bucket.
    fn publish_command(&self, path: &str) -> String {
        format!("publish {path} --registry s3://bucket/reg --artifacts-url {}", self.url())
    }

    /// Runs a command, and holds back its write of the index until `meanwhile` has run. Returns how the command ended.
    fn overtake(&self, here: &Sandbox, arguments: &str, meanwhile: impl FnOnce()) -> Ran {
        let barrier = Arc::new(Barrier::new(2));
        self.state.lock().unwrap().hold = Some(barrier.clone());
        let child = here.command(arguments).spawn().unwrap();
        barrier.wait();
        meanwhile();
        barrier.wait();
        child.wait_with_output().unwrap().into()
    }

    /// Runs `check --artifacts` on the bucket's registry, which must pass, and returns the result.
    fn check(&self, here: &Sandbox) -> serde_json::Value {
        here.ok(&format!("check --index {} --artifacts", self.url()))
    }
}

#[test]
fn a_publisher_that_loses_the_swap_reads_again() {
    let (bucket, here) = Bucket::start();
    for [slow, fast] in [["a", "b"], ["c", "d"]] {
        here.plugin(slow, "1.0.0+7");
        here.plugin(fast, "1.0.0+7");
        bucket
            .overtake(&here, &bucket.publish_command(&format!("src/{slow}")), || {
                drop(here.ok(&bucket.publish_command(&format!("src/{fast}"))))
            })
            .result();
    }
    assert_eq!(bucket.check(&here)["entries"], 4);

    let log = bucket.server.take_log();
    let headers = |ending| {
        let (request, _) = log
            .iter()
            .find(|(request, _)| request.method == "PUT" && request.target.ends_with(ending))
            .unwrap();
        ["content-type", "cache-control", "if-none-match"].map(|name| request.header(name).unwrap())
    };
    assert_eq!(headers(".tar.gz"), ["application/gzip", "max-age=31536000, immutable", "*"]);
    assert_eq!(headers("index.json"), ["application/json", "no-cache", "*"]);
}

#[test]
fn a_stalled_publisher_of_other_files_is_taken_over_and_cannot_commit() {
    let (bucket, here) = Bucket::start();
    here.plugin("a", "1.0.0");
    here.plugin("rival", "1.0.0").edit("rival", "a").file("which", "rival");
    let stalled = bucket.overtake(&here, &bucket.publish_command("src/a"), || {
        drop(here.ok(&bucket.publish_command("src/rival")))
    });
    stalled.error("publish::version_not_bumped");
    assert_eq!(bucket.check(&here)["canonical"], true);
    assert_eq!(
        Vec::from_iter(bucket.state.lock().unwrap().objects.keys()),
        ["/bucket/reg/a-1.0.0.tar.gz", "/bucket/reg/index.json"]
    );
}

#[test]
fn a_takeover_stops_if_the_archives_owner_publishes_first() {
    let (bucket, here) = Bucket::start();
    here.plugin("a", "1.0.0");
    here.plugin("rival", "1.0.0").edit("rival", "a").file("which", "rival");
    here.ok(&bucket.publish_command("src/a"));
    let index = bucket.state.lock().unwrap().objects.remove_entry("/bucket/reg/index.json");
    bucket
        .overtake(&here, &bucket.publish_command("src/rival"), || {
            bucket.state.lock().unwrap().objects.extend(index)
        })
        .error("publish::version_not_bumped");
    bucket.check(&here);
}

#[test]
fn a_yank_and_an_unyank_during_a_publish_do_not_make_it_look_older() {
    let (bucket, here) = Bucket::start();
    here.ok("keygen --out key");
    let key = here.read("key");
    let here = here.with_env("PLUGINDEX_SIGN_KEY", &key);
    here.plugin("a", "1.0.0");
    here.plugin("b", "1.0.0");
    here.ok(&bucket.publish_command("src/a"));
    here.ok(&format!("registry add main {} --key key.pub", bucket.url()));
    let meanwhile = || {
        here.ok("yank a@1.0.0 --registry s3://bucket/reg");
        here.ok("yank a@1.0.0 --undo --registry s3://bucket/reg");
        here.ok("install a");
    };
    bucket.overtake(&here, &bucket.publish_command("src/b"), meanwhile).result();
    here.ok("install b");
}

#[test]
fn a_new_bucket_needs_an_artifacts_url() {
    let (bucket, here) = Bucket::start();
    here.plugin("a", "1.0.0");
    here.fails("publish src --registry s3://bucket/reg", "publish::no_artifacts_url");
    assert!(bucket.state.lock().unwrap().objects.is_empty());
}

#[test]
fn a_store_that_ignores_conditions_is_refused() {
    let (bucket, here) = Bucket::start();
    here.plugin("a", "1.0.0");
    bucket.state.lock().unwrap().ignores_conditions = true;
    here.fails(&bucket.publish_command("src"), "store::unconditional");
    assert!(bucket.state.lock().unwrap().objects.is_empty());
}

#[test]
fn publishers_at_once_lose_nothing_in_s3() {
    if !has_tools(&["moto_server", "curl"]) {
        return;
    }
    let port = free_port();
    let _moto = Daemon::start(
        Command::new("moto_server").args(["-H", "127.0.0.1", "-p", &port.to_string()]),
        port,
    );
    let endpoint = format!("http://127.0.0.1:{port}");
    let policy = r#"{"Statement":[{"Effect":"Allow","Principal":"*","Action":"s3:*",
        "Resource":"arn:aws:s3:::bucket/*"}]}"#;
    for (target, body) in [("bucket", ""), ("bucket?policy", policy)] {
        succeed(Command::new("curl").args([
            "-fsS",
            "--noproxy",
            "*",
            "-X",
            "PUT",
            "-H",
            "content-type: text/plain",
            "-d",
            body,
            &format!("{endpoint}/{target}"),
        ]));
    }
    run_every_writing_command(&with_s3(&endpoint), "s3://bucket", &format!("{endpoint}/bucket"));
}

#[test]
fn publishers_at_once_lose_nothing_in_azure() {
    const CREATE_CONTAINER: &str = r#"
import base64, email.utils, hmac, sys, urllib.request
headers = {"x-ms-blob-public-access": "blob",
           "x-ms-date": email.utils.formatdate(usegmt=True), "x-ms-version": "2021-08-06"}
signed = "PUT" + "\n" * 12 + "".join(f"{name}:{value}\n" for name, value in headers.items())
signed += "/account/account/bucket\nrestype:container"
signature = base64.b64encode(hmac.digest(b"test", signed.encode(), "sha256")).decode()
headers["Authorization"] = "SharedKey account:" + signature
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
opener.open(urllib.request.Request(sys.argv[1] + "/bucket?restype=container", headers=headers, method="PUT"))
"#;
    if !has_tools(&["azurite-blob", "python3"]) {
        return;
    }
    let port = free_port();
    let endpoint = format!("http://127.0.0.1:{port}/account");
    let variables = [
        ("AZURE_STORAGE_ENDPOINT", &*endpoint),
        ("AZURE_STORAGE_ACCOUNT_NAME", "account"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "dGVzdA=="),
    ];
    let here = Sandbox::new().with_envs(variables);
    let mut azurite = Command::new("azurite-blob");
    azurite.args([
        "--blobHost",
        "127.0.0.1",
        "--blobPort",
        &port.to_string(),
        "--inMemoryPersistence",
        "--disableTelemetry",
        "--skipApiVersionCheck",
    ]);
    let _azurite = Daemon::start(
        azurite.env("AZURITE_ACCOUNTS", "account:dGVzdA==").current_dir(here.path("")),
        port,
    );
    succeed(Command::new("python3").args(["-c", CREATE_CONTAINER, &endpoint]));
    run_every_writing_command(&here, "az://bucket", &format!("{endpoint}/bucket"));
}

/// Publishes, yanks, signs and mirrors in a store whose files can be read under `url`, and checks the results.
fn run_every_writing_command(here: &Sandbox, store: &str, url: &str) {
    race_publishers(here, &format!("{store}/reg --artifacts-url {url}/reg"));
    here.publish_with(
        here.plugin("plus", "1.0.0+b.7"),
        &format!("--registry {store}/reg --sign-key key"),
    );
    here.ok(&format!("yank p0@1.0.0 --registry {store}/reg --sign-key key"));
    here.ok(&format!("sign --registry {store}/reg --sign-key key --expires-in 1d"));
    here.ok(&format!("mirror --index {url}/reg/ --out {store}/copy --artifacts-url {url}/copy"));
    for prefix in ["reg", "copy"] {
        assert_eq!(
            here.ok(&format!("check --index {url}/{prefix}/ --artifacts --key key.pub"))["entries"],
            18
        );
    }
}

#[test]
fn a_swap_whose_answer_was_lost_is_not_taken_for_a_lost_race() {
    let state = Mutex::new(State::default());
    let has_failed_once = AtomicBool::new(false);
    let server = Server::new(move |request| {
        let reply = state.lock().unwrap().answer(request);
        let is_swap = request.method == "PUT" && request.target.ends_with("/index.json");
        if is_swap && !has_failed_once.swap(true, Ordering::SeqCst) {
            Reply::status(500)
        } else {
            reply
        }
    });
    let here = with_s3(&server.url);
    here.plugin("a", "1.0.0");
    assert_eq!(
        here.ok("publish src --registry s3://bucket/reg --artifacts-url https://example.com")["published"],
        1
    );
}

#[test]
fn a_private_bucket_is_read_with_its_credentials() {
    let (bucket, here) = Bucket::start();
    here.ok("keygen --out key");
    here.plugin("a", "1.0.0+7");
    here.ok("publish src --registry s3://bucket/reg --artifacts-url https://private.example --sign-key key");
    bucket.server.take_log();

    let from = "--index s3://bucket/reg --key key.pub";
    assert_eq!(
        here.ok(&format!("check {from} --artifacts --against s3://bucket/reg/index.json"))["artifacts_checked"],
        1
    );
    assert_eq!(here.ok(&format!("mirror {from} --out copy"))["kept_signature"], true);
    assert_eq!(here.ok(&format!("search {from}"))["hits"][0]["name"], "a");
    assert_eq!(here.ok(&format!("info a {from}"))["outcome"], "found");
    here.fails("search --index s3://bucket/other", "transport::not_found");

    here.fails("registry add main s3://bucket/reg", "transport::invalid_address");
    here.ok("registry add main https://private.example/index.json --mirror s3://bucket/reg --key key.pub");
    here.ok("install a");
    assert!(
        bucket
            .server
            .take_log()
            .iter()
            .all(|(request, _)| request.header("authorization").is_some())
    );
    here.remove("db/a");
    here.ok("sync --offline");
}

#[test]
fn a_rerun_of_mirror_mends_a_damaged_archive_in_a_bucket() {
    let (bucket, here) = Bucket::start();
    here.plugin("a", "1.0.0").publish();
    let mirror =
        format!("mirror --index reg --out s3://bucket/reg --artifacts-url {}", bucket.url());
    here.ok(&mirror);
    bucket
        .state
        .lock()
        .unwrap()
        .objects
        .insert("/bucket/reg/a-1.0.0.tar.gz".to_owned(), b"damaged".to_vec());
    assert_eq!(here.ok(&mirror)["copied"], 1);
    bucket.check(&here);
}

#[test]
fn a_signature_made_during_a_publish_does_not_make_it_look_older() {
    let (bucket, here) = Bucket::start();
    here.ok("keygen --out key");
    here.ok("keygen --out next");
    let publish = |name| {
        here.plugin(name, "1.0.0");
        bucket.publish_command(&format!("src/{name} --sign-key key"))
    };
    here.ok(&publish("a"));
    here.ok(&format!("registry add main {} --key key.pub --key next.pub", bucket.url()));
    let sign = "sign --registry s3://bucket/reg --sign-key next";
    let meanwhile = || {
        here.ok(sign);
        here.ok(sign);
        here.ok("install a");
    };
    bucket.overtake(&here, &publish("b"), meanwhile).result();
    here.ok("install b");
}

#[test]
fn a_malformed_s3_setting_is_refused() {
    let (bucket, mut here) = Bucket::start();
    here.plugin("a", "1.0.0");
    let valid = here.env.clone();
    for (name, value) in [
        ("AWS_ENDPOINT_URL", "127.0.0.1:9000"),
        ("AWS_ENDPOINT_URL", "http:/127.0.0.1:9000"),
        ("AWS_ACCESS_KEY_ID", "te\nst"),
        ("AWS_SESSION_TOKEN", "tö\u{7}ken"),
        ("AWS_REGION", "us east"),
    ] {
        here.env.insert(name, value.to_owned());
        here.fails(&bucket.publish_command("src"), "store::invalid_setting");
        here.env.clone_from(&valid);
    }
    here.fails(
        &bucket.publish_command("src").replace("s3://", "s3://`"),
        "transport::invalid_address",
    );
}

#[test]
fn a_google_or_azure_endpoint_without_a_scheme_is_refused() {
    let (bucket, here) = Bucket::start();
    here.plugin("a", "1.0.0");
    here.write("account.json", r#"{"gcs_base_url": "127.0.0.1:9000", "disable_oauth": true}"#);
    let here = here.with_envs([
        ("GOOGLE_SERVICE_ACCOUNT", "account.json"),
        ("AZURE_STORAGE_ACCOUNT_NAME", "test"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "dGVzdA=="),
        ("AZURE_STORAGE_ENDPOINT", "127.0.0.1:9000"),
    ]);
    for scheme in ["gs://", "az://"] {
        here.fails(
            &bucket.publish_command("src").replace("s3://", scheme),
            "store::invalid_setting",
        );
    }
}

#[test]
fn s3_settings_may_end_in_a_line_break() {
    let (bucket, mut here) = Bucket::start();
    here.plugin("a", "1.0.0");
    here.env.insert("AWS_SESSION_TOKEN", "token".to_owned());
    here.env.insert("AWS_SECRET_ACCESS_KEY", "a päss phrase".to_owned());
    for (_, value) in here.env.iter_mut().filter(|(name, _)| name.starts_with("AWS_")) {
        value.push_str("\r\n");
    }
    here.ok(&bucket.publish_command("src"));
}

#[test]
fn a_blank_setting_is_unset_and_one_that_is_not_sent_may_have_spaces() {
    let (bucket, here) = Bucket::start();
    here.plugin("a", "1.0.0");
    let here = here.with_envs([
        ("AWS_SESSION_TOKEN", "\n"),
        ("AWS_COPY_IF_NOT_EXISTS", "header: if-none-match: *"),
        ("AWS_HTTP2_KEEP_ALIVE_INTERVAL", "1 minute"),
    ]);
    here.ok(&bucket.publish_command("src"));
}

#[test]
fn azures_authority_host_needs_no_scheme() {
    let server = Server::new(|_| Reply::status(403));
    let here = Sandbox::new().with_envs([
        ("AZURE_STORAGE_ACCOUNT_NAME", "test"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "dGVzdA=="),
        ("AZURE_STORAGE_ENDPOINT", &server.url),
        ("AZURE_AUTHORITY_HOST", "127.0.0.1:1"),
    ]);
    here.plugin("a", "1.0.0");
    here.run("publish src --registry az://bucket/reg --artifacts-url https://example.com");
    assert!(!server.take_log().is_empty());
}

#[test]
fn a_credentials_file_may_have_colons_and_an_invisible_character() {
    let (bucket, mut here) = Bucket::start();
    here.plugin("a", "1.0.0");
    here.env.retain(|name, _| !name.starts_with("AWS_") || *name == "AWS_ENDPOINT_URL");
    here.write(
        "credentials",
        "[default]\naws_access_key_id: te\u{200b}st\naws_secret_access_key: test\n",
    );
    let here = here
        .with_env("AWS_SHARED_CREDENTIALS_FILE", "credentials")
        .with_env("AWS_EC2_METADATA_DISABLED", "true");
    here.ok(&bucket.publish_command("src"));
}
