//! How a chain hashes a header, and so what a lane proof has to show of it.
//!
//! Version 1 hashes the header's bytes. Version 2 hashes a Merkle tree with a leaf for each shard, so
//! that a proof about one lane need not list all the others.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{Id, SetCommitment, merkle};

use crate::{
    BatchCommitment, BatchNumber, BlockHash, Chain, Hash, Header, Height, Lane, LaneCursors,
    LaneHeader, Mode, ShardId, ids::tagged_hash,
};

/// A [`BatchCommitment`] in a leaf, which has named the lane's two ends already.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct LeafBatch {
    pub mode: Mode,
    pub number: BatchNumber,
    pub items: SetCommitment,
}

/// All that a header says of the lanes to and from one shard, under the names of the header's fields.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Leaf {
    pub shard: ShardId,
    pub inbound: Vec<LeafBatch>,
    pub outbound: Vec<LeafBatch>,
    pub applied: Vec<(Mode, BatchNumber)>,
    pub sent: Vec<(Mode, BatchNumber)>,
}

impl Leaf {
    /// `header` is one whose entries are in order.
    fn of(header: &Header, shard: ShardId) -> Self {
        let (inward, outward) = ((shard, header.shard), (header.shard, shard));
        let batches = |all: &[BatchCommitment], ends| {
            let first = all.partition_point(|batch| batch.lane.ends() < ends);
            let run = (all[first..].iter()).take_while(|batch| batch.lane.ends() == ends);
            Vec::from_iter(run.map(|batch| LeafBatch {
                mode: batch.lane.mode,
                number: batch.number,
                items: batch.items,
            }))
        };
        let cursors = |all: &LaneCursors, (source, destination)| {
            let lanes = Lane::between(source, destination);
            Vec::from_iter(lanes.filter_map(|lane| Some((lane.mode, all.entry(lane)?))))
        };
        Self {
            shard,
            inbound: batches(&header.inbound, inward),
            outbound: batches(&header.outbound, outward),
            applied: cursors(&header.applied, inward),
            sent: cursors(&header.sent, outward),
        }
    }

    fn hash(&self) -> Id {
        tagged_hash("proxima/leaf/v2", self)
    }
}

/// A version 2 header with one of its leaves, and hashes in place of all else.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ShortHeader {
    pub shard: ShardId,
    pub height: Height,
    /// The hash of the fields that concern no lane.
    pub rest: Hash,
    pub leaf: Leaf,
    /// The leaf's [`merkle::Tree::path`]. Its place is its shard's id, and genesis gives the tree's size.
    pub path: Vec<Id>,
}

impl ShortHeader {
    /// `None` if the path is not one that this leaf could have.
    pub(crate) fn hash(&self, chain: &Chain) -> Option<BlockHash> {
        let (index, leaf_count) = (self.leaf.shard.0.into(), chain.shard_count().into());
        let root = merkle::implied_root(&self.leaf.hash(), index, leaf_count, &self.path)?;
        Some(hash_over(self.shard, self.height, self.rest, root))
    }
}

fn hash_over(shard: ShardId, height: Height, rest: Hash, root: Id) -> BlockHash {
    BlockHash(tagged_hash(
        "proxima/header/v2",
        &(shard, height, rest, root),
    ))
}

/// A header's hash, and what was computed on the way that its lane proofs need.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct HeaderTree {
    pub hash: BlockHash,
    form: Form,
}

#[derive(Debug, PartialEq, Eq)]
enum Form {
    /// All the proofs of a block share this copy.
    Whole(Arc<Header>),
    Leaves {
        rest: Hash,
        tree: merkle::Tree,
    },
    /// The leaves would not give the header back.
    Malformed,
}

impl HeaderTree {
    pub fn of(header: &Header, chain: &Chain) -> Self {
        if !chain.has_lane_leaves() {
            return Self {
                hash: header.hash(chain),
                form: Form::Whole(Arc::new(header.clone())),
            };
        }
        if !header.fits_leaves(chain) {
            // Hashed whole, it cannot pass for the header that has the same leaves.
            return Self {
                hash: BlockHash(tagged_hash("proxima/malformed-header/v2", header)),
                form: Form::Malformed,
            };
        }
        // Every field is named, so that a new one cannot be left out of the hash.
        let Header {
            shard,
            height,
            parent,
            proposer,
            benched,
            beacon,
            transfers,
            inbound: _,
            outbound: _,
            applied: _,
            sent: _,
            outcomes,
            state,
        } = header;
        let rest = (
            parent, proposer, benched, beacon, transfers, outcomes, state,
        );
        let rest = Hash(tagged_hash("proxima/header-rest/v2", &rest));
        let leaves = chain.shards().map(|each| Leaf::of(header, each).hash());
        let tree = merkle::Tree::new(&Vec::from_iter(leaves));
        Self {
            hash: hash_over(*shard, *height, rest, tree.root()),
            form: Form::Leaves { rest, tree },
        }
    }

    pub fn is_malformed(&self) -> bool {
        self.form == Form::Malformed
    }

    /// What `other` is shown of the header that this tree was made of. It hashes nothing.
    pub fn cut(&self, header: &Header, other: ShardId) -> LaneHeader {
        match &self.form {
            Form::Whole(shared) => LaneHeader::Whole(shared.clone()),
            Form::Leaves { rest, tree } => LaneHeader::Short(ShortHeader {
                shard: header.shard,
                height: header.height,
                rest: *rest,
                leaf: Leaf::of(header, other),
                path: tree.path(other.0.into()),
            }),
            // No proof of it is valid, and on its chain one of this form is not.
            Form::Malformed => LaneHeader::Whole(Arc::new(header.clone())),
        }
    }
}

impl Header {
    /// No two headers of a chain share a hash, valid or not. On version 2 it costs a few hashes for each
    /// shard, so keep the result.
    pub fn hash(&self, chain: &Chain) -> BlockHash {
        if chain.has_lane_leaves() {
            HeaderTree::of(self, chain).hash
        } else {
            BlockHash(tagged_hash("proxima/header/v1", self))
        }
    }

    /// Whether every entry is in order, and on a lane between this shard and another of the chain's.
    fn fits_leaves(&self, chain: &Chain) -> bool {
        let is_other = |shard| shard != self.shard && chain.committee(shard).is_some();
        let ends_here = |lane: Lane| lane.destination == self.shard && is_other(lane.source);
        let starts_here = |lane: Lane| lane.source == self.shard && is_other(lane.destination);
        (self.inbound).is_sorted_by(|one, next| one.id() < next.id())
            && (self.outbound).is_sorted_by(|one, next| one.lane < next.lane)
            && self.inbound.iter().all(|batch| ends_here(batch.lane))
            && self.outbound.iter().all(|batch| starts_here(batch.lane))
            && self.applied.iter().all(|(lane, _)| ends_here(lane))
            && self.sent.iter().all(|(lane, _)| starts_here(lane))
    }
}
