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
use crate::speed::SpeedCheck;
use crate::{Client, Error, Turn};

/// The slowest transfer that is waited for, in bytes a second.
const SLOWEST_UPLOAD: u64 = 1 << 15;
/// How many times a write is sent while S3 reports a conflict with another write.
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

    /// Writes an object, and retries while S3 answers 409. The inner result is the store's answer.
    ///
    /// S3 answers 409 when two conditional writes overlap, which says nothing about whether the condition held.
    fn put_retrying_conflicts(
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

    /// Returns the path of a file in the bucket.
    ///
    /// It is parsed, because joining would escape characters that a URL to the file does not.
    fn path(&self, name: &str) -> Result<Path, Error> {
        Path::parse(format!("{}/{name}", self.prefix)).map_err(|error| self.store_error(&error))
    }

    /// Blocks on a request that sends `bytes`. The timeout allows for that size, and for `object_store`'s retries.
    fn wait<T>(&self, bytes: usize, request: impl Future<Output = T>) -> Result<T, Error> {
        let config = self.client.config();
        config.cancellation.check()?;
        let attempt_timeout =
            config.timeout.saturating_add(Duration::from_secs(bytes as u64 / SLOWEST_UPLOAD));
        let total_timeout = attempt_timeout.saturating_mul(config.retries.saturating_add(1));
        let answer = self
            .client
            .network()?
            .wait(async { tokio::time::timeout(total_timeout, request).await });
        answer.map_err(|_| self.store_error(&"it timed out"))
    }

    /// Returns a file's revision if it has this SHA-256, which shows that a write succeeded after all.
    ///
    /// A write whose response was lost is sent again, and then fails its condition because of its own first attempt.
    fn revision_if_hash_matches(
        &self,
        name: &str,
        sha256: &[u8],
    ) -> Result<Option<Revision>, Error> {
        let Some(object) = self.read(name, Limit::IndexSize)? else { return Ok(None) };
        let mut stored = sha2::Sha256::new();
        crate::cache::read_chunks(&object.file, |bytes| stored.update(bytes))?;
        Ok((stored.finalize()[..] == *sha256).then_some(object.revision))
    }

    /// Converts an error of the store into ours, without any credentials that it may quote.
    fn store_error(&self, error: &dyn fmt::Display) -> Error {
        let store = self.url.clone();
        match self.connection.corrected_region(&error.to_string()) {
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
            found => found.map_err(|error| self.store_error(&error))?,
        };
        self.client.check_limit(limit, found.meta.size, format_args!("{self}/{name}"))?;
        let revision =
            Revision { etag: found.meta.e_tag.clone(), version: found.meta.version.clone() };
        let mut chunks = found.into_stream();
        let mut file = tempfile::tempfile()?;
        let mut speed = SpeedCheck::new(self.client.config().timeout);
        let mut since = Instant::now();
        while let Some(chunk) = self.wait(0, chunks.next())? {
            let chunk = chunk.map_err(|error| self.store_error(&error))?;
            speed
                .count(chunk.len(), since.elapsed())
                .map_err(|reason| self.store_error(&reason))?;
            file.write_all(&chunk)?;
            since = Instant::now();
        }
        file.rewind()?;
        Ok(Some(Object { file, revision }))
    }

    /// Fails unless the bucket honours both kinds of condition, which it tests on a temporary object.
    ///
    /// Some S3-compatible stores accept the conditions and ignore them.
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
        let json_hash =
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
        match self.put_retrying_conflicts(name, &bytes.into(), &options)? {
            Ok(written) => Ok(Some(Revision { etag: written.e_tag, version: written.version })),
            Err(
                object_store::Error::AlreadyExists { .. }
                | object_store::Error::Precondition { .. },
            ) => match json_hash {
                Some(hash) => self.revision_if_hash_matches(name, &hash),
                None => Ok(None),
            },
            Err(error)
                if matches!(error, object_store::Error::NotImplemented { .. })
                    || error.to_string().contains("501 Not Implemented") =>
            {
                Err(Error::Unconditional { store: self.url.clone() })
            }
            Err(error) => Err(self.store_error(&error)),
        }
    }

    fn remove(&self, name: &str) -> Result<(), Error> {
        match self.wait(0, self.connection.store.delete(&self.path(name)?))? {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(self.store_error(&error)),
        }
    }
}

impl fmt::Display for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url)
    }
}

/// Shows only the URL, because the `Debug` of `object_store` would show its configuration.
impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
