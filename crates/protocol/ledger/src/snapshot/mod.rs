//! Certified snapshots: a shard's accounts and escrows at one height, under a Merkle root that a
//! quorum has signed.
//!
//! The entries are sorted and cut into *chunks*. A *manifest* lists the chunks' roots, so each chunk
//! can be checked by itself, whoever sent it.

mod certificate;
mod chunk;
mod manifest;
mod past_block;
mod path;
mod retention;
mod write;

pub use certificate::{SnapshotCertificate, SnapshotStatement};
pub use chunk::{CHUNK_ENTRIES, Chunk};
pub use manifest::{BuiltSnapshot, CertifiedManifest, Manifest, Shape, VerifiedManifest};
pub use past_block::{Gap, PastBlock, PastPage, VerifiedPastBlock};
pub use path::AccountPath;
pub use retention::{RetainBlocks, RetainBytes, Retention, SnapshotBlocks};
pub use write::{SnapshotWrite, StoredSnapshots};

use crate::CertificateError;

/// Why a snapshot, or a part of one, proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    #[error("its certificate is not valid: {0}")]
    Certificate(#[from] CertificateError),
    #[error("its certificate is of another snapshot")]
    OtherSnapshot,
    #[error("chunk {0} is not the one under the snapshot's root")]
    Chunk(u32),
    #[error("the path does not lead from this account to the snapshot's root")]
    Path,
}
