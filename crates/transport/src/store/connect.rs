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
use super::connection::{Connection, summary};
use super::environment::{
    AZURE_VARIABLES, ENDPOINT_VARIABLES, google_looked_for, looked_for,
    require_usable_service_account, settings, variable,
};
use crate::{Address, Client, Error};

/// A cloud's metadata service answers at once, where there is one. Elsewhere its address is silent.
const IDENTITY_TIMEOUT: Duration = Duration::from_secs(3);

impl Client {
    /// The connection to a bucket such as `s3://name`. Credentials are sought once for each.
    pub(super) fn connection(&self, bucket: &str) -> Result<Arc<Connection>, Error> {
        let mut all = self.shared.connections.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(connection) = all.get(bucket) {
            return Ok(connection.clone());
        }
        let connection = Arc::new(Connection::open(bucket, self)?);
        all.insert(bucket.to_owned(), connection.clone());
        Ok(connection)
    }
}

impl Connection {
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

        macro_rules! from_env {
            ($builder:ty, $prefix:literal) => {{
                let mut builder = <$builder>::from_env();
                for (key, value) in settings($prefix)? {
                    builder = builder.with_config(key, value);
                }
                builder
            }};
        }

        let mut region = None;
        let store = if bucket.starts_with("s3:") {
            let found = aws::Settings::find(bucket)?;
            found.require_usable()?;
            endpoint = endpoint.or(found.endpoint.clone());
            region = Some((found.region.clone(), connector.region.clone()));
            build!(found.apply_to(from_env!(AmazonS3Builder, "AWS_")), found.looked_for)
        } else if bucket.starts_with("gs:") {
            require_usable_service_account()?;
            // It takes one write a second to each object.
            retry.backoff.init_backoff = Duration::from_secs(1);
            build!(from_env!(GoogleCloudStorageBuilder, "GOOGLE_"), google_looked_for())
        } else {
            build!(from_env!(MicrosoftAzureBuilder, "AZURE_"), looked_for(AZURE_VARIABLES))
        };
        if let Some(Ok(endpoint)) = endpoint.as_deref().map(str::parse::<Address>) {
            client.warn_if_exposed(&endpoint);
        }
        Ok(Self { store, endpoint, region })
    }
}

/// The last resort: the identity that a cloud gives its own machines.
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

/// Gives the store our HTTP client, with its authorities and proxies, and listens for the bucket's region.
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
            let region =
                response.headers().get("x-amz-bucket-region").and_then(|it| it.to_str().ok());
            if let Some(region) =
                region.filter(|_| matches!(response.status().as_u16(), 301 | 307 | 400))
            {
                let _ = self.region.set(region.to_owned());
            }
            Ok(response)
        })
    }
}
