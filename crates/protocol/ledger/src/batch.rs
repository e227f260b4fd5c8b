//! A batch of items with the proof that its source shard finalized it.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{Guesser, Member, SetCommitment};

use crate::{
    BatchCommitment, CertificateError, HeaderVerifier, Item, Lane, LaneItem, LaneProof,
    VerifiedLaneProof, order::sort_by_id,
};

/// Why a batch must not be applied.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BatchError {
    #[error("the source header is not proven final: {0}")]
    Certificate(#[from] CertificateError),
    #[error("the source header emits no batch on lane {0}")]
    NotInHeader(Lane),
    #[error("the items are not those that the source header commits to on lane {0}")]
    Items(Lane),
}

/// A batch that nobody has checked yet.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct CertifiedBatch {
    pub proof: LaneProof,
    pub lane: Lane,
    pub items: Vec<Item>,
}

impl CertifiedBatch {
    pub fn new(proof: LaneProof, lane: Lane, items: &[LaneItem]) -> Self {
        let items = items.iter().map(LaneItem::item).collect();
        Self { proof, lane, items }
    }

    pub fn verify(self, verifier: &mut HeaderVerifier) -> Result<VerifiedBatch, BatchError> {
        let proof = verifier.verify_lanes(self.proof)?;
        let commitment =
            (proof.outbound_on(self.lane)).ok_or(BatchError::NotInHeader(self.lane))?;
        let chain = verifier.chain().id();
        let mut items: Vec<_> = self
            .items
            .into_iter()
            .map(|item| LaneItem::new(item, chain))
            .collect();
        sort_by_id(&mut items);
        if SetCommitment::of(items.iter().map(Member::id)) != commitment.items {
            return Err(BatchError::Items(self.lane));
        }
        Ok(VerifiedBatch {
            proof,
            commitment,
            items: items.into(),
        })
    }
}

/// Exactly the items that a final block of the lane's source emitted. Clones share them.
#[derive(Clone, Debug)]
pub struct VerifiedBatch {
    proof: VerifiedLaneProof,
    commitment: BatchCommitment,
    items: Arc<[LaneItem]>,
}

impl VerifiedBatch {
    /// The batch that a guesser has rebuilt, once its Merkle root is the header's.
    pub fn rebuilt(
        proof: &VerifiedLaneProof,
        lane: Lane,
        guesser: &Guesser<LaneItem>,
    ) -> Option<Self> {
        let commitment = proof.outbound_on(lane)?;
        let items = guesser.members()?;
        (*guesser.commitment() == commitment.items).then(|| Self {
            proof: proof.clone(),
            commitment,
            items: items.into(),
        })
    }

    pub fn proof(&self) -> &VerifiedLaneProof {
        &self.proof
    }

    pub fn commitment(&self) -> BatchCommitment {
        self.commitment
    }

    /// In ascending order of id, which is the order of execution.
    pub fn items(&self) -> &[LaneItem] {
        &self.items
    }

    pub fn certified(&self) -> CertifiedBatch {
        CertifiedBatch::new(self.proof.certified(), self.commitment.lane, &self.items)
    }
}
