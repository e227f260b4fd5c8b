//! The certificate authorities that a client of Postgres or of a gateway trusts.

use std::{
    path::Path,
    sync::{Arc, LazyLock},
};

use crate::{FileError, read_text};
use base64::{Engine, engine::general_purpose::STANDARD};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};

/// Certificates that each can be the root of a chain. The default is none.
#[derive(Clone, Debug, Default)]
pub struct Roots(Arc<[CertificateDer<'static>]>);

impl Roots {
    /// The operating system's, or Mozilla's where it has none, as in a slim image.
    pub fn system() -> Self {
        static SYSTEM: LazyLock<Roots> = LazyLock::new(|| {
            let mut found = rustls_native_certs::load_native_certs().certs;
            found.retain(is_usable);
            Roots(if found.is_empty() {
                webpki_root_certs::TLS_SERVER_ROOT_CERTS.into()
            } else {
                found.into()
            })
        });
        SYSTEM.clone()
    }

    /// The certificates in a PEM file, and no others.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        // A certificate that was copied from a web page or a YAML file is often indented.
        let text = read_text(path)?;
        let lines: Vec<_> = text.split(['\n', '\r']).map(str::trim).collect();
        let found: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(lines.join("\n").as_bytes()).collect();
        let cause = match found {
            Ok(found) if found.is_empty() => "it holds no -----BEGIN CERTIFICATE----- block",
            Ok(found) if found.iter().all(is_usable) => return Ok(Self(found.into())),
            _ => "a certificate in it is damaged or cut short",
        };
        Err(FileError::new(path, cause))
    }

    pub fn to_pem(&self) -> String {
        let blocks = self.0.iter().map(|certificate| {
            let digits = STANDARD.encode(certificate);
            format!("-----BEGIN CERTIFICATE-----\n{digits}\n-----END CERTIFICATE-----\n")
        });
        blocks.collect()
    }

    /// Every `reqwest` client needs one, even for plain HTTP: it is built with no cipher of its own.
    pub fn client_config(&self) -> ClientConfig {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(self.0.iter().cloned());
        // ring's provider is deprecated for lacking post-quantum key exchange, but sqlx builds it.
        #[allow(deprecated)]
        let provider = rustls::crypto::ring::default_provider();
        ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .expect("ring has ciphers for the default versions")
            .with_root_certificates(store)
            .with_no_client_auth()
    }
}

/// Advice to append to a handshake's error, if the server's certificate is of a form that no CA file
/// can make acceptable. `openssl req -x509` makes such ones unless told otherwise.
pub fn what_to_reissue(cause: &str) -> &'static str {
    const FORMS: [&str; 3] = [
        "CaUsedAsEndEntity",
        "UnsupportedCertVersion",
        "not valid for any names",
    ];
    if !FORMS.iter().any(|form| cause.contains(form)) {
        return "";
    }
    "; the server's certificate must name its host and not be marked as a CA, so reissue it, \
     self-signed if you like, with `-addext basicConstraints=critical,CA:FALSE -addext \
     subjectAltName=DNS:HOST` (or IP:ADDRESS)"
}

fn is_usable(certificate: &CertificateDer) -> bool {
    RootCertStore::empty().add(certificate.clone()).is_ok()
}
