//! The proof of what a final block says about the lanes between its shard and one other.

use std::{
    io::{self, Read, Write},
    ops::Deref,
    sync::Arc,
};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::sabotage::{Flaw, breaks};

use crate::{
    BatchCommitment, BatchNumber, BlockHash, Certificate, CertificateError, Chain, Header, Height,
    Lane, LeafBatch, MAX_SHARDS, ShardId, ShortHeader,
};

/// Decoding has no chain at hand. A whole header starts with its shard, and no shard has this id.
const SHORT_FORM: u16 = u16::MAX;
const _: () = assert!(MAX_SHARDS <= SHORT_FORM as usize);

/// As much of a header as a lane proof shows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LaneHeader {
    /// On a version 1 chain.
    Whole(Arc<Header>),
    Short(ShortHeader),
}

impl LaneHeader {
    /// The shard whose block it is.
    pub fn shard(&self) -> ShardId {
        match self {
            Self::Whole(header) => header.shard,
            Self::Short(short) => short.shard,
        }
    }

    pub fn height(&self) -> Height {
        match self {
            Self::Whole(header) => header.height,
            Self::Short(short) => short.height,
        }
    }

    /// The last batch that its shard has sent or applied on a lane. `None` if it does not show the lane,
    /// which is not the same as a lane without batches.
    pub fn cursor(&self, lane: Lane) -> Option<BatchNumber> {
        let is_inbound = self.shows_inbound(lane);
        (is_inbound || self.shows_outbound(lane)).then(|| match self {
            Self::Whole(header) if is_inbound => header.applied.get(lane),
            Self::Whole(header) => header.sent.get(lane),
            Self::Short(ShortHeader { leaf, .. }) => {
                let cursors = if is_inbound {
                    &leaf.applied
                } else {
                    &leaf.sent
                };
                let cursor = cursors.iter().find(|(mode, _)| *mode == lane.mode);
                cursor.map(|(_, number)| *number).unwrap_or_default()
            }
        })
    }

    /// The batch that its block emits on a lane.
    pub fn outbound_on(&self, lane: Lane) -> Option<BatchCommitment> {
        let batch = match self {
            Self::Whole(header) => header.outbound_on(lane).copied(),
            Self::Short(short) => on_lane(&short.leaf.outbound, lane).next(),
        };
        batch.filter(|_| self.shows_outbound(lane))
    }

    /// The batches of a lane that its block applies.
    pub fn inbound_on(&self, lane: Lane) -> Vec<BatchCommitment> {
        match self {
            _ if !self.shows_inbound(lane) => Vec::new(),
            Self::Whole(header) => {
                Vec::from_iter(header.inbound.iter().copied().filter(|it| it.lane == lane))
            }
            Self::Short(short) => on_lane(&short.leaf.inbound, lane).collect(),
        }
    }

    /// Checks that it has the chain's form, and shows the lanes to and from `other`.
    pub fn check_is_for(&self, chain: &Chain, other: ShardId) -> Result<(), CertificateError> {
        self.check_form(chain)?;
        (self.shows(other).then_some(())).ok_or(CertificateError::OtherLeaf(other))
    }

    /// The hash of the block that it would be a part of.
    pub fn hash(&self, chain: &Chain) -> Result<BlockHash, CertificateError> {
        self.check_form(chain)?;
        match self {
            Self::Whole(header) => Ok(header.hash(chain)),
            Self::Short(short) => short.hash(chain).ok_or(CertificateError::OtherBlock),
        }
    }

    fn check_form(&self, chain: &Chain) -> Result<(), CertificateError> {
        let fits = matches!(self, Self::Short(_)) == chain.has_lane_leaves();
        fits.then_some(()).ok_or(CertificateError::ProofForm)
    }

    fn shows_inbound(&self, lane: Lane) -> bool {
        lane.destination == self.shard() && self.shows(lane.source)
    }

    fn shows_outbound(&self, lane: Lane) -> bool {
        lane.source == self.shard() && self.shows(lane.destination)
    }

    /// A leaf's entries name no shard, so only this keeps them from being read as another lane's.
    fn shows(&self, other: ShardId) -> bool {
        match self {
            Self::Whole(_) => true,
            Self::Short(short) => short.leaf.shard == other || breaks(Flaw::SkipLeafCheck),
        }
    }
}

fn on_lane(batches: &[LeafBatch], lane: Lane) -> impl Iterator<Item = BatchCommitment> {
    let of_mode = batches.iter().filter(move |batch| batch.mode == lane.mode);
    of_mode.map(move |batch| BatchCommitment {
        lane,
        number: batch.number,
        items: batch.items,
    })
}

impl BorshSerialize for LaneHeader {
    fn serialize<W: Write>(&self, writer: &mut W) -> io::Result<()> {
        match self {
            Self::Whole(header) => Header::serialize(header, writer),
            Self::Short(short) => (SHORT_FORM, short).serialize(writer),
        }
    }
}

impl BorshDeserialize for LaneHeader {
    fn deserialize_reader<R: Read>(reader: &mut R) -> io::Result<Self> {
        let first = u16::deserialize_reader(reader)?;
        if first == SHORT_FORM {
            return ShortHeader::deserialize_reader(reader).map(Self::Short);
        }
        let header = Header::deserialize_reader(&mut first.to_le_bytes().chain(reader))?;
        Ok(Self::Whole(Arc::new(header)))
    }
}

/// A lane proof that nobody has checked yet. On a version 1 chain it has the bytes of a
/// [`crate::CertifiedHeader`].
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct LaneProof {
    pub header: LaneHeader,
    pub certificate: Certificate,
}

/// A part of a header that is proven final. Clones share it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifiedLaneProof(pub(crate) Arc<LaneProof>);

impl VerifiedLaneProof {
    pub fn certified(&self) -> LaneProof {
        LaneProof::clone(&self.0)
    }

    pub fn block(&self) -> BlockHash {
        self.0.certificate.statement.block
    }
}

impl Deref for VerifiedLaneProof {
    type Target = LaneHeader;

    fn deref(&self) -> &LaneHeader {
        &self.0.header
    }
}
