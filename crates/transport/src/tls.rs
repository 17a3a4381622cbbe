//! TLS that trusts the system's certificate authorities and the user's, and installs nothing process-wide.

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};
use rustls_platform_verifier::Verifier;

use crate::Error;

/// Returns a TLS configuration that trusts the system's authorities and those in these PEM files.
pub(crate) fn config(ca_files: &[PathBuf]) -> Result<ClientConfig, Error> {
    let mut extra_roots = Vec::new();
    for path in ca_files {
        let roots: Vec<_> =
            CertificateDer::pem_slice_iter(&fs_err::read(path)?).map_while(Result::ok).collect();
        if roots.is_empty() {
            return Err(Error::InvalidAddress {
                text: path.display().to_string(),
                reason: "it holds no PEM certificate".to_owned(),
            });
        }
        extra_roots.extend(roots);
    }
    #[allow(
        deprecated,
        reason = "the provider with post-quantum key exchange is a far larger C build"
    )]
    let provider = Arc::new(crypto::ring::default_provider());
    let verifier =
        LazyVerifier { provider: provider.clone(), extra_roots, system: OnceLock::new() };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?;
    Ok(builder
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}

/// The platform's verifier, loaded at the first handshake. Plain http then works in a container
/// without certificates, and does not pay for reading them.
#[derive(Debug)]
struct LazyVerifier {
    provider: Arc<CryptoProvider>,
    extra_roots: Vec<CertificateDer<'static>>,
    system: OnceLock<Result<Verifier, rustls::Error>>,
}

impl ServerCertVerifier for LazyVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let system = self.system.get_or_init(|| {
            Verifier::new_with_extra_roots(self.extra_roots.clone(), self.provider.clone())
        });
        system.as_ref().map_err(Clone::clone)?.verify_server_cert(
            certificate,
            intermediates,
            name,
            ocsp,
            now,
        )
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(
            message,
            certificate,
            signed,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(
            message,
            certificate,
            signed,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
