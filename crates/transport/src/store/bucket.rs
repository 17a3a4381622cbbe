use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::io::{Seek, Write};
use std::time::Duration;

use futures_util::StreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::client::{HttpClient, HttpConnector};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::path::Path;
use object_store::{
    Attribute, ClientOptions, ObjectStore, ObjectStoreExt, PutMode, PutOptions, RetryConfig,
    UpdateVersion,
};
use plugindex_base::Limit;
use sha2::Digest;
use url::Url;

use super::{Backend, Condition, Content, Object, Revision};
use crate::{Address, Client, Error, Turn};

/// The slowest transfer that is waited for, in bytes a second.
const SLOWEST_UPLOAD: u64 = 1 << 15;

/// A prefix in S3, Google Cloud Storage or Azure Blob Storage.
pub(super) struct Bucket {
    url: String,
    prefix: Path,
    store: Box<dyn ObjectStore>,
    client: Client,
}

/// Gives the store our HTTP client, with its authorities and proxies.
#[derive(Debug)]
struct Connector(reqwest::Client);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}

impl Bucket {
    pub(super) fn open(text: &str, client: &Client) -> Result<Self, Error> {
        let invalid = |reason: &dyn fmt::Display| Error::InvalidAddress {
            text: plugindex_base::text::redact(text.split('?').next().unwrap_or_default())
                .into_owned(),
            reason: summary(reason),
        };
        let url = Url::parse(text).map_err(|error| invalid(&error))?;
        if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
            return Err(invalid(&"credentials and options belong in the environment"));
        }
        if client.config().offline {
            return Err(invalid(&"the network is off"));
        }
        let endpoints =
            ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT", "AZURE_STORAGE_ENDPOINT"];
        let endpoints = endpoints
            .into_iter()
            .filter_map(|name| std::env::var(name).ok()?.parse::<Address>().ok());
        endpoints.for_each(|endpoint| client.warn_if_exposed(&endpoint));

        let connector = Connector(client.network()?.http.clone());
        let mut retry =
            RetryConfig { max_retries: client.config().retries as usize, ..RetryConfig::default() };
        if url.scheme() == "gs" {
            // It takes one write a second to each object.
            retry.backoff.init_backoff = Duration::from_secs(1);
        }
        let bucket = &url[..url::Position::AfterPort];
        macro_rules! build {
            ($builder:ty) => {
                <$builder>::from_env()
                    .with_url(bucket)
                    .with_http_connector(connector)
                    .with_retry(retry)
                    .build()
                    .map(|store| Box::new(store) as Box<dyn ObjectStore>)
            };
        }
        let store = match url.scheme() {
            "s3" => build!(AmazonS3Builder),
            "gs" => build!(GoogleCloudStorageBuilder),
            _ => build!(MicrosoftAzureBuilder),
        };
        Ok(Self {
            url: text.trim_end_matches('/').to_owned(),
            prefix: Path::from_url_path(url.path()).map_err(|error| invalid(&error))?,
            store: store.map_err(|error| invalid(&error))?,
            client: client.clone(),
        })
    }

    /// Parsed and not joined, which would escape characters that a URL to the file would not.
    fn path(&self, name: &str) -> Result<Path, Error> {
        Path::parse(format!("{}/{name}", self.prefix)).map_err(|error| self.failure(&error))
    }

    /// Waits for a request that sends `bytes`, with time for the store's own retries.
    fn wait<T>(&self, bytes: usize, request: impl Future<Output = T>) -> Result<T, Error> {
        let config = self.client.config();
        config.cancellation.check()?;
        let once =
            config.timeout.saturating_add(Duration::from_secs(bytes as u64 / SLOWEST_UPLOAD));
        let patience = once.saturating_mul(config.retries.saturating_add(1));
        let answer =
            self.client.network()?.wait(async { tokio::time::timeout(patience, request).await });
        answer.map_err(|_| self.failure(&"it timed out"))
    }

    /// A write whose answer was lost is sent again, and then fails its condition against itself.
    fn revision_if_holding(&self, name: &str, sha256: &[u8]) -> Result<Option<Revision>, Error> {
        let Some(object) = self.read(name, Limit::IndexSize)? else { return Ok(None) };
        let mut stored = sha2::Sha256::new();
        crate::cache::scan(&object.file, |bytes| stored.update(bytes))?;
        Ok((stored.finalize()[..] == *sha256).then_some(object.revision))
    }

    fn failure(&self, error: &dyn fmt::Display) -> Error {
        Error::Store { store: self.url.clone(), reason: summary(error) }
    }
}

/// An error less what may echo a credential: the queries of URLs, and the store's XML but for its code.
fn summary(error: &dyn fmt::Display) -> String {
    let text = error.to_string();
    let code = text.split_once("<Code>").and_then(|(_, rest)| rest.split('<').next());
    let words = text.split('<').next().unwrap_or_default().split_whitespace();
    words.filter_map(|word| word.split('?').next()).chain(code).collect::<Vec<_>>().join(" ")
}

impl Backend for Bucket {
    fn folder(&self) -> Option<&std::path::Path> {
        None
    }

    fn read(&self, name: &str, limit: Limit) -> Result<Option<Object>, Error> {
        let found = match self.wait(0, self.store.get(&self.path(name)?))? {
            Err(object_store::Error::NotFound { .. }) => return Ok(None),
            found => found.map_err(|error| self.failure(&error))?,
        };
        self.client.check_limit(limit, found.meta.size, format_args!("{self}/{name}"))?;
        let revision =
            Revision { etag: found.meta.e_tag.clone(), version: found.meta.version.clone() };
        let (mut chunks, mut file) = (found.into_stream(), tempfile::tempfile()?);
        while let Some(chunk) = self.wait(0, chunks.next())? {
            file.write_all(&chunk.map_err(|error| self.failure(&error))?)?;
        }
        file.rewind()?;
        Ok(Some(Object { file, revision }))
    }

    /// Some S3 look-alikes take the conditions and ignore them, so both kinds are tried out.
    fn prepare(&self) -> Result<Option<Turn>, Error> {
        let name =
            format!(".plugindex-probe-{:016x}", RandomState::new().hash_one(std::process::id()));
        let put = |text: &str, condition: Condition<'_>| {
            self.put(&name, Content::json(&|out| out.write_all(text.as_bytes())), condition)
        };
        let probe = || {
            let Some(first) = put("1", Condition::Absent)? else { return Ok(false) };
            let first = Condition::Unchanged(&first);
            Ok::<_, Error>(
                put("2", Condition::Absent)?.is_none()
                    && put("3", first)?.is_some()
                    && put("4", first)?.is_none(),
            )
        };
        let is_conditional = probe();
        // A publisher need not be allowed to delete, and the probe does no harm.
        let _ = self.remove(&name);
        if is_conditional? {
            Ok(None)
        } else {
            Err(Error::Unconditional { store: self.url.clone() })
        }
    }

    fn put(
        &self,
        name: &str,
        content: Content<'_>,
        condition: Condition<'_>,
    ) -> Result<Option<Revision>, Error> {
        // Only a single request can be conditional, so the content is not streamed in parts.
        let mut bytes = Vec::new();
        (content.write)(&mut bytes)?;
        let sent =
            (content.content_type == "application/json").then(|| sha2::Sha256::digest(&bytes));
        let mode = match condition {
            Condition::Always => PutMode::Overwrite,
            Condition::Absent => PutMode::Create,
            Condition::Unchanged(revision) => PutMode::Update(UpdateVersion {
                e_tag: revision.etag.clone(),
                version: revision.version.clone(),
            }),
        };
        let attributes = [
            (Attribute::ContentType, content.content_type),
            (Attribute::CacheControl, content.cache_control),
        ];
        let options = PutOptions {
            mode,
            attributes: attributes.into_iter().collect(),
            ..PutOptions::default()
        };
        match self
            .wait(bytes.len(), self.store.put_opts(&self.path(name)?, bytes.into(), options))?
        {
            Ok(written) => Ok(Some(Revision { etag: written.e_tag, version: written.version })),
            Err(
                object_store::Error::AlreadyExists { .. }
                | object_store::Error::Precondition { .. },
            ) => sent.map_or(Ok(None), |sent| self.revision_if_holding(name, &sent)),
            Err(error)
                if matches!(error, object_store::Error::NotImplemented { .. })
                    || error.to_string().contains("501 Not Implemented") =>
            {
                Err(Error::Unconditional { store: self.url.clone() })
            }
            Err(error) => Err(self.failure(&error)),
        }
    }

    fn remove(&self, name: &str) -> Result<(), Error> {
        match self.wait(0, self.store.delete(&self.path(name)?))? {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(self.failure(&error)),
        }
    }
}

impl fmt::Display for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url)
    }
}

/// The store's own `Debug` shows its configuration.
impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
