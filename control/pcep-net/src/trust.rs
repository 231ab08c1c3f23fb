//! Whether to believe a peer's certificate: by its fingerprint, or by its CA and name (RFC 8253 §3.4).

use std::net::IpAddr;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, VerifierBuilderError, WebPkiClientVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore, SignatureScheme,
};
use tracing::debug;

use crate::{Fingerprint, TlsSettings};

/// The CAs that are trusted.
#[derive(Clone, Debug)]
pub(crate) struct Authority {
    roots: Arc<RootCertStore>,
    clients: Arc<dyn ClientCertVerifier>,
}

impl Authority {
    pub(crate) fn new(
        roots: RootCertStore,
        provider: Arc<CryptoProvider>,
    ) -> Result<Self, VerifierBuilderError> {
        let roots = Arc::new(roots);
        Ok(Self {
            clients: WebPkiClientVerifier::builder_with_provider(roots.clone(), provider).build()?,
            roots,
        })
    }
}

/// The certificate that a peer has proved to be its own, if it came by TLS.
#[derive(Clone, Default)]
pub(crate) struct Credential(Option<Arc<CertificateDer<'static>>>);

impl Credential {
    pub(crate) fn of(connection: &rustls::CommonState) -> Self {
        Self(connection.peer_certificates().and_then(<[_]>::first).cloned().map(Arc::new))
    }

    pub(crate) fn bears(&self, address: IpAddr) -> bool {
        let parsed = self.0.as_deref().and_then(|certificate| ParsedCertificate::try_from(certificate).ok());
        parsed.is_some_and(|parsed| verify_server_name(&parsed, &address.into()).is_ok())
    }
}

/// The judge of one connection, in either role.
#[derive(Debug)]
pub(crate) struct Trust {
    fingerprints: Vec<Fingerprint>,
    authority: Option<Authority>,
    /// The name to ask a server for, which is the peer's address unless names are configured.
    name: ServerName<'static>,
    other_names: Vec<ServerName<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    pub(crate) fn new(
        settings: &TlsSettings,
        authority: Option<Authority>,
        peer: IpAddr,
        provider: &CryptoProvider,
    ) -> Self {
        let mut names = settings.peer_names.iter().map(|name| name.0.clone());
        Self {
            fingerprints: settings.fingerprints.clone(),
            authority,
            name: names.next().unwrap_or(peer.into()),
            other_names: names.collect(),
            algorithms: provider.signature_verification_algorithms,
        }
    }

    pub(crate) fn first_name(&self) -> ServerName<'static> {
        self.name.clone()
    }

    fn verify(
        &self,
        certificate: &CertificateDer,
        verify_chain: impl FnOnce(&Authority, &ParsedCertificate) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let fingerprint = Fingerprint::of(certificate);
        debug!(%fingerprint, "a PCEP peer presents its certificate");
        if self.fingerprints.contains(&fingerprint) {
            return Ok(());
        }
        let authority = self.authority.as_ref().ok_or(CertificateError::UnknownIssuer)?;
        let parsed = ParsedCertificate::try_from(certificate)?;
        verify_chain(authority, &parsed)?;
        if self.other_names.iter().any(|name| verify_server_name(&parsed, name).is_ok()) {
            return Ok(());
        }
        verify_server_name(&parsed, &self.name)
    }
}

/// Both verifiers leave the proof that the peer holds the certificate's key to rustls.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        _name: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.verify(certificate, |authority, parsed| {
            verify_server_cert_signed_by_trust_anchor(
                parsed,
                &authority.roots,
                intermediates,
                now,
                self.algorithms.all,
            )
        })?;
        Ok(ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for Trust {
    /// Naming our CAs would make a client withhold a certificate that we know by its fingerprint.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        let authority = self.authority.as_ref().filter(|_| self.fingerprints.is_empty());
        authority.map_or(&[], |authority| authority.clients.root_hint_subjects())
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.verify(certificate, |authority, _| {
            authority.clients.verify_client_cert(certificate, intermediates, now).map(drop)
        })?;
        Ok(ClientCertVerified::assertion())
    }

    verify_signatures!();
}
