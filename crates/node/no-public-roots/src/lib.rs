//! sqlx trusts every root of `webpki-roots` besides `sslrootcert`, and has no switch for that. Under
//! `verify-ca`, anyone with a public certificate could then pose as the database. So the workspace
//! patches this empty list in, and the store passes the public roots when a URL asks for them.

pub const TLS_SERVER_ROOTS: &[rustls_pki_types::TrustAnchor<'static>] = &[];
