//! A block below a snapshot, in a form that can be checked without the state before it.

use std::{ops::RangeInclusive, sync::Arc};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::merkle;

use crate::{
    Block, BlockError, BlockHash, CertifiedBlock, Chain, ChainId, FastMap, Hash, HeaderVerifier,
    Height, Item, Outcome, Status, Transfer, TransferId, VerifiedBatch, VerifiedTransfer,
    outcome_leaf,
};

/// Certificates cost less together. A verifier remembers 64, those of inbound batches among them.
const VERIFIED_TOGETHER: usize = 16;

/// The blocks that a store lacks just below its oldest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gap {
    pub heights: RangeInclusive<Height>,
    pub last_hash: BlockHash,
}

/// What a peer says are a gap's last blocks, newest first.
#[derive(Clone, Debug)]
pub struct PastPage {
    pub gap: Gap,
    pub blocks: Vec<PastBlock>,
}

impl PastPage {
    /// Blocks below the gap are left out.
    pub fn verify(self, chain: Arc<Chain>) -> Result<Vec<VerifiedPastBlock>, BlockError> {
        let mut verifier = HeaderVerifier::new(chain);
        let (heights, mut hash) = (self.gap.heights, self.gap.last_hash);
        let mut wanted = self
            .blocks
            .into_iter()
            .zip(heights.start().0..=heights.end().0)
            .peekable();
        let mut verified = Vec::new();
        while wanted.peek().is_some() {
            let group = Vec::from_iter(wanted.by_ref().take(VERIFIED_TOGETHER).map(|(it, _)| it));
            let blocks = group.iter().map(|it| &it.certified);
            verifier.verify_ahead(blocks.map(|it| (it.block.header.shard, &it.certificate)));
            for block in group {
                let block = block.verify(hash, &mut verifier)?;
                hash = block.certified.block.header.parent;
                verified.push(block);
            }
        }
        Ok(verified)
    }
}

/// A final block with its outcomes, which nobody has checked yet.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct PastBlock {
    pub certified: CertifiedBlock,
    /// In the order of execution.
    pub outcomes: Vec<(TransferId, Status)>,
    /// The transfers of [`PastBlock::escrowed_ids`].
    pub escrowed: Vec<Transfer>,
}

/// A block of the chain, with exactly the outcomes that executing it gave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VerifiedPastBlock {
    pub certified: CertifiedBlock,
    pub outcomes: Vec<Outcome>,
}

impl PastBlock {
    /// The transfers that the block refunds from escrow. They are the only ones with an outcome that
    /// it names by id alone.
    pub fn escrowed_ids(&self) -> impl Iterator<Item = TransferId> {
        let items = (self.certified.block.inbound.iter()).flat_map(|batch| &batch.items);
        items.filter_map(|item| match item {
            Item::Vote { id, accept: false } => Some(*id),
            _ => None,
        })
    }

    /// Checks that it is the block with this hash, and all that the hash does not cover: the
    /// certificate, the signatures and the outcomes.
    pub fn verify(
        self,
        hash: BlockHash,
        verifier: &mut HeaderVerifier,
    ) -> Result<VerifiedPastBlock, BlockError> {
        let header = &self.certified.block.header;
        let leaves = (self.outcomes.iter()).map(|(id, status)| outcome_leaf(*id, *status));
        if header.hash(verifier.chain()) != hash
            || header.outcomes != Hash(merkle::root(&Vec::from_iter(leaves)))
        {
            return Err(BlockError::Header);
        }
        let proof = verifier.verify(self.certified.certified_header())?;
        let (header, body) = self.certified.block.verify(verifier)?;
        let own = (body.transfers().iter()).map(|it| (it.transfer_id(), *it.transfer()));
        let inbound = body
            .inbound()
            .iter()
            .flat_map(VerifiedBatch::items)
            .filter_map(|it| Some((it.transfer_id(), paid_by(it.item())?)));
        let escrowed = by_id(self.escrowed, verifier.chain().id());
        let transfers: FastMap<_, _> = own.chain(inbound).chain(escrowed).collect();
        let outcomes = self.outcomes.into_iter().map(|(id, status)| {
            let transfer = *transfers.get(&id).ok_or(BlockError::Escrow(id))?;
            Ok(Outcome {
                id,
                status,
                transfer,
            })
        });
        // The order is the canonical one, whatever the sender's was.
        let block = Block {
            header,
            transfers: Vec::from_iter(body.transfers().iter().map(VerifiedTransfer::signed)),
            inbound: Vec::from_iter(body.inbound().iter().map(VerifiedBatch::certified)),
        };
        let certificate = proof.certificate().clone();
        Ok(VerifiedPastBlock {
            certified: CertifiedBlock { block, certificate },
            outcomes: outcomes.collect::<Result<_, BlockError>>()?,
        })
    }
}

fn paid_by(item: Item) -> Option<Transfer> {
    match item {
        Item::Credit(transfer) | Item::Refund(transfer) | Item::Commit(transfer) => Some(transfer),
        Item::Prepare(_) | Item::Vote { .. } | Item::Abort(_) | Item::Ack(_) => None,
    }
}

fn by_id(transfers: Vec<Transfer>, chain: ChainId) -> impl Iterator<Item = (TransferId, Transfer)> {
    transfers.into_iter().map(move |it| (it.id(chain), it))
}
