//! Finds a cloud's credentials, and connects to one bucket with them.

use std::pin::Pin;
use std::sync::{Arc, OnceLock, PoisonError};
use std::time::Duration;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService,
};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::{ClientOptions, CredentialProvider, ObjectStore, RetryConfig};

use super::aws;
use super::connection::{Connection, Region, summary};
use super::environment::{
    AZURE_VARIABLES, ENDPOINT_VARIABLES, check_service_account, missing_google_credentials,
    missing_variables, setting, settings, variable,
};
use crate::{Address, Client, Error};

/// How long to wait for a cloud's metadata service. It answers at once in that cloud, and never elsewhere.
const IDENTITY_TIMEOUT: Duration = Duration::from_secs(3);

impl Client {
    /// Returns the connection to a bucket such as `s3://name`. It is opened on first use, and then reused.
    pub(super) fn connection(&self, bucket: &str) -> Result<Arc<Connection>, Error> {
        let mut connections =
            self.shared.connections.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(connection) = connections.get(bucket) {
            return Ok(connection.clone());
        }
        let connection = Arc::new(Connection::open(bucket, self)?);
        connections.insert(bucket.to_owned(), connection.clone());
        Ok(connection)
    }
}

impl Connection {
    /// Configures the client of the bucket's cloud from the environment. Fails if there are no credentials.
    fn open(bucket: &str, client: &Client) -> Result<Self, Error> {
        if !bucket.chars().all(|c| c.is_ascii_alphanumeric() || "-_.:/@".contains(c)) {
            let reason = "a bucket's name has only letters, digits, `-`, `_` and `.`".to_owned();
            return Err(Error::InvalidAddress { text: bucket.to_owned(), reason });
        }
        let mut endpoint = ENDPOINT_VARIABLES.into_iter().find_map(variable);
        let connector = Connector { http: client.network()?.http.clone(), region: Arc::default() };
        let mut retry =
            RetryConfig { max_retries: client.config().retries as usize, ..RetryConfig::default() };
        let invalid =
            |error| Error::InvalidAddress { text: bucket.to_owned(), reason: summary(&error) };
        // The three clouds' builders have the same methods but no common trait, so these two are macros.
        macro_rules! build {
            ($builder:expr, $looked_for:expr) => {{
                let builder = $builder.with_url(bucket).with_http_connector(connector.clone());
                let store = builder.with_retry(retry).build().map_err(invalid)?;
                if let Some(looked_for) = $looked_for {
                    require_identity(store.credentials().as_ref(), bucket, looked_for, client)?;
                }
                Box::new(store) as Box<dyn ObjectStore>
            }};
        }

        // The builders' own `from_env` would take blank and unchecked values too.
        macro_rules! from_env {
            ($builder:expr, $prefix:literal) => {{
                let mut builder = $builder;
                for (key, value) in settings($prefix)? {
                    builder = builder.with_config(key, value);
                }
                builder
            }};
        }

        let mut region = None;
        let store = if bucket.starts_with("s3:") {
            let found = aws::Settings::find(bucket)?;
            found.check()?;
            endpoint = endpoint.or(found.endpoint.clone());
            region = Some(Region {
                configured: found.region.clone(),
                reported: connector.region.clone(),
            });
            build!(found.apply_to(from_env!(AmazonS3Builder::new(), "AWS_")), found.looked_for)
        } else if bucket.starts_with("gs:") {
            check_service_account()?;
            // Google allows one write a second to each object.
            retry.backoff.init_backoff = Duration::from_secs(1);
            let mut builder = GoogleCloudStorageBuilder::new();
            if let Some(path) = setting("SERVICE_ACCOUNT")? {
                builder = builder.with_service_account_path(path);
            }
            build!(from_env!(builder, "GOOGLE_"), missing_google_credentials())
        } else {
            let mut builder = from_env!(MicrosoftAzureBuilder::new(), "AZURE_");
            if let Some(url) = setting("IDENTITY_ENDPOINT")? {
                builder = builder.with_msi_endpoint(url);
            }
            build!(builder, missing_variables(AZURE_VARIABLES))
        };
        if let Some(Ok(endpoint)) = endpoint.as_deref().map(str::parse::<Address>) {
            client.warn_of_plain_http(&endpoint);
        }
        Ok(Self { store, endpoint, region })
    }
}

/// Fails unless the cloud's metadata service gives this machine credentials, which is the last place to look.
///
/// `looked_for` lists the places already tried, for the error.
fn require_identity<T>(
    provider: &dyn CredentialProvider<Credential = T>,
    bucket: &str,
    mut looked_for: Vec<String>,
    client: &Client,
) -> Result<(), Error> {
    let asked = async { tokio::time::timeout(IDENTITY_TIMEOUT, provider.get_credential()).await };
    if let Ok(Ok(_)) = client.network()?.wait(asked) {
        return Ok(());
    }
    looked_for.push("this machine's cloud identity".to_owned());
    Err(Error::NoCredentials { store: bucket.to_owned(), looked_for })
}

/// Makes `object_store` use our HTTP client, with its certificates and proxies, and notes the region that S3 reports.
#[derive(Debug, Clone)]
struct Connector {
    http: reqwest::Client,
    region: Arc<OnceLock<String>>,
}

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

impl HttpService for Connector {
    fn call<'s: 'f, 'f>(
        &'s self,
        request: HttpRequest,
    ) -> Pin<Box<dyn Future<Output = Result<HttpResponse, HttpError>> + Send + 'f>> {
        Box::pin(async move {
            let response = HttpService::call(&self.http, request).await?;
            if matches!(response.status().as_u16(), 301 | 307 | 400)
                && let Some(header) = response.headers().get("x-amz-bucket-region")
                && let Ok(region) = header.to_str()
            {
                let _ = self.region.set(region.to_owned());
            }
            Ok(response)
        })
    }
}
