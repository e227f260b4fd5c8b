//! SHA-256, behind ids and Merkle trees.

use ring::digest::{SHA256, digest};
use sha2::{Digest, Sha256};

use crate::Id;

/// Hashing is second only to signatures, and most inputs are a block or two long. With SHA
/// instructions the `sha2` crate spends least around them. Without, ring has vector code, and `sha2`
/// has none.
pub fn sha256(bytes: &[u8]) -> Id {
    if has_sha_instructions() {
        return Sha256::digest(bytes).into();
    }
    let mut hash = Id::default();
    hash.copy_from_slice(digest(&SHA256, bytes).as_ref());
    hash
}

#[cfg(target_arch = "x86_64")]
fn has_sha_instructions() -> bool {
    is_x86_feature_detected!("sha")
}

#[cfg(not(target_arch = "x86_64"))]
fn has_sha_instructions() -> bool {
    false
}
