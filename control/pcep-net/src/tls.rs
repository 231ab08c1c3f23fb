//! PCEPS: StartTLS, then TLS 1.2 or 1.3 with a certificate at both ends (RFC 8253, RFC 9916).

use std::io;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use bier_ops::{FileError, TextFile};
use bytes::BytesMut;
use pcep::{About, CodePoints, Decoder, Ending, Fault, Message, PcepError, Role, start_tls};
use rustls::client::Resumption;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::NoServerSessionStorage;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use crate::error::read_failure;
use crate::stream::{LINGER, hang_up};
use crate::trust::{Authority, Trust};
use crate::{Failure, SecurityError, TlsSettings};

pub(crate) struct Tls {
    pub(crate) settings: TlsSettings,
    provider: Arc<CryptoProvider>,
    identity: Arc<SingleCertAndKey>,
    authority: Option<Authority>,
}

impl Tls {
    pub(crate) fn load(settings: &TlsSettings, folder: &Path) -> Result<Self, SecurityError> {
        match settings.ca {
            None if settings.fingerprints.is_empty() => return Err(SecurityError::NoTrust),
            None if !settings.peer_names.is_empty() => return Err(SecurityError::NamesWithoutCa),
            _ => {}
        }
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, as docs/pcep.md says")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let chain = certificates(&TextFile::read(folder.join(&settings.certificate))?)?;
        let key_file = TextFile::read(folder.join(&settings.key))?;
        let key = PrivateKeyDer::from_pem_slice(key_file.text().as_bytes())
            .map_err(|_| key_file.error("no unencrypted private key in PEM is in this file"))?;
        let identity = CertifiedKey::from_der(chain, key, &provider).map_err(|error| {
            key_file
                .error(format!("this key cannot be used with {}: {error}", settings.certificate.display()))
        })?;
        let authority = settings.ca.as_ref().map(|ca| authority(&folder.join(ca), &provider)).transpose()?;
        Ok(Self { settings: settings.clone(), provider, identity: Arc::new(identity.into()), authority })
    }

    pub(crate) async fn start(
        &self,
        mut tcp: TcpStream,
        role: Role,
    ) -> Result<TlsStream<TcpStream>, Failure> {
        let peer = tcp.peer_addr()?.ip().to_canonical();
        exchange_start_tls(&mut tcp, role).await?;
        let handshake = timeout(start_tls::WAIT, self.handshake(tcp, peer, role)).await;
        handshake.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())).map_err(Failure::Tls)
    }

    /// Sessions are never resumed, so each is checked in full and there is no early data.
    async fn handshake(&self, tcp: TcpStream, peer: IpAddr, role: Role) -> io::Result<TlsStream<TcpStream>> {
        let trust = Arc::new(Trust::new(&self.settings, self.authority.clone(), peer, &self.provider));
        if role == Role::Pcc {
            let name = trust.first_name();
            let mut config = ClientConfig::builder_with_provider(self.provider.clone())
                .with_safe_default_protocol_versions()
                .map_err(io::Error::other)?
                .dangerous()
                .with_custom_certificate_verifier(trust)
                .with_client_cert_resolver(self.identity.clone());
            config.resumption = Resumption::disabled();
            Ok(TlsConnector::from(Arc::new(config)).connect(name, tcp).await?.into())
        } else {
            let mut config = ServerConfig::builder_with_provider(self.provider.clone())
                .with_safe_default_protocol_versions()
                .map_err(io::Error::other)?
                .with_client_cert_verifier(trust)
                .with_cert_resolver(self.identity.clone());
            config.session_storage = Arc::new(NoServerSessionStorage {});
            config.send_tls13_tickets = 0;
            Ok(TlsAcceptor::from(Arc::new(config)).accept(tcp).await?.into())
        }
    }
}

fn certificates(file: &TextFile) -> Result<Vec<CertificateDer<'static>>, FileError> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(file.text().as_bytes()).collect();
    found
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or_else(|| file.error("no certificate in PEM is in this file"))
}

fn authority(path: &Path, provider: &Arc<CryptoProvider>) -> Result<Authority, FileError> {
    let file = TextFile::read(path)?;
    let mut roots = RootCertStore::empty();
    for certificate in certificates(&file)? {
        roots.add(certificate).map_err(|error| file.error(error.to_string()))?;
    }
    Authority::new(roots, provider.clone()).map_err(|error| file.error(error.to_string()))
}

async fn exchange_start_tls(tcp: &mut TcpStream, role: Role) -> Result<(), Failure> {
    if role == Role::Pcc {
        send(tcp, &Message::StartTls).await?;
    }
    let first = timeout(start_tls::WAIT, receive(tcp)).await.ok().transpose()?;
    match start_tls::judge(first) {
        Ok(()) if role == Role::Pce => Ok(send(tcp, &Message::StartTls).await?),
        Ok(()) => Ok(()),
        Err(ending) => {
            if let Ending::WeRefused(code) = ending {
                _ = send(tcp, &Message::Error(PcepError::new(code, About::Session))).await;
                _ = timeout(LINGER, hang_up(tcp)).await;
            }
            Err(ending.into())
        }
    }
}

async fn send(tcp: &mut TcpStream, message: &Message) -> io::Result<()> {
    let mut bytes = BytesMut::new();
    pcep::encode(message, &CodePoints::default(), &mut bytes).map_err(io::Error::other)?;
    tcp.write_all(&bytes).await
}

/// Reads one message and not a byte more, as what follows belongs to TLS.
async fn receive(tcp: &mut TcpStream) -> Result<Result<Message, Fault>, Failure> {
    let mut decoder = Decoder::new(CodePoints::default());
    let header = tcp.read_u32().await.map_err(read_failure)?;
    decoder.push(&header.to_be_bytes());
    if let Some(first) = decoder.next(Instant::now().into_std()) {
        return Ok(first);
    }
    let mut body = vec![0; usize::from(header as u16).saturating_sub(size_of_val(&header))];
    tcp.read_exact(&mut body).await.map_err(read_failure)?;
    decoder.push(&body);
    Ok(decoder.next(Instant::now().into_std()).unwrap_or(Err(Fault::Malformed)))
}
