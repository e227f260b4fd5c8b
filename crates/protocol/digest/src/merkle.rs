//! SHA-256 Merkle trees in the shape of RFC 6962: leaves and nodes are hashed under different
//! prefixes, and no leaf is repeated to fill a level.

use std::iter;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{Id, hash::sha256_each, sha256};

const LEAF_PREFIX: u8 = 0;
const NODE_PREFIX: u8 = 1;

/// The root over the leaves in the order given. With no leaves it is the hash of no bytes.
pub fn root(sorted_leaves: &[Id]) -> Id {
    root_in(levels(sorted_leaves).last().as_ref())
}

/// From the hashed leaves up to the level that has only the root.
fn levels(leaves: &[Id]) -> impl Iterator<Item = Vec<Id>> {
    let lowest = sha256_each::<_, 1>(leaves.iter().map(leaf_bytes));
    iter::successors(Some(lowest), |level: &Vec<Id>| {
        (level.len() > 1).then(|| {
            let (pairs, unpaired) = level.as_chunks();
            let mut above =
                sha256_each::<_, 2>(pairs.iter().map(|[left, right]| node_bytes(left, right)));
            above.extend(unpaired);
            above
        })
    })
}

fn root_in(highest_level: Option<&Vec<Id>>) -> Id {
    let root = highest_level.and_then(|level| level.first().copied());
    root.unwrap_or_else(|| sha256(&[]))
}

/// A tree with all its nodes, so that no path costs a hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tree {
    levels: Vec<Vec<Id>>,
}

impl Tree {
    pub fn new(leaves: &[Id]) -> Self {
        Self {
            levels: levels(leaves).collect(),
        }
    }

    pub fn root(&self) -> Id {
        root_in(self.levels.last())
    }

    /// The siblings of the leaf at `index` and of its ancestors, from the root's child down.
    pub fn path(&self, index: usize) -> Vec<Id> {
        let downwards = self.levels.iter().enumerate().rev();
        let siblings = downwards.filter_map(|(height, level)| level.get((index >> height) ^ 1));
        siblings.copied().collect()
    }
}

/// Shows that a leaf is under a root. It vouches for membership only, not for the leaf's position
/// or the size of the tree.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proof {
    index: u32,
    leaf_count: u32,
    /// From the root's child down to the leaf's own sibling.
    siblings: Vec<Id>,
}

impl Proof {
    /// The proof for `leaves[index]`, if there is such a leaf.
    pub fn new(leaves: &[Id], index: usize) -> Option<Self> {
        leaves.get(index)?;
        Some(Self {
            index: u32::try_from(index).ok()?,
            leaf_count: u32::try_from(leaves.len()).ok()?,
            siblings: Tree::new(leaves).path(index),
        })
    }

    pub fn verify(&self, leaf: &Id, root: &Id) -> bool {
        let (index, leaf_count) = (self.index as usize, self.leaf_count as usize);
        implied_root(leaf, index, leaf_count, &self.siblings) == Some(*root)
    }
}

/// The root of a tree in which a leaf has this [`Tree::path`]. `None` unless there is such a place, and
/// exactly one sibling for each level. The depth follows from `leaf_count`, however many siblings were sent.
pub fn implied_root(leaf: &Id, index: usize, leaf_count: usize, siblings: &[Id]) -> Option<Id> {
    if index >= leaf_count {
        return None;
    }
    if leaf_count == 1 {
        return siblings.is_empty().then(|| sha256(&leaf_bytes(leaf)));
    }
    let (sibling, lower) = siblings.split_first()?;
    let split = left_len(leaf_count);
    Some(sha256(&if index < split {
        node_bytes(&implied_root(leaf, index, split, lower)?, sibling)
    } else {
        let right = implied_root(leaf, index - split, leaf_count - split, lower)?;
        node_bytes(sibling, &right)
    }))
}

/// The largest power of two below `leaf_count`, which is at least two.
fn left_len(leaf_count: usize) -> usize {
    1 << (leaf_count - 1).ilog2()
}

fn leaf_bytes(leaf: &Id) -> [u8; 33] {
    let mut bytes = [LEAF_PREFIX; 33];
    bytes[1..].copy_from_slice(leaf);
    bytes
}

fn node_bytes(left: &Id, right: &Id) -> [u8; 65] {
    let mut bytes = [NODE_PREFIX; 65];
    bytes[1..33].copy_from_slice(left);
    bytes[33..].copy_from_slice(right);
    bytes
}
