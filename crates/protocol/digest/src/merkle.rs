//! SHA-256 Merkle trees in the shape of RFC 6962: leaves and nodes are hashed under different
//! prefixes, and no leaf is repeated to fill a level.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{Id, hash::sha256_each, sha256};

const LEAF_PREFIX: u8 = 0;
const NODE_PREFIX: u8 = 1;

/// The root over the leaves in the order given. With no leaves it is the hash of no bytes.
pub fn root(sorted_leaves: &[Id]) -> Id {
    let mut level = sha256_each::<_, 1>(sorted_leaves.iter().map(leaf_bytes));
    while level.len() > 1 {
        let (pairs, unpaired) = level.as_chunks();
        let mut above =
            sha256_each::<_, 2>(pairs.iter().map(|[left, right]| node_bytes(left, right)));
        above.extend(unpaired);
        level = above;
    }
    level.pop().unwrap_or_else(|| sha256(&[]))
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
        let mut proof = Self {
            index: u32::try_from(index).ok()?,
            leaf_count: u32::try_from(leaves.len()).ok()?,
            siblings: Vec::new(),
        };
        let (mut subtree, mut index) = (leaves, index);
        while subtree.len() > 1 {
            let (left, right) = subtree.split_at(left_len(subtree.len()));
            if index < left.len() {
                proof.siblings.push(root(right));
                subtree = left;
            } else {
                proof.siblings.push(root(left));
                subtree = right;
                index -= left.len();
            }
        }
        Some(proof)
    }

    pub fn verify(&self, leaf: &Id, root: &Id) -> bool {
        let (index, leaf_count) = (self.index as usize, self.leaf_count as usize);
        index < leaf_count && implied_root(leaf, index, leaf_count, &self.siblings) == Some(*root)
    }
}

/// `None` unless there is exactly one sibling for each level. The depth follows from `leaf_count`,
/// so it is at most 32 however many siblings were sent.
fn implied_root(leaf: &Id, index: usize, leaf_count: usize, siblings: &[Id]) -> Option<Id> {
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
