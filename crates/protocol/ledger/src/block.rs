//! A block in each of its states: as sent, as executed, and as final.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{Guesser, Member, SetCommitment};

use crate::{
    Account, Address, BatchCommitment, BlockError, BlockHash, Certificate, CertifiedBatch,
    CertifiedHeader, Escrow, Header, HeaderVerifier, LaneItem, LaneProof, Outcome, ShardId,
    SignedTransfer, StateChecksum, TransferId, VerifiedBatch, VerifiedTransfer, VoteSignature,
    header_tree::HeaderTree, order::sort_by_id,
};

/// A block as it is stored and sent. Nobody has checked it yet.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Block {
    pub header: Header,
    pub transfers: Vec<SignedTransfer>,
    pub inbound: Vec<CertifiedBatch>,
}

impl Block {
    /// Checks every signature and every inbound batch's proof, and that the header names exactly
    /// these transfers and batches.
    pub(crate) fn verify(
        self,
        verifier: &mut HeaderVerifier,
    ) -> Result<(Header, Body), BlockError> {
        let chain = verifier.chain();
        // Size first, so that an oversized block buys no signature checks.
        let items = self
            .inbound
            .iter()
            .map(|batch| batch.items.len())
            .sum::<usize>();
        BlockError::check_size(chain, self.transfers.len() + items, self.inbound.len())?;
        let transfers = SignedTransfer::verify_on(&self.transfers, chain)?;
        let proofs = self.inbound.iter().map(|batch| &batch.proof);
        verifier.verify_ahead(proofs.map(|proof| (proof.header.shard(), &proof.certificate)));
        let inbound = self.inbound.into_iter().map(|batch| batch.verify(verifier));
        let mut body = Body::new(transfers, inbound.collect::<Result<_, _>>()?);
        let batches = body.inbound.iter().map(VerifiedBatch::commitment);
        if body.commitment() != self.header.transfers
            || !batches.eq(self.header.inbound.iter().copied())
        {
            return Err(BlockError::Contents);
        }
        body.proven = Some(self.header.transfers);
        Ok((self.header, body))
    }
}

/// A block with a finality certificate that nobody has checked yet.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct CertifiedBlock {
    pub block: Block,
    pub certificate: Certificate,
}

impl CertifiedBlock {
    pub fn certified_header(&self) -> CertifiedHeader {
        CertifiedHeader {
            header: self.block.header.clone(),
            certificate: self.certificate.clone(),
        }
    }
}

/// A block's verified input, in canonical order.
#[derive(Clone, Debug, Default)]
pub struct Body {
    transfers: Vec<VerifiedTransfer>,
    inbound: Vec<VerifiedBatch>,
    /// The commitment to `transfers`, if it has been computed already.
    proven: Option<SetCommitment>,
    /// The proposer's signature on [`crate::State::beacon_message`], when there is one.
    pub beacon_proof: Option<VoteSignature>,
}

impl Body {
    pub fn new(mut transfers: Vec<VerifiedTransfer>, mut inbound: Vec<VerifiedBatch>) -> Self {
        sort_by_id(&mut transfers);
        inbound.sort_by_key(|batch| (batch.commitment().lane, batch.commitment().number));
        Self {
            transfers,
            inbound,
            proven: None,
            beacon_proof: None,
        }
    }

    /// The transfers that a guesser has rebuilt, once its Merkle root is the committed one.
    pub fn rebuilt(
        guesser: &Guesser<VerifiedTransfer>,
        inbound: Vec<VerifiedBatch>,
    ) -> Option<Self> {
        Some(Self {
            proven: Some(*guesser.commitment()),
            ..Self::new(guesser.members()?.to_vec(), inbound)
        })
    }

    pub(crate) fn commitment(&self) -> SetCommitment {
        (self.proven).unwrap_or_else(|| SetCommitment::of(self.transfers.iter().map(Member::id)))
    }

    /// By id.
    pub fn transfers(&self) -> &[VerifiedTransfer] {
        &self.transfers
    }

    /// By lane and number.
    pub fn inbound(&self) -> &[VerifiedBatch] {
        &self.inbound
    }

    /// The room that it takes in a block.
    pub fn item_count(&self) -> usize {
        self.transfers.len()
            + self
                .inbound
                .iter()
                .map(|batch| batch.items().len())
                .sum::<usize>()
    }
}

/// The items that a block emits on one lane, by id.
#[derive(Clone, Debug)]
pub struct OutboundBatch {
    pub commitment: BatchCommitment,
    pub items: Arc<[LaneItem]>,
}

/// A valid block with all its effects. Only [`crate::State::execute`] makes one.
#[derive(Debug)]
#[non_exhaustive]
pub struct ExecutedBlock {
    pub hash: BlockHash,
    pub header: Header,
    pub body: Body,
    /// The new value of every account that the block touched, by address.
    pub accounts: Vec<(Address, Account)>,
    /// The new value of every escrow that the block touched, by id. `None` is a removal.
    pub escrows: Vec<(TransferId, Option<Escrow>)>,
    /// What those two add to [`crate::State::checksum`].
    pub checksum_change: StateChecksum,
    /// By lane.
    pub outbound: Vec<OutboundBatch>,
    /// In the order of execution.
    pub outcomes: Vec<Outcome>,
    pub(crate) tree: HeaderTree,
}

impl ExecutedBlock {
    pub fn to_block(&self) -> Block {
        Block {
            header: self.header.clone(),
            transfers: self
                .body
                .transfers
                .iter()
                .map(VerifiedTransfer::signed)
                .collect(),
            inbound: self
                .body
                .inbound
                .iter()
                .map(VerifiedBatch::certified)
                .collect(),
        }
    }
}

/// An executed block with the certificate that made it final.
#[derive(Clone, Debug)]
pub struct FinalBlock {
    pub executed: Arc<ExecutedBlock>,
    pub certificate: Certificate,
}

impl FinalBlock {
    pub fn certified(&self) -> CertifiedBlock {
        CertifiedBlock {
            block: self.executed.to_block(),
            certificate: self.certificate.clone(),
        }
    }

    pub fn certified_header(&self) -> CertifiedHeader {
        CertifiedHeader {
            header: self.executed.header.clone(),
            certificate: self.certificate.clone(),
        }
    }

    /// The proof of what the block says about the lanes to and from `other`.
    pub fn lane_proof(&self, other: ShardId) -> LaneProof {
        LaneProof {
            header: self.executed.tree.cut(&self.executed.header, other),
            certificate: self.certificate.clone(),
        }
    }

    /// One of the block's outbound batches, ready for its destination.
    pub fn certified_batch(&self, batch: &OutboundBatch) -> CertifiedBatch {
        let lane = batch.commitment.lane;
        CertifiedBatch::new(self.lane_proof(lane.destination), lane, &batch.items)
    }
}
