//! What it takes to get through a proxy that stands before a gateway.

use std::path::Path;

use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use proxima_files::FileError;
use proxima_files::tls::Roots;
use reqwest::header::HeaderValue;
use url::Url;

/// A CA to trust and a token to show. The default is the system's CAs and no token. `Debug` shows
/// no secret.
#[derive(Clone, Debug, Default)]
pub struct Access {
    roots: Option<Roots>,
    bearer: Option<HeaderValue>,
}

#[derive(Debug, thiserror::Error)]
#[error("a token is one word of printable ASCII, and nothing else")]
pub struct MalformedToken;

impl Access {
    /// Trusts only the certificates in a PEM file.
    pub fn with_ca_file(self, path: &Path) -> Result<Self, FileError> {
        let roots = Some(Roots::read(path)?);
        Ok(Self { roots, ..self })
    }

    /// Sends `Authorization: Bearer` with every request. The word `Bearer` may be left out.
    pub fn with_token(self, token: &str) -> Result<Self, MalformedToken> {
        let token = match token.split_whitespace().collect::<Vec<_>>()[..] {
            [token] => token,
            [scheme, token] if scheme.eq_ignore_ascii_case("bearer") => token,
            _ => return Err(MalformedToken),
        };
        let bearer = Some(secret_header("Bearer", token).ok_or(MalformedToken)?);
        Ok(Self { bearer, ..self })
    }

    pub(crate) fn roots_for(&self, url: &Url) -> Roots {
        match url.scheme() {
            "https" => self.roots.clone().unwrap_or_else(Roots::system),
            _ => Roots::default(),
        }
    }

    /// The `Authorization` header. It takes any user and password out of `url`, which can then be
    /// shown.
    pub(crate) fn take_authorization(
        &self,
        url: &mut Url,
    ) -> Result<Option<HeaderValue>, &'static str> {
        if url.username().is_empty() && url.password().is_none() {
            return Ok(self.bearer.clone());
        }
        if self.bearer.is_some() {
            return Err("it has a user, and a token is given too; give only one of them");
        }
        let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let encoded = STANDARD.encode(percent_decode_str(&pair).collect::<Vec<_>>());
        (url.set_username("").and(url.set_password(None))).map_err(|()| "it has no host")?;
        Ok(secret_header("Basic", &encoded))
    }
}

fn secret_header(scheme: &str, secret: &str) -> Option<HeaderValue> {
    let mut header = HeaderValue::try_from(format!("{scheme} {secret}")).ok()?;
    header.set_sensitive(true);
    secret.is_ascii().then_some(header)
}
