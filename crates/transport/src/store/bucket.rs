use std::fmt;
use std::io::{Seek, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use object_store::path::Path;
use object_store::{
    Attribute, ObjectStoreExt, PutMode, PutOptions, PutPayload, PutResult, UpdateVersion,
};
use plugindex_base::Limit;
use sha2::Digest;

use super::backend::{Backend, Condition, Content, Object, Revision};
use super::connection::{Connection, summary};
use crate::address::parse::bucket_url;
use crate::pace::Pace;
use crate::{Client, Error, Turn};

/// The slowest transfer that is waited for, in bytes a second.
const SLOWEST_UPLOAD: u64 = 1 << 15;
/// How often a write is sent while S3 says that another one is in its way.
const CONFLICT_ATTEMPTS: u32 = 8;

/// A prefix in S3, Google Cloud Storage or Azure Blob Storage.
pub(super) struct Bucket {
    url: String,
    prefix: Path,
    connection: Arc<Connection>,
    client: Client,
}

impl Bucket {
    pub(super) fn open(text: &str, client: &Client) -> Result<Self, Error> {
        let url = bucket_url(text)?;
        let invalid = |reason: &dyn fmt::Display| Error::InvalidAddress {
            text: text.to_owned(),
            reason: summary(reason),
        };
        if client.config().offline {
            return Err(invalid(&"the network is off"));
        }
        Ok(Self {
            url: text.trim_end_matches('/').to_owned(),
            prefix: Path::from_url_path(url.path()).map_err(|error| invalid(&error))?,
            connection: client.connection(&url[..url::Position::AfterPort])?,
            client: client.clone(),
        })
    }

    /// S3 answers 409 when two conditional writes overlap. That says nothing of the condition, and means "try again".
    fn put_past_conflicts(
        &self,
        name: &str,
        payload: &PutPayload,
        options: &PutOptions,
    ) -> Result<object_store::Result<PutResult>, Error> {
        let path = self.path(name)?;
        for attempt in 0..CONFLICT_ATTEMPTS {
            let request = self.connection.store.put_opts(&path, payload.clone(), options.clone());
            match self.wait(payload.content_length(), request)? {
                // For a failed condition, the library wraps an error of its own.
                Err(object_store::Error::AlreadyExists { source, .. })
                    if self.url.starts_with("s3:") && !source.is::<object_store::Error>() => {}
                result => return Ok(result),
            }
            let pause = Duration::from_millis(fastrand::u64(..20 << attempt));
            self.client.config().cancellation.sleep(pause)?;
        }
        Err(Error::Conflict { file: format!("{self}/{name}") })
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
        let store = self.url.clone();
        match self.connection.right_region(&error.to_string()) {
            Some(region) => Error::WrongRegion { store, region },
            None => Error::Store { store, reason: summary(error) },
        }
    }
}

impl Backend for Bucket {
    fn folder(&self) -> Option<&std::path::Path> {
        None
    }

    fn identity(&self) -> String {
        format!("{} {}", self.url, self.connection.endpoint.as_deref().unwrap_or_default())
    }

    fn read(&self, name: &str, limit: Limit) -> Result<Option<Object>, Error> {
        let found = match self.wait(0, self.connection.store.get(&self.path(name)?))? {
            Err(object_store::Error::NotFound { .. }) => return Ok(None),
            found => found.map_err(|error| self.failure(&error))?,
        };
        self.client.check_limit(limit, found.meta.size, format_args!("{self}/{name}"))?;
        let revision =
            Revision { etag: found.meta.e_tag.clone(), version: found.meta.version.clone() };
        let (mut chunks, mut file) = (found.into_stream(), tempfile::tempfile()?);
        let (mut pace, mut since) = (Pace::new(self.client.config().timeout), Instant::now());
        while let Some(chunk) = self.wait(0, chunks.next())? {
            let chunk = chunk.map_err(|error| self.failure(&error))?;
            pace.count(chunk.len(), since.elapsed()).map_err(|reason| self.failure(&reason))?;
            file.write_all(&chunk)?;
            since = Instant::now();
        }
        file.rewind()?;
        Ok(Some(Object { file, revision }))
    }

    /// Some S3 look-alikes take the conditions and ignore them, so both kinds are tried out.
    fn prepare(&self) -> Result<Option<Turn>, Error> {
        let name = format!(".plugindex-probe-{:016x}", fastrand::u64(..));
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
        match self.put_past_conflicts(name, &bytes.into(), &options)? {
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
        match self.wait(0, self.connection.store.delete(&self.path(name)?))? {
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
