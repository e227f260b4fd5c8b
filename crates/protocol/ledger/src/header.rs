//! Headers, and the proof that one is final.

use std::{collections::VecDeque, ops::Deref, sync::Arc};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{SetCommitment, merkle};

use crate::{
    BatchCommitment, Beacon, BlockHash, Certificate, CertificateError, Chain, ChainId, Hash,
    Height, Lane, LaneCursors, ShardId, ValidatorIndex, ids::tagged_hash, pairing,
};

/// A validator that still votes, but leads only after all the others have failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Benched {
    pub validator: ValidatorIndex,
    pub until: Height,
}

/// Everything that validators agree on about a block. It names no view, so a later leader can
/// propose it again unchanged.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Header {
    pub shard: ShardId,
    pub height: Height,
    pub parent: BlockHash,
    /// The validator that built the block.
    pub proposer: ValidatorIndex,
    pub benched: Vec<Benched>,
    pub beacon: Beacon,
    /// The ids of the block's own transfers.
    pub transfers: SetCommitment,
    /// The batches that the block applies, by lane and number.
    pub inbound: Vec<BatchCommitment>,
    /// The batches that the block emits, by lane.
    pub outbound: Vec<BatchCommitment>,
    /// The last batch applied on every inbound lane, this block included.
    pub applied: LaneCursors,
    /// The last batch emitted on every outbound lane. With `applied`, it lets a coordinator that
    /// remembers nothing find all undelivered batches from each shard's latest header.
    pub sent: LaneCursors,
    /// The Merkle root of the block's outcomes, in the order of execution.
    pub outcomes: Hash,
    /// A running hash of every write to the state.
    pub state: Hash,
}

impl Header {
    /// The header of height 0, which needs no certificate.
    pub fn genesis(chain: ChainId, shard: ShardId) -> Self {
        Self {
            shard,
            height: Height(0),
            parent: BlockHash(chain.0),
            proposer: ValidatorIndex(0),
            benched: Vec::new(),
            beacon: Beacon::genesis(chain),
            transfers: SetCommitment::of([]),
            inbound: Vec::new(),
            outbound: Vec::new(),
            applied: LaneCursors::default(),
            sent: LaneCursors::default(),
            outcomes: Hash(merkle::root(&[])),
            state: Hash(chain.0),
        }
    }

    pub fn hash(&self) -> BlockHash {
        BlockHash(tagged_hash("proxima/header/v1", self))
    }

    /// The block's own transfers and inbound items together, which [`Chain::block_items`] limits.
    pub fn item_count(&self) -> u32 {
        let inbound = self.inbound.iter().map(|batch| batch.items.count);
        inbound.fold(self.transfers.count, u32::saturating_add)
    }

    /// The batch that this block emits on a lane.
    pub fn outbound_on(&self, lane: Lane) -> Option<&BatchCommitment> {
        self.outbound.iter().find(|batch| batch.lane == lane)
    }
}

/// A header with a certificate that nobody has checked yet.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct CertifiedHeader {
    pub header: Header,
    pub certificate: Certificate,
}

impl CertifiedHeader {
    /// Checks, against the genesis keys of the header's shard, that the header is final.
    pub fn verify(self, chain: &Chain) -> Result<VerifiedHeader, CertificateError> {
        if !self.is_of_one_block() {
            return Err(CertificateError::OtherBlock);
        }
        self.certificate.verify_final(chain, self.header.shard)?;
        Ok(VerifiedHeader(Arc::new(self)))
    }

    fn is_of_one_block(&self) -> bool {
        let statement = self.certificate.statement;
        statement.height == self.header.height && statement.block == self.header.hash()
    }
}

/// A header that is proven final. Clones share it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifiedHeader(Arc<CertifiedHeader>);

impl VerifiedHeader {
    pub fn certified(&self) -> CertifiedHeader {
        CertifiedHeader::clone(&self.0)
    }

    pub fn certificate(&self) -> &Certificate {
        &self.0.certificate
    }
}

impl Deref for VerifiedHeader {
    type Target = Header;

    fn deref(&self) -> &Header {
        &self.0.header
    }
}

/// Verifies certified headers and remembers the latest few, because one header proves several
/// batches and cursors, and each pairing costs over a millisecond.
#[derive(Debug)]
pub struct HeaderVerifier {
    chain: Arc<Chain>,
    recent: VecDeque<VerifiedHeader>,
}

impl HeaderVerifier {
    const REMEMBERED: usize = 64;

    pub fn new(chain: Arc<Chain>) -> Self {
        Self {
            chain,
            recent: VecDeque::new(),
        }
    }

    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The result may carry another certificate than `proof` did: one that was verified earlier
    /// for the same header.
    pub fn verify(&mut self, proof: CertifiedHeader) -> Result<VerifiedHeader, CertificateError> {
        if let Some(known) = self.known(&proof.header) {
            return Ok(known.clone());
        }
        let verified = proof.verify(&self.chain)?;
        self.remember(verified.clone());
        Ok(verified)
    }

    /// Prepares for calls of [`HeaderVerifier::verify`] by checking their certificates in one
    /// multi-pairing. If any is invalid it learns nothing, and those calls find the culprit.
    pub fn verify_ahead<'a>(&mut self, proofs: impl IntoIterator<Item = &'a CertifiedHeader>) {
        let mut new: Vec<&CertifiedHeader> = Vec::new();
        for proof in proofs.into_iter().take(Self::REMEMBERED) {
            let is_repeat = new.iter().any(|earlier| earlier.header == proof.header);
            if !is_repeat && self.known(&proof.header).is_none() {
                new.push(proof);
            }
        }
        let claims = new.iter().map(|proof| {
            let claim = (proof.certificate).finality_claim(&self.chain, proof.header.shard);
            claim.filter(|_| proof.is_of_one_block())
        });
        // One alone costs less without coefficients.
        if new.len() > 1
            && (claims.collect::<Option<Vec<_>>>()).is_some_and(|all| pairing::all_verify(&all))
        {
            for proof in new {
                self.remember(VerifiedHeader(Arc::new(proof.clone())));
            }
        }
    }

    fn known(&self, header: &Header) -> Option<&VerifiedHeader> {
        self.recent.iter().rev().find(|known| ***known == *header)
    }

    fn remember(&mut self, verified: VerifiedHeader) {
        if self.recent.len() == Self::REMEMBERED {
            self.recent.pop_front();
        }
        self.recent.push_back(verified);
    }
}
