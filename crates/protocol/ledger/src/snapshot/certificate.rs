//! What validators sign for a snapshot, and the sum of a quorum's signatures.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{
    BlockHash, CertificateError, Chain, ChainId, Hash, Height, ShardId, SignatureContext, Signers,
    View, VoteSignature,
};

/// Says that the state after a block has this root. It follows from the chain, so an honest
/// validator cannot sign two for one height, and needs no record of having signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct SnapshotStatement {
    pub height: Height,
    pub block: BlockHash,
    pub root: Hash,
}

impl SnapshotStatement {
    /// The bytes that a validator signs.
    pub fn message(&self, chain: ChainId, shard: ShardId) -> Vec<u8> {
        let context = SignatureContext {
            chain,
            shard,
            height: self.height,
            view: View(0),
        };
        context.message("proxima/snapshot", &(self.block, self.root))
    }
}

/// Signatures on a snapshot that nobody has checked yet.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct SnapshotCertificate {
    pub statement: SnapshotStatement,
    pub signers: Signers,
    pub signature: VoteSignature,
}

impl SnapshotCertificate {
    /// Checks that a quorum of the shard signed the statement.
    pub fn verify(&self, chain: &Chain, shard: ShardId) -> Result<(), CertificateError> {
        let committee = (chain.committee(shard)).ok_or(CertificateError::UnknownShard(shard))?;
        let message = self.statement.message(chain.id(), shard);
        (self.signers).verify(committee, committee.quorum(), &message, &self.signature)
    }
}
