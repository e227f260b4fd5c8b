//! TLS 1.3 with raw Ed25519 public keys, pinned in both directions.

use std::collections::HashSet;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms, ring};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::{
    CertificateError, ClientConfig, CommonState, DigitallySignedStruct, DistinguishedName, Error,
    ServerConfig, SignatureScheme, version,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::{PublicKey, Seed};

/// The DER that precedes an Ed25519 seed in PKCS #8, and a public key in SPKI (RFC 8410).
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const SPKI_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

/// What a handshake fails with when the other end's key is not pinned.
pub(crate) const NOT_PINNED: Error =
    Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure);

/// A seed's public key, and its key pair in the form that rustls signs with.
pub(crate) fn credentials(seed: &Seed) -> Result<(PublicKey, CertifiedKey), Error> {
    let pkcs8 = PrivatePkcs8KeyDer::from([PKCS8_PREFIX, &seed.0].concat());
    let signer = ring::sign::any_eddsa_type(&pkcs8)?;
    let public = signer
        .public_key()
        .and_then(|spki| parse_key(&spki))
        .ok_or_else(|| Error::General("the seed has no Ed25519 public key".into()))?;
    let spki = [SPKI_PREFIX, &public].concat();
    Ok((public, CertifiedKey::new(vec![spki.into()], signer)))
}

fn parse_key(spki: &[u8]) -> Option<PublicKey> {
    spki.strip_prefix(SPKI_PREFIX)?.try_into().ok()
}

/// The key that the other end proved in a finished handshake.
pub(crate) fn proven_key(session: &CommonState) -> Option<PublicKey> {
    parse_key(session.peer_certificates()?.first()?)
}

// rustls deprecates this provider for lacking post-quantum key exchange. Frames are public ledger
// data, so a recording that is decrypted one day gives nothing away.
#[allow(deprecated)]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

pub(crate) fn random_u64() -> Result<u64, Error> {
    let mut bytes = [0; 8];
    provider().secure_random.fill(&mut bytes)?;
    Ok(u64::from_le_bytes(bytes))
}

/// One node's TLS settings. Resumption is off, so every connection proves its key afresh.
pub(crate) struct Tls {
    pub acceptor: TlsAcceptor,
    client: ClientConfig,
}

impl Tls {
    pub fn new(seed: &Seed, admitted: HashSet<PublicKey>) -> Result<Self, Error> {
        let provider = Arc::new(provider());
        let own = Arc::new(credentials(seed)?.1);

        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&version::TLS13])?
            .with_client_cert_verifier(Pins::new(admitted, &provider))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(
                own.clone(),
            )));
        server.send_tls13_tickets = 0;
        server.session_storage = Arc::new(NoServerSessionStorage {});

        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&version::TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(Pins::new(HashSet::new(), &provider))
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(own)));
        client.resumption = Resumption::disabled();

        Ok(Self {
            acceptor: Arc::new(server).into(),
            client,
        })
    }

    /// A connector that accepts this one key.
    pub fn connector(&self, expected: PublicKey) -> TlsConnector {
        let mut client = self.client.clone();
        let pins = Pins::new(HashSet::from([expected]), client.crypto_provider());
        client.dangerous().set_certificate_verifier(pins);
        Arc::new(client).into()
    }
}

#[derive(Debug)]
struct Pins {
    keys: HashSet<PublicKey>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Pins {
    fn new(keys: HashSet<PublicKey>, provider: &CryptoProvider) -> Arc<Self> {
        Arc::new(Self {
            keys,
            algorithms: provider.signature_verification_algorithms,
        })
    }

    fn check(&self, spki: &[u8]) -> Result<(), Error> {
        match parse_key(spki) {
            Some(key) if self.keys.contains(&key) => Ok(()),
            _ => Err(NOT_PINNED),
        }
    }
}

/// The methods that rustls asks of both verifiers alike.
macro_rules! raw_ed25519_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _message: &[u8],
            _spki: &CertificateDer<'_>,
            _signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(Error::General("TLS 1.2 is not spoken here".into()))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            spki: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let spki = spki.as_ref().into();
            crypto::verify_tls13_signature_with_raw_key(message, &spki, signed, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Pins {
    fn verify_server_cert(
        &self,
        spki: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(spki).map(|()| ServerCertVerified::assertion())
    }

    raw_ed25519_signatures!();
}

impl ClientCertVerifier for Pins {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        spki: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(spki).map(|()| ClientCertVerified::assertion())
    }

    raw_ed25519_signatures!();
}
