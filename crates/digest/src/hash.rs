//! SHA-256, behind ids and Merkle trees.

use ring::digest::{SHA256, digest};

use crate::Id;

/// On a processor without SHA instructions, hashing is second only to signatures. There ring has
/// vector code, and the `sha2` crate has none.
pub fn sha256(bytes: &[u8]) -> Id {
    let mut hash = Id::default();
    hash.copy_from_slice(digest(&SHA256, bytes).as_ref());
    hash
}
