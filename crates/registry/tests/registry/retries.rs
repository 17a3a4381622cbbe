//! A write that loses the race for the index is retried, without repeating its warnings or its reads.
//!
//! Only a bucket has such races. Its endpoint and keys come from the environment, so each write is
//! made in a child process, against a server on loopback.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use plugindex_registry::Publisher;
use plugindex_testing::{Reply, Request, Server, answer_parent, child_answer, this_test};
use plugindex_transport::{Condition, Content, Store};

use crate::support::{OLD, Site};

const IS_CHILD: &str = "PLUGINDEX_TEST_CHILD";
const ARCHIVE: &str = "a-1.0.0.tar.gz";

/// Enough of S3 to publish to. It refuses the first swap of the index, as if another publisher had won.
#[derive(Default)]
struct Bucket {
    objects: BTreeMap<String, Vec<u8>>,
    swaps: usize,
    archive_reads: usize,
}

impl Bucket {
    fn answer(&mut self, request: &Request) -> Reply {
        let etag =
            |bytes: &[u8]| format!("\"{}\"", plugindex_artifact::hash_reader(bytes).unwrap().0);
        let stored = self.objects.get(&request.target).map(|bytes| etag(bytes));
        match (request.method.as_str(), stored) {
            ("GET", Some(stored)) => {
                self.archive_reads += usize::from(request.target.ends_with(ARCHIVE));
                Reply::ok(self.objects[&request.target].clone())
                    .header("etag", &stored)
                    .header("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT")
            }
            ("PUT", stored) => {
                let expected = request.header("if-match");
                let is_swap = expected.is_some() && request.target.ends_with("/index.json");
                self.swaps += usize::from(is_swap);
                if (is_swap && self.swaps == 1)
                    || (expected.is_some() && expected != stored.as_deref())
                    || (request.header("if-none-match").is_some() && stored.is_some())
                {
                    return Reply::status(412);
                }
                self.objects.insert(request.target.clone(), request.body.clone());
                Reply::ok("").header("etag", &etag(&request.body))
            }
            _ => Reply::status(404),
        }
    }
}

/// Runs `write` in a child process. Returns the codes of its warnings, and how often it read [`ARCHIVE`].
fn with_one_retry(write: fn(&Site)) -> (String, usize) {
    if std::env::var_os(IS_CHILD).is_some() {
        let site = Site::new();
        write(&site);
        answer_parent(&site.observed.take_codes().join(" "));
    }
    let bucket = Arc::new(Mutex::new(Bucket::default()));
    let served = bucket.clone();
    let server = Server::new(move |request| served.lock().unwrap().answer(request));
    let variables = [
        (IS_CHILD, "1"),
        ("AWS_ENDPOINT_URL", &server.url),
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "test"),
        ("AWS_EC2_METADATA_DISABLED", "true"),
    ];
    let codes = child_answer(&this_test(&[]).env_clear().envs(variables).output().unwrap());
    let bucket = bucket.lock().unwrap();
    assert_eq!(bucket.swaps, 2);
    (codes.unwrap(), bucket.archive_reads)
}

/// Copies the folder `reg` to the bucket, and returns a publisher for that which moves its `artifacts_url`.
fn publisher_of_copy(site: &Site) -> Publisher {
    let client = &site.observed.client;
    let store = Store::open("s3://bucket/reg", client).unwrap();
    let writer = store.writer().unwrap();
    for (name, bytes) in site.files("reg") {
        writer.put(&name, Content::json(&|out| out.write_all(&bytes)), Condition::Always).unwrap();
    }
    Publisher::new(store, client, site.now).artifacts_url("https://example.com".parse().ok())
}

#[test]
fn a_publish_warns_once_and_checks_a_published_archive_once() {
    let (codes, reads) = with_one_retry(|site| {
        site.publish("a", &[]);
        site.plugin("b", "1.0.0");
        publisher_of_copy(site).publish(&site.releases()).unwrap();
    });
    assert_eq!((codes.as_str(), reads), ("publish::artifacts_url_changed", 1));
}

#[test]
fn a_publish_lists_the_files_of_another_compressors_archive_once() {
    let (_, reads) = with_one_retry(|site| {
        site.publish("a", &[]);
        site.repack(ARCHIVE);
        publisher_of_copy(site).publish(&site.releases()).unwrap();
    });
    assert_eq!(reads, 1);
}

#[test]
fn a_mirror_warns_once_and_checks_a_copied_archive_once() {
    let (codes, reads) = with_one_retry(|site| {
        site.publish("a", &[]);
        let publisher = publisher_of_copy(site);
        site.publish("b", &[]);
        publisher.mirror(&site.open("reg", &[]).unwrap(), &[]).unwrap();
    });
    assert_eq!((codes.as_str(), reads), ("publish::artifacts_url_changed", 1));
}

#[test]
fn a_yank_warns_once_of_an_exhausted_sequence() {
    let (codes, reads) = with_one_retry(|site| {
        site.publish("a", &[OLD]);
        site.add_signature("reg", OLD, u64::MAX);
        site.yank(&publisher_of_copy(site).sign_with([site.keys[OLD].clone()])).unwrap();
    });
    assert_eq!((codes.as_str(), reads), ("trust::sequence_exhausted", 0));
}
