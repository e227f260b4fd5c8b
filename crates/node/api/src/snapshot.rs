//! The certified snapshots that a validator holds.

use proxima_ledger::{BlockHash, Hash, Height, ValidatorIndex, snapshot::VerifiedManifest};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::schema;

/// The answer to `GET /v1/snapshots`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct SnapshotList {
    /// The validator has every block from this one on.
    #[schema(value_type = u64)]
    pub oldest_block: Height,
    /// Whether it is set to prune, now or once its store is full. False in an archive.
    #[serde(default)]
    pub prunes: bool,
    /// Oldest first.
    pub snapshots: Vec<SnapshotView>,
}

/// One certified snapshot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SnapshotView {
    #[schema(value_type = u64)]
    pub height: Height,
    /// The hash of the block at that height.
    #[schema(value_type = schema::Hex32)]
    pub block: BlockHash,
    #[schema(value_type = schema::Hex32)]
    pub root: Hash,
    pub accounts: u64,
    pub escrows: u64,
    pub chunks: u32,
    #[schema(value_type = Vec<u32>)]
    pub signers: Vec<ValidatorIndex>,
}

impl From<&VerifiedManifest> for SnapshotView {
    fn from(manifest: &VerifiedManifest) -> Self {
        let certificate = &manifest.certified().certificate;
        Self {
            height: certificate.statement.height,
            block: certificate.statement.block,
            root: certificate.statement.root,
            accounts: manifest.shape.accounts,
            escrows: manifest.shape.escrows,
            chunks: manifest.chunk_count(),
            signers: certificate.signers.iter().collect(),
        }
    }
}
