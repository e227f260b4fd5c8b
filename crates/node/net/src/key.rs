//! A node's Ed25519 key.

use std::fmt;

/// An Ed25519 public key.
pub type PublicKey = [u8; 32];

/// An Ed25519 secret key, which `Debug` does not show.
#[derive(Clone)]
pub struct Seed(pub(crate) [u8; 32]);

impl Seed {
    pub fn new(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }
}

impl fmt::Debug for Seed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Seed(..)")
    }
}
