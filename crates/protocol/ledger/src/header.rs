//! Headers, and the proof that one is final.

use std::{ops::Deref, sync::Arc};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{SetCommitment, merkle};

use crate::{
    BatchCommitment, Beacon, BlockHash, Certificate, CertificateError, Chain, ChainId, Hash,
    Height, Lane, LaneCursors, LaneProof, ShardId, ValidatorIndex, header_tree::HeaderTree,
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
        let (header, certificate) = (self.header, self.certificate);
        let (shard, height) = (header.shard, header.height);
        VerifiedHeader::new(header, chain, |block| {
            certificate.verify_final_block(chain, shard, height, block)?;
            Ok(certificate)
        })
    }
}

/// A header that is proven final. Clones share it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifiedHeader {
    certified: Arc<CertifiedHeader>,
    tree: Arc<HeaderTree>,
}

impl VerifiedHeader {
    /// `certify` gives a certificate that it has found to make the block with this hash final.
    pub(crate) fn new(
        header: Header,
        chain: &Chain,
        certify: impl FnOnce(BlockHash) -> Result<Certificate, CertificateError>,
    ) -> Result<Self, CertificateError> {
        let tree = HeaderTree::of(&header, chain);
        if tree.is_malformed() {
            return Err(CertificateError::MalformedHeader);
        }
        let certificate = certify(tree.hash)?;
        Ok(Self {
            certified: Arc::new(CertifiedHeader {
                header,
                certificate,
            }),
            tree: Arc::new(tree),
        })
    }

    pub fn block(&self) -> BlockHash {
        self.tree.hash
    }

    pub fn certificate(&self) -> &Certificate {
        &self.certified.certificate
    }

    /// The proof of what it says about the lanes to and from `other`.
    pub fn lane_proof(&self, other: ShardId) -> LaneProof {
        LaneProof {
            header: self.tree.cut(self, other),
            certificate: self.certificate().clone(),
        }
    }
}

impl Deref for VerifiedHeader {
    type Target = Header;

    fn deref(&self) -> &Header {
        &self.certified.header
    }
}
